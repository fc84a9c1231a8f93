"""A trait store that was opened with xarray, and perhaps edited, read as the store would be."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.stores import layout
from daskgwas.stores.traits import TraitStore

_AXES = ("observation", "trait")
_ADVICE = 'Change only dataset["values"], and choose with sel or isel along observation and trait.'


def has_trait_axes(item: Any) -> bool:
    return set(_AXES) <= set(getattr(item, "dims", ())) and (
        "observation_person" in getattr(item, "variables", item.coords)
        or getattr(item, "name", None) == "values"
    )


@dataclass(frozen=True, eq=False)
class TraitDataset(TraitStore):
    """Every table and value comes from `dataset`. `path` is where it was opened, if known."""

    dataset: Any = None

    @classmethod
    def of(cls, dataset: Any) -> "TraitDataset":
        if not hasattr(dataset, "data_vars"):
            raise InputError(
                "A trait store's values alone say nothing of whose they are, or of the atlas. "
                'Put them back with dataset["values"] = ..., and give the whole dataset.'
            )
        grids = [name for name, array in dataset.items() if set(_AXES) <= set(array.dims)]
        if grids != ["values"] or dataset["values"].ndim != 2:
            raise InputError(
                "A trait store has one variable over (observation, trait), named values. This "
                f"dataset has {examples(grids) or 'none'}. {_ADVICE}"
            )
        opened = cls(Path(dataset.encoding.get("source", "")), dataset=dataset)
        opened._check_edges()
        return opened

    def __reduce__(self) -> tuple[Any, ...]:
        return TraitDataset.of, (self.dataset,)

    @property
    def provenance(self) -> dict[str, Any]:
        return dict(self.dataset.attrs.get("provenance", {}))

    def read(self, rows: Integers | slice, columns: Integers | slice) -> Floats:
        chosen = self.dataset["values"].variable.transpose(*_AXES)[:, columns]
        values = np.array(chosen.values[rows], dtype=float)
        correlations = (self.traits["kind"] == "correlation").to_numpy()[columns]
        if (beyond := correlations & (np.abs(values) > 1 + 1e-6).any(axis=0)).any():
            raise InputError(
                f"The correlation {self.traits['name'].to_numpy()[columns][beyond][0]} is beyond "
                "±1 in this dataset. The scan takes Fisher's z itself, so put np.tanh(z) back."
            )
        return values

    def _table(self, dimension: str, columns: Mapping[str, Any]) -> pd.DataFrame:
        table = {}
        for column, unknown in columns.items():
            name = layout.array_name(dimension, column)
            array = self.dataset.variables.get(name)
            if array is None or array.dims != (dimension,):
                raise InputError(f"This dataset has no {name} along {dimension} alone. {_ADVICE}")
            table[column] = layout.known_values(array.values, unknown)
        return pd.DataFrame(table)

    def _check_edges(self) -> None:
        """Refuse repeated traits, and a table of regions that no longer fits the edges."""
        names = self.traits["name"]
        if names.duplicated().any():
            raise InputError(f"This dataset repeats {examples(names[names.duplicated()])}.")
        if self.regions is None:
            return
        regions, edges = self.regions["name"], self.traits[self.traits["region_a"] >= 0]
        ends, known = edges["name"].str.partition("--"), set(regions)
        for end, column in ((0, "region_a"), (2, "region_b")):
            found = regions.reindex(edges[column]).to_numpy()
            if (pd.isna(found) | (ends[end].isin(known) & (ends[end] != found))).any():
                raise InputError(f"This dataset's regions no longer fit its edges. {_ADVICE}")
