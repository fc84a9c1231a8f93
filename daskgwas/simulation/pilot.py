"""A user's traits and covariates, as the source of simulated people."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.errors import InputError
from daskgwas.io.genotypes.genotype_file import sample_table
from daskgwas.io.tables.reading import is_path
from daskgwas.models.adjustment import TraitTile, regress_out
from daskgwas.models.design import orthonormal_basis
from daskgwas.options.cohort import CohortOptions
from daskgwas.simulation.families import Families
from daskgwas.study.assemble import assemble_cohort
from daskgwas.study.cohort import Cohort
from daskgwas.study.people.id_rules import rules_for
from daskgwas.study.people.sources import open_source


def read_cohort(options: CohortOptions) -> Cohort:
    """Assemble a cohort without genotypes. The first traits say who the people are."""
    if not options.traits:
        raise InputError("There are no traits. Give a table or a trait store with --traits.")
    return assemble_cohort(options, _people(options.traits[0], options), serial=True)


def _people(traits: Any, options: CohortOptions) -> pd.DataFrame:
    try:
        source = open_source(traits, "traits", options, None, "the traits in memory")
    except InputError:
        if is_path(traits) or not hasattr(traits, "shape"):
            raise
        return sample_table([str(row) for row in range(traits.shape[0])])
    # These IDs stand in for the genotypes', so they must come out of the same rules alike.
    as_genotyped = rules_for(options, "genotypes").keys(source.ids)
    ids = np.where(as_genotyped == source.keys, source.ids, source.keys)
    people = pd.DataFrame({"iid": ids, "fid": source.families})[source.keys != ""].drop_duplicates()
    return sample_table(people["iid"].tolist(), people["fid"].tolist())


@dataclass(frozen=True)
class Pilot:
    """The people at hand. `traits` are as they are scanned, so correlations are Fisher's z."""

    traits: Floats
    kinds: Texts
    design: Floats
    regions: Integers | None = None

    @classmethod
    def of(cls, cohort: Cohort) -> "Pilot":
        kinds = cohort.trait_table["kind"].to_numpy(str)
        tile = TraitTile(cohort.traits.read(0, len(kinds)), kinds, orthonormal_basis(cohort.design))
        regions = cohort.trait_table[["region_a", "region_b"]].to_numpy(int)
        return cls(tile.traits, kinds, cohort.design, regions)

    @cached_property
    def deviations(self) -> Floats:
        """Of each trait beyond the covariates."""
        df = (~np.isnan(self.traits)).sum(axis=0) - self.design.shape[1]
        return np.sqrt(np.square(self._residuals).sum(axis=0) / df.clip(1))

    def draw(self, rng: np.random.Generator, n_samples: int) -> "Pilot":
        """Choose some of the people, or for a larger study resample them and add noise."""
        n_given = len(self.traits)
        if n_samples <= n_given:
            rows = np.sort(rng.choice(n_given, n_samples, replace=False))
            return replace(self, traits=self.traits[rows], design=self.design[rows])
        rows = rng.permutation(np.resize(rng.permutation(n_given), n_samples))
        traits, kept = self.traits[rows], self._real_share
        change = np.sqrt(1 - kept) * self.deviations * rng.standard_normal(traits.shape)
        unbiased = np.sqrt(n_given / (n_given - self.design.shape[1]))
        change += (np.sqrt(kept) * unbiased - 1) * self._residuals[rows]
        return replace(self, traits=traits + change * self._continuous, design=self.design[rows])

    def related(self, families: Families) -> "Pilot":
        """Make relatives of these people, in their continuous traits."""
        change = families.resemble(self._residuals) - self._residuals
        return replace(self, traits=self.traits + change * self._continuous)

    def tile(self, scale: str, shift: Floats | float = 0.0) -> TraitTile:
        values = self.traits + shift
        np.tanh(values, out=values, where=self.kinds == "correlation")
        return TraitTile(values, self.kinds, self._basis, scale, regions=self.regions)

    @cached_property
    def _basis(self) -> Floats:
        return orthonormal_basis(self.design)

    @cached_property
    def _residuals(self) -> Floats:
        return regress_out(self.traits, self._basis)

    @property
    def _continuous(self) -> Booleans:
        return np.isin(self.kinds, ["quantitative", "correlation"])

    @cached_property
    def _real_share(self) -> float:
        """What to multiply the correlations by, so that chance adds nothing to their squares."""
        columns = self._residuals[:, self._continuous & (self.deviations > 0)]
        n_traits, chance = columns.shape[1], 1 / max(len(columns) - self.design.shape[1], 2)
        if n_traits < 2:
            return 1.0
        unit = columns / np.linalg.norm(columns, axis=0)
        gram = unit.T @ unit if n_traits < len(unit) else unit @ unit.T
        mean_square = max((np.square(gram).sum() - n_traits) / n_traits / (n_traits - 1), chance)
        return float(np.sqrt(min((1 - chance / mean_square) / (1 - chance), 1)))
