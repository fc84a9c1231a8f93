"""The Adjust stages: weigh the samples, and store each transform of the traits tile by tile."""

import json
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, overload

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Finding
from daskgwas.methods.resampling.transforms import Transform, largest_deviation
from daskgwas.models.sample_weights import RowMoments, row_moments, sample_weights
from daskgwas.nulls.candidates import Panel
from daskgwas.pipelines.result_run import add_findings
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary, write_json
from daskgwas.runtime.work_files import load_arrays, load_rows, save_arrays
from daskgwas.stores import layout
from daskgwas.stores.study import tile_width


def adjust_stages(
    run: Run, transforms: Sequence[Transform], weighs: bool
) -> Generator[Stage, None, None]:
    """Store the sample weights if any test `weighs`, and the transforms for `stored_panel`."""
    n_tiles = len(run.study.tiles)
    measure = Stage("measure-traits", run.work, partial(_measure, run), n_tiles)
    yield measure
    _report_explained(run, [name for tile in measure.summaries() for name in tile["explained"]])
    if weighs:
        yield Stage("weigh-samples", run.work, partial(_weigh, run), 1)

    distinct = tuple(dict.fromkeys(transforms))
    by_tile = tuple(transform for transform in distinct if not transform.whole)
    whole = tuple(transform for transform in distinct if transform.whole)
    stages = []
    if by_tile:
        stages.append(Stage("adjust", run.work, partial(_adjust_tile, run, by_tile), n_tiles))
    if whole:
        stages.append(Stage("transform", run.work, partial(_transform, run, whole), 1))
    yield from stages
    index: dict[str, list[dict[str, Any]]] = {transform.name: [] for transform in distinct}
    for stage in stages:
        for summary in stage.summaries():
            for name, tiles in summary.items():
                index[name] += tiles
    write_json(run.scratch / "tiles.json", index)


def empty_transforms(run: Run) -> set[str]:
    """Name the stored transforms that have no columns."""
    return {name for name, tiles in _tile_index(run).items() if not tiles}


def stored_panel(run: Run, transform: Transform, powers: tuple[float, ...]) -> Panel:
    return Panel(run.once(("tiles", transform.name), lambda: _Tiles(run, transform.name)), powers)


def _tile_index(run: Run) -> dict[str, list[dict[str, Any]]]:
    return run.once("tile index", lambda: json.loads((run.scratch / "tiles.json").read_text()))


class _Tiles(Sequence[Floats]):
    """A transform's tiles. Those that fit in the memory setting stay; the rest are read anew."""

    def __init__(self, run: Run, name: str) -> None:
        self._run, self._tiles = run, _tile_index(run)[name]
        self._scale = max((tile["deviation"] for tile in self._tiles), default=0) or 1
        self._kept: dict[int, Floats] = {}
        budget = run.once("trait budget", lambda: [run.trait_memory * 2**20])
        for number, tile in enumerate(self._tiles):
            if tile["bytes"] <= budget[0]:
                budget[0] -= tile["bytes"]
                self._kept[number] = self._load(number)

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
        return self._run.scratch / "tiles" / self._tiles[number]["file"]

    def _rescaled(self, number: int, columns: Floats) -> Floats:
        columns *= np.float32(self._tiles[number]["deviation"] / self._scale)
        return columns


def _moments_file(run: Run, tile: int) -> Path:
    return run.scratch / "moments" / f"{tile}.npz"


def _measure(run: Run, number: int) -> Summary:
    start, stop = run.study.tiles[number]
    tile = run.traits(False, start, stop)
    names = run.study.trait_table["name"]
    save_arrays(_moments_file(run, number), **vars(row_moments(tile, start, len(names))))
    return {"explained": names[start:stop][~tile.adjusted.any(axis=0)].tolist()}


def _report_explained(run: Run, names: list[str]) -> None:
    text = f"The covariates leave no variance in {examples(names)}"
    if len(names) == len(run.study.trait_table):
        raise InputError(f"{text}. Is a trait among the covariates? Use --covariate-columns.")
    if names:
        add_findings(run, Finding("traits", f"{text}, which therefore add nothing.", warning=True))


def _weigh(run: Run, _: int) -> None:
    numbers = range(len(run.study.tiles))
    moments = (RowMoments(**load_arrays(_moments_file(run, number))) for number in numbers)
    weights = sample_weights(moments, run.basis)
    study = layout.open_store(run.path, "result", mode="r+", unfinished=True)["study"]
    layout.write_array(study, "sample_weight", ["sample"], weights)


def _adjust_tile(run: Run, transforms: Sequence[Transform], number: int) -> Summary:
    return _store(run, transforms, *run.study.tiles[number])


def _transform(run: Run, transforms: Sequence[Transform], _: int) -> Summary:
    return _store(run, transforms, 0, None)


def _store(run: Run, transforms: Sequence[Transform], start: int, stop: int | None) -> Summary:
    traits = run.traits(run.options.weighs_samples(resampling=True), start, stop)
    width = tile_width(len(run.basis))
    summary: Summary = {}
    for transform in transforms:
        matrix = transform.build(traits, run.options.null)
        summary[transform.name] = []
        for first in range(0, matrix.shape[1], width):
            columns = matrix[:, first : first + width]
            deviation = largest_deviation(columns)
            columns = np.ascontiguousarray(columns / (deviation or 1), dtype=np.float32)
            file = f"{transform.name}-{start + first}.npz"
            save_arrays(run.scratch / "tiles" / file, columns=columns)
            entry = {"file": file, "deviation": deviation, "bytes": columns.nbytes}
            summary[transform.name].append(entry)
    return summary
