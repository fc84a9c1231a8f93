"""The stages that mix stored tiles into further panels. No task holds all the traits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from daskgwas.arrays import Floats
from daskgwas.caching import loaded
from daskgwas.methods.resampling.transforms import Mixing, Transform
from daskgwas.models.panels.mixture import Tiles
from daskgwas.models.panels.row_weights import evened
from daskgwas.pipelines.tiles import TileIndex, panel_name, passing_tiles, save_tiles, tile_index
from daskgwas.pipelines.workspace import Resident, Run
from daskgwas.runtime.stage import Stage, Steps, Summary


@dataclass(frozen=True, eq=False)
class _Mixer(Resident):
    """One panel under one mixed model. What its tiles share is worked out once in each process."""

    run: Run
    sources: TileIndex
    model: int
    name: str
    mixing: Mixing
    arrange: Callable[[Floats], Floats]

    @property
    def evens(self) -> bool:
        return self.mixing.evens and self.run.chosen.weighs(resampling=True)

    @loaded
    def basis(self) -> Floats:
        relatives = self.run.study.mixed_model(self.model)
        return relatives.basis if relatives else self.run.basis

    @property
    def source(self) -> Tiles:
        return passing_tiles(
            self.run, self.sources[panel_name(self.mixing.source.name, self.model)]
        )

    @loaded
    def kept_panel(self) -> Tiles:
        return self.panel()

    def panel(self) -> Tiles:
        n_rows, n_covariates = self.basis.shape
        return self.mixing.recipe(self.source, n_rows - n_covariates, self.run.study.edge_regions)


def mixing_stages(
    run: Run, transforms: Sequence[Transform], sources: TileIndex, n_models: int
) -> Steps[TileIndex]:
    """Make each tile of each mixed panel, and then give the panels their own sample weights."""
    mixers = [
        _Mixer(run, sources, model, panel_name(each.name, model), each.mixing, each.arrange)
        for model in range(n_models)
        for each in transforms
        if each.mixing
    ]
    if not mixers:
        return {}
    jobs = [(m, n) for m in mixers for n in range(1 if m.mixing.narrow else len(m.source))]
    mix = Stage("mix-traits", run.work, partial(_mix, jobs), len(jobs), branch=run.branch)
    yield mix
    index = tile_index([mix])
    uneven = [mixer for mixer in mixers if mixer.evens and index[mixer.name]]
    even = Stage(
        "weigh-panels", run.work, partial(_even, uneven, index), len(uneven), branch=run.branch
    )
    yield even
    return index | tile_index([even])


def _mix(jobs: Sequence[tuple[_Mixer, int]], task: int) -> Summary:
    mixer, number = jobs[task]
    # A narrow panel is one task, and would keep all its columns.
    if not (panel := mixer.panel() if mixer.mixing.narrow else mixer.kept_panel):
        return {mixer.name: []}
    columns = panel[number] if mixer.evens else mixer.arrange(panel[number])
    return {mixer.name: save_tiles(mixer.run, f"{mixer.name}-{number}", columns)}


def _even(mixers: Sequence[_Mixer], index: TileIndex, task: int) -> Summary:
    mixer, entries = mixers[task], []
    tiles, n_traits = passing_tiles(mixer.run, index[mixer.name]), len(mixer.run.study.trait_table)
    for number, columns in enumerate(evened(tiles, mixer.basis, n_traits)):
        entries += save_tiles(mixer.run, f"{mixer.name}-even-{number}", mixer.arrange(columns))
    return {mixer.name: entries}
