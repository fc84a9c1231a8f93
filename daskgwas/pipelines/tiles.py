"""The files that hold each transform's columns, a tile at a time."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.methods.resampling.transforms import largest_deviation
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage
from daskgwas.runtime.work_files import load_arrays, load_rows, save_arrays
from daskgwas.stores.study import tile_width

# The files of each transform's tiles, by its name, with each one's `bytes` and sizes.
TileIndex = dict[str, list[dict[str, Any]]]


def save_tiles(run: Run, stem: str, matrix: Floats) -> list[dict[str, Any]]:
    """Store some of a transform's columns, and return their entries in the index."""
    width, entries = tile_width(len(matrix)), []
    for first in range(0, matrix.shape[1], width):
        columns, file = matrix[:, first : first + width], f"{stem}-{first}.npz"
        sizes = {"deviation": largest_deviation(columns), "norm": float(np.linalg.norm(columns))}
        columns = np.ascontiguousarray(columns / (sizes["deviation"] or 1), dtype=np.float32)
        save_arrays(run.scratch / "tiles" / file, columns=columns)
        entries.append({"file": file, "bytes": columns.nbytes, "width": columns.shape[1]} | sizes)
    return entries


def tile_index(stages: Iterable[Stage]) -> TileIndex:
    """Join the parts of the index that the tasks of finished stages returned."""
    index: TileIndex = {}
    for summary in (summary for stage in stages for summary in stage.summaries()):
        for name, tiles in summary.items():
            index.setdefault(name, []).extend(tiles)
    return index


def common_scale(tiles: list[dict[str, Any]]) -> float:
    """Return what a transform's columns are divided by, as they are read."""
    return max((tile["deviation"] for tile in tiles), default=0) or 1


def panel_name(transform: str, model: int) -> str:
    """Name a transform as one of the mixed models whitens it. Model 0 is the usual one."""
    return f"{model}/{transform}" if model else transform


def stored_tiles(run: Run, index: TileIndex, model: int = 0) -> dict[str, Sequence[Floats]]:
    """Return each transform's tiles. Those that fit in the memory setting stay once read."""
    own = {name: index[panel_name(name, model)] for name in index if "/" not in name}
    budget, fitting = run.trait_memory * 2**20, set()
    for tile in (tile for tiles in own.values() for tile in tiles):
        if tile["bytes"] <= budget:
            budget -= tile["bytes"]
            fitting.add(tile["file"])
    # Every model's statistics are referred to the null of model 0, so its panels take that size.
    scales = {
        name: common_scale(index[name]) * (_size(own[name]) / _size(index[name])) for name in own
    }
    return {name: _Tiles(run, tiles, fitting, scales[name]) for name, tiles in own.items()}


def passing_tiles(run: Run, tiles: list[dict[str, Any]]) -> Sequence[Floats]:
    """Return tiles that are read anew each time."""
    return _Tiles(run, tiles, set(), common_scale(tiles))


def _size(tiles: list[dict[str, Any]]) -> float:
    return math.hypot(*(tile["norm"] for tile in tiles)) or 1


class _Tiles(Sequence[Floats]):
    def __init__(
        self, run: Run, tiles: list[dict[str, Any]], fitting: set[str], scale: float
    ) -> None:
        self._folder = run.scratch / "tiles"
        self._tiles, self._fitting, self._scale = tiles, fitting, scale
        self.widths = [tile["width"] for tile in tiles]

    @loaded
    def _kept(self) -> dict[int, Floats]:
        tiles = enumerate(self._tiles)
        return {n: self._load(n) for n, tile in tiles if tile["file"] in self._fitting}

    def __len__(self) -> int:
        return len(self._tiles)

    @overload
    def __getitem__(self, number: int) -> Floats: ...

    @overload
    def __getitem__(self, number: slice) -> Sequence[Floats]: ...

    def __getitem__(self, number: int | slice) -> Floats | Sequence[Floats]:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        return self._kept[number] if number in self._kept else self._load(number)

    def rows(self, number: int, samples: Integers) -> tuple[Floats, Integers]:
        """Read only some samples of a tile, as a step of multilevel splitting needs."""
        if number in self._kept:
            return self._kept[number], samples
        read = load_rows(self._file(number), samples)
        return self._rescaled(number, read), np.arange(len(samples))

    def _load(self, number: int) -> Floats:
        return self._rescaled(number, load_arrays(self._file(number))["columns"])

    def _file(self, number: int) -> Path:
        return self._folder / self._tiles[number]["file"]

    def _rescaled(self, number: int, columns: Floats) -> Floats:
        columns *= np.float32(self._tiles[number]["deviation"] / self._scale)
        return columns
