"""Summarise effects on a connectome's edges by region and by pair of networks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.max_t import TraitNull, group_scores
from daskgwas.reporting.explaining.trait_effects import corrected_columns
from daskgwas.stores.study import StoredStudy

_NO_NETWORK = "unassigned"


@dataclass(frozen=True)
class Connectome:
    """The traits that are edges.

    Attributes
    ----------
    regions
        Those that have an edge: `name`, `x`, `y`, `z`, and `network` if there are several.
    traits, a, b
        Each edge's place among the traits, and its two rows of `regions`.
    """

    regions: pd.DataFrame
    traits: Integers
    a: Integers
    b: Integers
    n_traits: int

    @classmethod
    def of(cls, study: StoredStudy) -> "Connectome | None":
        table = study.trait_table
        edges = table[table["region_a"] >= 0]
        if study.regions is None or edges.empty:
            return None
        used, ends = np.unique(edges[["region_a", "region_b"]].to_numpy(), return_inverse=True)
        regions = study.regions.iloc[used].reset_index(drop=True)
        regions["network"] = regions["network"].replace("", _NO_NETWORK)
        if regions["network"].nunique() < 2:
            regions = regions.drop(columns="network")
        a, b = ends.reshape(-1, 2).T
        return cls(regions, edges.index.to_numpy(), a, b, len(table))

    @cached_property
    def _pairs(self) -> tuple[pd.DataFrame, Integers]:
        """The pairs of networks that have edges, and each edge's pair."""
        codes, names = pd.factorize(self.regions["network"])
        ends = np.sort(np.column_stack([codes[self.a], codes[self.b]]), axis=1)
        pairs, pair_of_edge = np.unique(ends, axis=0, return_inverse=True)
        table = pd.DataFrame({"network_a": names[pairs[:, 0]], "network_b": names[pairs[:, 1]]})
        return table, pair_of_edge.ravel()

    @cached_property
    def membership(self) -> Any:
        """A sparse (traits, groups) matrix. The groups are the regions, then the network pairs."""
        from scipy.sparse import csr_array

        groups, n_groups = [self.a, self.b], len(self.regions)
        if "network" in self.regions:
            groups.append(n_groups + self._pairs[1])
            n_groups += len(self._pairs[0])
        places = (np.tile(self.traits, len(groups)), np.concatenate(groups))
        return csr_array((np.ones(len(places[0])), places), (self.n_traits, n_groups)).sign()

    def edge_names(self) -> pd.DataFrame:
        """Name each edge's regions and networks, indexed by its place among the traits."""
        kinds = {"region": "name", "network": "network"}
        columns = {
            f"{kind}_{end}": self.regions[column].to_numpy()[rows]
            for kind, column in kinds.items()
            if column in self.regions
            for end, rows in (("a", self.a), ("b", self.b))
        }
        return pd.DataFrame(columns, index=self.traits)

    def matrix(self, values: Floats) -> Floats:
        """Spread a value for each trait over (regions, regions), with NaN where there is none."""
        matrix = np.full((len(self.regions),) * 2, np.nan)
        matrix[self.a, self.b] = matrix[self.b, self.a] = values[self.traits]
        return matrix

    def labelled_matrix(self, values: Floats) -> pd.DataFrame:
        """Return `matrix` with the regions' names, ordered by network."""
        networks = self.regions.get("network", pd.Series(0, self.regions.index))
        order = np.argsort(pd.factorize(networks)[0], kind="stable")
        names = self.regions["name"].to_numpy()[order]
        matrix = self.matrix(values)[np.ix_(order, order)]
        return pd.DataFrame(matrix, pd.Index(names, name="region"), names)

    def summaries(
        self, z: Floats, significant: Booleans, null: TraitNull
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return the tables of regions and of network pairs, each with the strongest first."""
        counts, sums, squares, hits = (
            self.membership.T @ np.nan_to_num(values).astype(float)
            for values in (~np.isnan(z), z, z**2, significant)
        )
        scores, null_scores = group_scores(sums, squares, null)
        divisors = np.where(counts > 0, counts, np.nan)
        groups = pd.DataFrame(
            {
                "n_edges": counts.astype(int),
                "n_significant": hits.astype(int),
                "mean_z": sums / divisors,
                "rms_z": np.sqrt(squares / divisors),
                "score": np.where(counts > 0, scores, np.nan),
            }
        )

        def family(names: pd.DataFrame, rows: slice) -> pd.DataFrame:
            table = names.join(groups[rows].reset_index(drop=True))
            maxima = np.fmax.reduce(null_scores[:, rows], axis=1)
            table = table.assign(**corrected_columns(table["score"].to_numpy(), maxima))
            return table.sort_values("score", ascending=False, kind="stable", ignore_index=True)

        names = self.regions.filter(["name", "network"]).rename(columns={"name": "region"})
        regions = family(names, slice(len(names)))
        if "network" not in self.regions:
            return regions, None
        return regions, family(self._pairs[0], slice(len(names), None))
