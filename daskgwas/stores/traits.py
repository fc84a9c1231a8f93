"""The trait store: values by observation and trait, and the tables that name them."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import daskgwas
from daskgwas.arrays import Floats, Integers
from daskgwas.stores import layout
from daskgwas.stores.chunked_array import ChunkedArray

# Each table's columns, with the value that stands for "unknown". The first is required.
_OBSERVATION_COLUMNS = {
    "person": "",
    "family": "",
    "session": "",
    "run": "",
    "source": "",
    "time_points": -1,
}
_TRAIT_COLUMNS = {"name": "", "kind": "quantitative", "region_a": -1, "region_b": -1}
_REGION_COLUMNS = {"name": "", "label": "", "network": "", "x": np.nan, "y": np.nan, "z": np.nan}

_BLOCK_VALUES = 2**25
_CHUNK_VALUES = 2**20
_CHUNK_TRAITS, _NARROW_CHUNK_TRAITS = 4096, 1024
_READ_VALUES = 2**25


def read_width(n_samples: int) -> int:
    """Return how many traits to read together: a read unpacks every chunk that it touches."""
    return min(_CHUNK_TRAITS, 2 ** (_READ_VALUES // n_samples).bit_length() // 2) or 1


def block_rows(n_observations: int, n_traits: int) -> int:
    """Return how many observations are written together."""
    # Wide rows are connectomes, each read from its own file: small blocks spread that work.
    most = 256 if n_traits > 1000 else 16_384
    return max(1, min(n_observations, most, _BLOCK_VALUES // max(n_traits, 1)))


def create_trait_store(
    path: str | Path,
    observations: pd.DataFrame,
    traits: pd.DataFrame,
    regions: pd.DataFrame | None = None,
    *,
    provenance: Mapping[str, Any] | None = None,
    dtype: Any = np.float64,
) -> None:
    """Start a store, to be filled by `write_block` and closed by `finish_trait_store`.

    The tables have the columns that `TraitStore` lists. Only `person` and `name` are required.
    """
    attributes = {"provenance": dict(provenance or {}), "daskgwas_version": daskgwas.__version__}
    if layout.store_attributes(path).get("complete") is False:
        group = layout.open_store(path, "traits", mode="r+", unfinished=True)
        group.update_attributes(attributes)
    else:
        group = layout.create_store(path, "traits", **attributes)
    layout.write_table(group, "observation", observations, _OBSERVATION_COLUMNS)
    layout.write_table(group, "trait", traits, _TRAIT_COLUMNS)
    if regions is not None:
        layout.write_table(group, "region", regions, _REGION_COLUMNS)
    shape = (len(observations), len(traits))
    rows = block_rows(*shape)
    # Of many people few traits are read together, but narrow chunks make many files.
    width = max(_NARROW_CHUNK_TRAITS, read_width(max(1, shape[0])))
    chunks = (rows, min(shape[1], width, _CHUNK_VALUES // rows))
    layout.create_array(group, "values", ("observation", "trait"), shape, dtype, chunks)


def write_block(path: str | Path, block: int, values: Floats) -> str:
    """Write every trait of one block of `block_rows` observations, and return its digest."""
    array = layout.open_store(path, "traits", unfinished=True)["values"]
    values = np.array(values, dtype=array.dtype, order="C")
    values[np.isnan(values)] = np.nan  # NaN has many bit patterns
    layout.write_range(Path(path) / "values", block * array.chunks[0], values)
    return hashlib.sha256(values.data).hexdigest()


def finish_trait_store(path: str | Path, digests: Iterable[str]) -> None:
    """Mark a store complete, given the digest of each block in order."""
    store = TraitStore(Path(path), unfinished=True)
    # Moving the source files changes no result, so it must not change the fingerprint.
    tables = [store.observations.drop(columns="source"), store.traits, store.regions]
    content = [None if table is None else table.to_dict("list") for table in tables]
    fingerprint = hashlib.sha256(json.dumps([content, list(digests)]).encode()).hexdigest()
    group = layout.open_store(path, "traits", mode="r+", unfinished=True)
    layout.mark_complete(group, fingerprint=fingerprint)


def write_trait_store(
    path: str | Path,
    values: Floats,
    observations: pd.DataFrame,
    traits: pd.DataFrame,
    regions: pd.DataFrame | None = None,
    *,
    provenance: Mapping[str, Any] | None = None,
) -> None:
    """Write a whole store from (observations, traits) values, in their own precision."""
    create_trait_store(
        path, observations, traits, regions, provenance=provenance, dtype=values.dtype
    )
    rows = block_rows(*values.shape)
    starts = enumerate(range(0, len(values), rows))
    digests = [write_block(path, block, values[start : start + rows]) for block, start in starts]
    finish_trait_store(path, digests)


@dataclass(frozen=True)
class TraitStore:
    """A trait store, opened on first use. Small when pickled."""

    path: Path
    unfinished: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return TraitStore, (Path(self.path).absolute(), self.unfinished)

    @cached_property
    def observations(self) -> pd.DataFrame:
        """`person`, `family`, `session`, `run`, `source` ("" if unknown); `time_points` (-1)."""
        return self._table("observation", _OBSERVATION_COLUMNS)

    @cached_property
    def traits(self) -> pd.DataFrame:
        """`name`, `kind`, and `region_a` and `region_b`: rows of `regions`, or -1."""
        return self._table("trait", _TRAIT_COLUMNS)

    @cached_property
    def regions(self) -> pd.DataFrame | None:
        """`name`; `label` in the source files and `network` ("" if unknown); `x`, `y`, `z`."""
        if not (self.traits["region_a"] >= 0).any():
            return None
        return self._table("region", _REGION_COLUMNS)

    @property
    def provenance(self) -> dict[str, Any]:
        """How the values were made."""
        return dict(self._group.attrs["provenance"])

    @property
    def fingerprint(self) -> str:
        """A hash of the values and of the tables, without the names of the source files."""
        return str(self._group.attrs["fingerprint"])

    def read(self, rows: Integers | slice, columns: Integers | slice) -> Floats:
        """Read observations and traits, in the order given, as stored but in float64."""
        with layout.reading(folder := self._folder / "values"):
            array = ChunkedArray(folder, axis=1)
            rows, columns = np.arange(array.shape[0])[rows], np.arange(array.shape[1])[columns]
            values = np.empty((len(rows), len(columns)))
            pieces = list(_by_chunk(columns, array.chunks[1]))
            for down, row_places, row_offsets in _by_chunk(rows, array.chunks[0]):
                for across, places, offsets in pieces:
                    chunk = array.read_chunk(across, down).take(offsets, axis=1)[row_offsets]
                    # Whole runs are copied several times as fast.
                    if places[-1] - places[0] == len(places) - 1:
                        values[row_places, places[0] : places[-1] + 1] = chunk
                    else:
                        values[np.ix_(row_places, places)] = chunk
        return values

    @cached_property
    def _group(self) -> Any:
        return layout.open_store(self.path, "traits", unfinished=self.unfinished)

    @property
    def _folder(self) -> Path:
        """Its path, once the store is known to be one of traits."""
        return Path(self._group.store.root)

    def _table(self, dimension: str, columns: Mapping[str, Any]) -> pd.DataFrame:
        return layout.stored_table(self._folder, dimension, columns)


def _by_chunk(numbers: Integers, size: int) -> Iterator[tuple[int, Integers, Integers]]:
    """Yield each chunk needed, its places in `numbers`, and their offsets in the chunk."""
    chunks, offsets = np.divmod(numbers, size)
    for chunk in np.unique(chunks).tolist():
        places = np.flatnonzero(chunks == chunk)
        yield chunk, places, offsets[places]
