"""The outcomes of the groups of traits, kept in the `groups` group of a result.

Each of the tests' columns is one (group, variants) array, so the files do not grow with every
group. A chunk holds one band of groups.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.stores import layout
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.result import ResultStore, candidates_array, candidates_axis, create_rows
from daskgwas.stores.study import StoredStudy


def lay_out_groups(
    root: Any,
    names: Sequence[str],
    shape: tuple[int, int, int],
    columns: Mapping[str, Any],
    candidates: Mapping[str, Sequence[str]],
) -> dict[str, Any]:
    """Create the arrays, and return the attribute that describes them.

    `shape` is the groups of a band, the rows of a chunk, and all the rows. `columns` gives each
    one's dtype, and `candidates` the labels of each adaptive test's.
    """
    group, (band, chunk, n_rows) = root.create_group("groups", overwrite=True), shape
    axes, sizes = ["group", "variants"], [len(names), n_rows]
    layout.write_array(group, "group", ["group"], list(names))
    for name, dtype in columns.items():
        # Seven digits are plenty, and there are many groups.
        small = np.float32 if dtype is np.float64 else dtype
        create_rows(group, name, axes, sizes, small, [band, chunk], axis=1)
    for test, labels in candidates.items():
        axis, name, width = candidates_axis(test), candidates_array(test), len(labels)
        layout.write_array(group, axis, [axis], list(labels))
        chunks = [band, chunk, width]
        create_rows(group, name, [*axes, axis], [*sizes, width], np.float16, chunks, axis=1)
    return {"groups": {"band": band, "columns": list(columns)}}


@dataclass(frozen=True)
class GroupColumns:
    """The arrays of all the groups of a result."""

    result: ResultStore

    @property
    def names(self) -> list[str]:
        """Of the arrays."""
        if "groups" not in (attrs := self.result.attrs):
            return []
        return [*attrs["groups"]["columns"], *map(candidates_array, attrs["candidates"])]

    @property
    def band(self) -> int:
        return self.result.attrs["groups"]["band"]

    @property
    def n_bands(self) -> int:
        return math.ceil(len(self.result.study.trait_groups) / self.band)

    def widened(self, columns: dict[str, Any], test: str, labels: list[str]) -> dict[str, Any]:
        """Give a group's columns of a test every candidate, with NaN for those that it lacks."""
        every = self.result.attrs["candidates"].get(test, labels)
        if every == labels:
            return columns
        name = candidates_array(test)
        table = pd.DataFrame(columns[name], columns=labels).reindex(columns=every)
        return columns | {name: table.to_numpy()}

    def write(self, first: int, chunk: int, groups: Sequence[Mapping[str, Any]]) -> None:
        """Write a chunk of some columns, for whole bands from the group `first`."""
        for offset in range(0, len(groups), self.band) if groups else ():
            for name in groups[0]:
                values = np.stack([group[name] for group in groups[offset : offset + self.band]])
                band = (first + offset) // self.band
                ChunkedArray(self._folder(name), axis=1).write_chunk(chunk, values, band)

    def read(self, name: str, band: int, chunk: int) -> Any:
        """Return a chunk of a column for a band, as (groups, rows)."""
        start, stop = self.result.chunk_rows(chunk)
        with layout.reading(self._folder(name)):
            values = ChunkedArray(self._folder(name), axis=1).read_chunk(chunk, band)
        return values[: len(self.result.study.trait_groups) - band * self.band, : stop - start]

    def take(self, name: str, rows: Integers) -> Any:
        """Return a column's (groups, rows), for scattered rows and every group."""
        chunks, offsets = np.divmod(rows, self.result.chunk_size)
        found: dict[int, Any] = {}
        for chunk in np.unique(chunks).tolist():
            places = np.flatnonzero(chunks == chunk)
            found |= dict(zip(places, self._of_all(name, chunk)[:, offsets[places]].T, strict=True))
        return np.stack([found[place] for place in range(len(rows))], axis=1)

    def strongest(self, name: str, level: float) -> tuple[Floats, Integers]:
        """Return each row's largest value in any group, and how many of a group's reach `level`."""
        largest, counts = [], np.zeros(len(self.result.study.trait_groups), dtype=int)
        for chunk in range(self.result.n_chunks):
            values = self._of_all(name, chunk)
            largest.append(np.fmax.reduce(values, axis=0))
            counts += (values >= level).sum(axis=1)
        return np.concatenate(largest, dtype=float), counts

    def _of_all(self, name: str, chunk: int) -> Any:
        return np.vstack([self.read(name, band, chunk) for band in range(self.n_bands)])

    def _folder(self, name: str) -> Path:
        return Path(self.result.path) / "groups" / name


@dataclass(frozen=True)
class GroupResult(ResultStore):
    """One group's outcome, which reads as a scan of its traits alone would."""

    number: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return GroupResult, (Path(self.path).absolute(), self.unfinished, self.number)

    @cached_property
    def whole(self) -> ResultStore:
        return ResultStore(self.path, self.unfinished)

    @property
    def group(self) -> str:
        return list(self.whole.study.trait_groups)[self.number]

    @cached_property
    def attrs(self) -> dict[str, Any]:
        attrs = self.whole.attrs
        return attrs | {"summary": attrs["summary"] | attrs["summary"]["groups"][self.group]}

    @cached_property
    def study(self) -> StoredStudy:
        return self.whole.study.of_group(self.number)

    def column(self, name: str, start: int = 0, stop: int | None = None) -> Any:
        columns = GroupColumns(self.whole)
        if name not in columns.names:
            return super().column(name, start, stop)
        (band, place), size = divmod(self.number, columns.band), self.chunk_size
        start, stop, _ = slice(start, stop).indices(self.n_rows)
        first = min(start // size, self.n_chunks - 1)
        chunks = range(first, max(first + 1, math.ceil(stop / size)))
        # Without a copy, each piece would keep its whole band in memory.
        values = np.concatenate([columns.read(name, band, each)[place].copy() for each in chunks])
        values = values[start - first * size : max(start, stop) - first * size]
        return values.astype(self.whole.column(name, 0, 0).dtype)

    def candidates(self, test: str, rows: Integers) -> pd.DataFrame:
        # A group may lack some panels, as one with a single trait does.
        return super().candidates(test, rows).dropna(axis=1, how="all")
