"""The stages of a meta-analysis: join the variants, make the panels, and go on as a scan does."""

from collections.abc import Iterable
from functools import partial

from daskgwas.arrays import Floats
from daskgwas.findings import Findings
from daskgwas.methods.cohorts.heterogeneity import Heterogeneity
from daskgwas.models.adjustment import TraitTile
from daskgwas.pipelines.meta.joining import join_stages
from daskgwas.pipelines.meta.score import META_COLUMNS, score_chunk
from daskgwas.pipelines.meta.workspace import MetaRun, MetaScan
from daskgwas.pipelines.result_run import add_findings
from daskgwas.pipelines.scan.blocks import chunk_size
from daskgwas.pipelines.scan.pipeline import lay_out, testing_stages
from daskgwas.pipelines.tiles import TileIndex, save_tiles
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import save_arrays
from daskgwas.stores import layout
from daskgwas.stores.result import VARIANT_COLUMNS, create_rows


def meta_stages(wanted_chunk: int | None, run: MetaRun) -> Steps[Summary]:
    sites, findings = run.sites, Findings()
    joined = yield from join_stages(sites, run.alignment, run.work, findings)
    add_findings(run, *findings)
    transform = Stage("transform", run.work, partial(_transform, run), 1)
    yield transform
    (tile_index,) = transform.summaries()

    n_variants = int(joined.ends[-1])
    chunk = chunk_size(n_variants, len(run.basis), len(sites.columns), 0, wanted_chunk)
    result = lay_out(run, tile_index, VARIANT_COLUMNS | META_COLUMNS, n_variants, chunk)
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    if "site_row" not in root:
        shape, chunks = ([rows, len(sites.stores)] for rows in (n_variants, result.chunk_size))
        create_rows(root, "site_row", ["variants", "site"], shape, "int64", chunks)
    return (yield from testing_stages(MetaScan(run, tile_index, result, score_chunk, joined)))


class _Factor(TraitTile):
    """Traits that are adjusted already."""

    @property
    def adjusted(self) -> Floats:
        return self.values


def _transform(run: MetaRun, _: int) -> Summary:
    """Store what the heterogeneity test needs, and the panels."""
    sites, study = run.sites, run.study
    factor, df = sites.factor(), int(sites.stacking.dfs.sum())
    common = Heterogeneity.of(sites.stacking, factor[:, (sites.columns >= 0).all(axis=1)])
    save_arrays(
        run.scratch / "heterogeneity.npz", whitened=common.whitened, products=common.products
    )
    index: TileIndex = {}
    for transform in run.chosen.transforms:
        if transform.mixing:
            panel = transform.mixing.recipe([factor], df, study.edge_regions)
            tiles: Iterable[Floats] = sites.evened(transform.name, panel)
        else:
            traits = _Factor(factor, study.trait_table["kind"].to_numpy(), run.basis)
            tiles = [transform.build(traits, run.chosen.scheme)]
        saved = (save_tiles(run, f"{transform.name}-{n}", tile) for n, tile in enumerate(tiles))
        index[transform.name] = [entry for entries in saved for entry in entries]
    return index
