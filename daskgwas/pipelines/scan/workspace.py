"""What the tasks of a scan carry once its traits are adjusted and its rows laid out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.methods.analysis import Analysis
from daskgwas.pipelines.scan.blocks import block_size, chunks_per_quick_task
from daskgwas.pipelines.tiles import TileIndex, common_scale, stored_tiles
from daskgwas.pipelines.workspace import Resident, Run
from daskgwas.runtime.stage import Summary
from daskgwas.stores.result import ResultStore


@dataclass(frozen=True, eq=False)
class Scan(Resident):
    """`score_chunk` is the Score stage's task, which later stages repeat if its file is damaged."""

    run: Run
    tile_index: TileIndex
    result: ResultStore
    score_chunk: Callable[[Any, int], Summary]

    @loaded
    def analysis(self) -> Analysis:
        return self.analysis_for(0)

    def analysis_for(self, model: int) -> Analysis:
        """Load the analysis under one of the study's `model_numbers`."""
        run, study = self.run, self.run.study
        tiles, relatives = stored_tiles(run, self.tile_index, model), study.mixed_model(model)
        units = {name: common_scale(self.tile_index[name]) for name in tiles}
        return Analysis(run.chosen, study.design, study.groups, run.traits, tiles, units, relatives)

    @property
    def block_size(self) -> int:
        return block_size(len(self.run.basis), self.run.chosen.own_draws)

    @loaded
    def quick_tasks(self) -> list[range]:
        """The chunks of each task, in a stage that does little with them."""
        chunks, size = range(self.result.n_chunks), chunks_per_quick_task(self.result.n_chunks)
        return [chunks[first : first + size] for first in chunks[::size]]

    def residuals(self, rows: Integers, model: str) -> Floats:
        """Return some variants' unit residuals, as (variants, samples)."""
        return self.analysis.block(self.run.genotypes.take(rows)).residuals(model).unit


@dataclass(frozen=True, eq=False)
class GroupedScan(Scan):
    """A scan that also tests any groups of traits, each of which has its own tiles."""

    group_indexes: Sequence[TileIndex]

    def analysis_for(self, model: int) -> Analysis:
        whole, groups = super().analysis_for(model), []
        memory, earlier = self.run.trait_memory, self.tile_index
        for run, index in zip(self.run.group_runs(), self.group_indexes, strict=True):
            # Each takes what those before it leave of --trait-memory.
            memory -= sum(tile["bytes"] for name in whole.tiles for tile in earlier[name]) / 2**20
            tiles, earlier = stored_tiles(replace(run, trait_memory=memory), index, model), index
            units = {name: common_scale(index[name]) for name in tiles}
            groups.append(replace(whole, read_traits=run.traits, tiles=tiles, units=units))
        return replace(whole, trait_groups=groups)
