"""The score store: what a site sends for a meta-analysis. It has no ID and no person's values.

Its rows are those of the result that it came from. A variant's scores on all the traits are its
`coordinates` times `study/factor`, and the traits' covariance is factor'·factor / df.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.stores import layout
from daskgwas.stores.result import (
    VARIANT_COLUMNS,
    ResultStore,
    chunks_per_file,
    create_rows,
    lay_out_rows,
)

_CHUNK_VALUES, _MOST_ROWS = 2**21, 2**14
# A variant's names, frequency, count and length, once compressed.
_BYTES_PER_ROW = 24


@dataclass(frozen=True)
class ScoreStore(ResultStore):
    """A score store, opened on first use. Its `study` has the tables of traits and regions alone.

    `attrs` has `n_samples`, `df`, `rank`, `build`, `chr_set`, `fingerprint`, `caveats`, and how
    the scores were made: `test`, `model`, `scale` and `weighted`. It may have `panels`.
    """

    kind = "scores"

    @property
    def row_arrays(self) -> list[str]:
        return [*self.columns, "coordinates", "length"]

    @property
    def factor(self) -> Floats:
        """L, as (rank, traits)."""
        return layout.read_array(self.study.path / "factor")

    @property
    def panel_factors(self) -> dict[str, Floats]:
        """The traits with each panel's own sample weights, on the axes of `factor`."""
        names = self.attrs.get("panels", [])
        factors = layout.read_array(self.study.path / "panel_factor") if names else []
        return dict(zip(names, factors, strict=True))

    @property
    def units(self) -> Floats:
        """What one unit of each column of the factor is in the trait's own units."""
        return layout.read_array(self.study.path / "trait_unit")

    @property
    def deviations(self) -> Floats:
        """Each adjusted trait's standard deviation, in its own units."""
        observed = self.study.trait_table["n_observed"].to_numpy().clip(1)
        return np.linalg.norm(self.factor, axis=0) * self.units / np.sqrt(observed)

    def describe(self, relative_to: Path) -> dict[str, Any]:
        """Return what `reopen` needs to find this store again, and what a report says of it."""
        shown = ("fingerprint", "n_samples", "df", "model", "weighted")
        return {
            "path": str(Path(self.path).absolute()),
            "relative_path": os.path.relpath(Path(self.path).resolve(), relative_to.resolve()),
        } | {name: self.attrs[name] for name in shown}

    @classmethod
    def reopen(cls, description: Mapping[str, Any], relative_to: Path) -> "ScoreStore":
        beside = os.path.normpath(Path(relative_to).resolve() / description["relative_path"])
        for place in (beside, description["path"]):
            if layout.store_attributes(place).get("fingerprint") == description["fingerprint"]:
                return cls(Path(place))
        raise InputError(
            f"A score store of this meta-analysis, {description['path']}, is gone or has changed. "
            "Put the original back, or link it there."
        )


def chunk_size(rank: int) -> int:
    return min(_MOST_ROWS, 1 << (max(256, _CHUNK_VALUES // rank).bit_length() - 1))


def estimated_size(n_rows: int, n_tested: int, rank: int, n_traits: int) -> tuple[int, int]:
    """Return bytes and files."""
    n_bytes = 4 * n_tested * rank + 8 * rank * n_traits + _BYTES_PER_ROW * n_rows
    n_chunks = -(-n_rows // chunk_size(rank))
    return n_bytes, (len(VARIANT_COLUMNS) + 2) * (1 + n_chunks // chunks_per_file(n_chunks)) + 30


def write_trait_tables(root: Any, traits: pd.DataFrame, regions: pd.DataFrame | None) -> Any:
    """Start a `study` group without people, and return it."""
    group = root.create_group("study", overwrite=True)
    tables = {"trait": traits} | ({} if regions is None else {"region": regions})
    for dimension, table in tables.items():
        for column, values in table.items():
            layout.write_array(group, layout.array_name(dimension, column), [dimension], values)
    return group


def lay_out_scores(root: Any, n_rows: int, rank: int) -> dict[str, Any]:
    """Create the arrays of the variants, and return the attributes that describe them."""
    rows = chunk_size(rank)
    create_rows(root, "coordinates", ["variants", "axis"], [n_rows, rank], np.float32, [rows, rank])
    create_rows(root, "length", ["variants"], [n_rows], np.float32, [rows])
    return lay_out_rows(root, "variants", n_rows, rows, VARIANT_COLUMNS, {}) | {"rank": rank}
