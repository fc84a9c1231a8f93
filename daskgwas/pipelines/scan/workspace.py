"""What the tasks of a scan carry once its traits are adjusted and its rows laid out."""

from dataclasses import dataclass

from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.methods.analysis import Analysis
from daskgwas.pipelines.adjust import TileIndex, stored_tiles
from daskgwas.pipelines.scan.blocks import block_size
from daskgwas.pipelines.workspace import Resident, Run
from daskgwas.stores.result import ResultStore


@dataclass(frozen=True, eq=False)
class Scan(Resident):
    run: Run
    tile_index: TileIndex
    result: ResultStore

    @loaded
    def analysis(self) -> Analysis:
        run = self.run
        tiles = stored_tiles(run, self.tile_index)
        return Analysis(run.chosen, run.study.design, run.study.groups, run.traits, tiles)

    @property
    def block_size(self) -> int:
        return block_size(len(self.run.basis), self.run.chosen.own_draws)

    def residuals(self, rows: Integers, model: str) -> Floats:
        """Return some variants' unit residuals, as (variants, samples)."""
        return self.analysis.block(self.run.genotypes.take(rows)).residuals(model).unit
