"""The Adjust stages: weigh the samples, and store each transform of the traits tile by tile."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from daskgwas.errors import InputError, examples
from daskgwas.findings import Finding
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.models.sample_weights import RowMoments, row_moments, sample_weights
from daskgwas.pipelines.mixing import mixing_stages
from daskgwas.pipelines.relatedness.decomposition import decomposition_stage
from daskgwas.pipelines.result_run import add_findings
from daskgwas.pipelines.tiles import TileIndex, panel_name, save_tiles, tile_index
from daskgwas.pipelines.workspace import GroupRun, Run
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores import layout


def adjust_stages(run: Run, transforms: Sequence[Transform]) -> Steps[TileIndex]:
    """Store the sample weights, if any test uses them, and the transforms for `stored_tiles`."""
    n_tiles, decompose = len(run.study.tiles), decomposition_stage(run)
    n_models = max(1, decompose.n_tasks)
    stage = partial(Stage, work=run.work, branch=run.branch)
    measure = stage("measure-traits", task=partial(_measure, run), n_tasks=n_tiles)
    # The groups of traits come after the whole, and take its mixed models.
    yield measure if isinstance(run, GroupRun) else (measure, decompose)
    _report_explained(run, [name for tile in measure.summaries() for name in tile["explained"]])

    weigh = stage(
        "weigh-samples", task=partial(_weigh, run), n_tasks=int(bool(run.chosen.weighted))
    )
    built = dict.fromkeys(each.mixing.source if each.mixing else each for each in transforms)
    by_tile = [transform for transform in built if not transform.whole]
    whole = [transform for transform in built if transform.whole]
    after_weights = partial(stage, needs=(weigh,))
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
    index = tile_index(stages)
    index |= yield from mixing_stages(run, transforms, index, n_models)
    return {
        name: index.get(name, [])
        for model in range(n_models)
        for name in (panel_name(transform.name, model) for transform in transforms)
    }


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
        if isinstance(run, GroupRun):
            text += f", which is all of the group {run.name!r} of --trait-groups"
        raise InputError(f"{text}. Is a trait among the covariates? Use --covariate-columns.")
    if names and not isinstance(run, GroupRun):
        add_findings(run, Finding("traits", f"{text}, which therefore add nothing.", warning=True))


def _weigh(run: Run, _: int) -> None:
    numbers = range(len(run.study.tiles))
    moments = (RowMoments(**load_arrays(_moments_file(run, number))) for number in numbers)
    weights = sample_weights(moments, run.basis)
    study = layout.open_store(run.path, "result", mode="r+", unfinished=True)["study"]
    layout.write_array(study, run.study.weights_array, ["sample"], weights)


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
    relatives, summary = run.study.mixed_model(model), {}
    for transform in transforms:
        name = panel_name(transform.name, model)
        matrix = transform.matrix(traits, run.chosen.scheme, relatives)
        summary[name] = save_tiles(run, f"{name}-{start}", matrix)
    return summary
