"""The Adjust stages: weigh the samples, and store each transform of the traits tile by tile."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, overload

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.errors import InputError, examples
from daskgwas.findings import Finding
from daskgwas.methods.resampling.transforms import Transform, largest_deviation
from daskgwas.models.sample_weights import RowMoments, row_moments, sample_weights
from daskgwas.pipelines.relatedness.decomposition import decomposition_stage
from daskgwas.pipelines.result_run import add_findings
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import load_arrays, load_rows, save_arrays
from daskgwas.stores import layout
from daskgwas.stores.study import tile_width

# The files of each transform's tiles, by its name, with each one's `deviation` and `bytes`.
TileIndex = dict[str, list[dict[str, Any]]]


def adjust_stages(run: Run, transforms: Sequence[Transform]) -> Steps[TileIndex]:
    """Store the sample weights, if any test uses them, and the transforms for `stored_tiles`."""
    n_tiles, decompose = len(run.study.tiles), decomposition_stage(run)
    n_models = max(1, decompose.n_tasks)
    measure = Stage("measure-traits", run.work, partial(_measure, run), n_tiles)
    yield measure, decompose
    _report_explained(run, [name for tile in measure.summaries() for name in tile["explained"]])

    weigh = Stage("weigh-samples", run.work, partial(_weigh, run), int(bool(run.chosen.weighted)))
    by_tile = [transform for transform in transforms if not transform.whole]
    whole = [transform for transform in transforms if transform.whole]
    after_weights = partial(Stage, work=run.work, needs=(weigh,))
    stages = (
        after_weights(
            "adjust",
            task=partial(_adjust_tile, run, by_tile),
            n_tasks=n_models * n_tiles * bool(by_tile),
        ),
        after_weights(
            "transform", task=partial(_transform, run, whole), n_tasks=n_models * len(whole)
        ),
    )
    yield weigh, *stages
    index: TileIndex = {}
    for summary in (summary for stage in stages for summary in stage.summaries()):
        for name, tiles in summary.items():
            index.setdefault(name, []).extend(tiles)
    return index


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
    # Every model's statistics are referred to the null of model 0, so they take its scale.
    scales = {name: max((tile["deviation"] for tile in index[name]), default=0) for name in own}
    folder = run.scratch / "tiles"
    return {name: _Tiles(folder, tiles, fitting, scales[name] or 1) for name, tiles in own.items()}


class _Tiles(Sequence[Floats]):
    def __init__(
        self, folder: Path, tiles: list[dict[str, Any]], fitting: set[str], scale: float
    ) -> None:
        self._folder, self._tiles, self._fitting, self._scale = folder, tiles, fitting, scale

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
    model, tile = divmod(number, len(run.study.tiles))
    return _store(run, transforms, model, *run.study.tiles[tile])


def _transform(run: Run, transforms: Sequence[Transform], number: int) -> Summary:
    model, place = divmod(number, len(transforms))
    return _store(run, [transforms[place]], model, 0, None)


def _store(
    run: Run, transforms: Sequence[Transform], model: int, start: int, stop: int | None
) -> Summary:
    traits = run.traits(run.chosen.weighs(resampling=True), start, stop)
    width, relatives = tile_width(len(run.basis)), run.study.mixed_model(model)
    summary: Summary = {}
    for transform in transforms:
        matrix = transform.matrix(traits, run.chosen.scheme, relatives)
        name = panel_name(transform.name, model)
        summary[name] = []
        for first in range(0, matrix.shape[1], width):
            columns = matrix[:, first : first + width]
            deviation = largest_deviation(columns)
            columns = np.ascontiguousarray(columns / (deviation or 1), dtype=np.float32)
            file = f"{name}-{start + first}.npz"
            save_arrays(run.scratch / "tiles" / file, columns=columns)
            entry = {"file": file, "deviation": deviation, "bytes": columns.nbytes}
            summary[name].append(entry)
    return summary
