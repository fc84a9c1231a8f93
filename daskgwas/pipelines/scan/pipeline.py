"""The stages of a scan of single variants, in order."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain
from typing import Any

from daskgwas.errors import InputError
from daskgwas.methods.resampling.base import batteries
from daskgwas.pipelines.adjust import adjust_stages
from daskgwas.pipelines.columns import prefixed
from daskgwas.pipelines.scan.blocks import chunk_size
from daskgwas.pipelines.scan.kept_nulls import keep_nulls
from daskgwas.pipelines.scan.null_tables import null_stages
from daskgwas.pipelines.scan.p_values import p_values_chunk
from daskgwas.pipelines.scan.refine import refine_stages
from daskgwas.pipelines.scan.score import score_chunk
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.summary import merge_summaries
from daskgwas.pipelines.tiles import TileIndex
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.stores import layout
from daskgwas.stores.result import VARIANT_COLUMNS, ResultStore, lay_out_rows
from daskgwas.study.genotypes.variant_qc import describe_status


def scan_stages(wanted_chunk: int | None, run: Run) -> Steps[Summary]:
    tile_index = yield from adjust_stages(run, run.chosen.transforms)
    chosen = run.chosen
    shape = run.genotypes.n_variants, len(run.basis), len(run.study.trait_table)
    chunk = chunk_size(*shape, chosen.own_draws, wanted_chunk, chosen.closed_form)
    result = lay_out(run, tile_index, VARIANT_COLUMNS, shape[0], chunk)
    return (yield from testing_stages(Scan(run, tile_index, result, score_chunk)))


def testing_stages(scan: Scan) -> Steps[Summary]:
    """Score the variants, give them p-values, and return the result's summary."""
    run, task, n_chunks = scan.run, partial(scan.score_chunk, scan), scan.result.n_chunks
    score = Stage("score", run.work, task, n_chunks, _later_work(scan))
    yield score
    _require_tested(score)
    referred = (yield from p_value_stages(scan)) if run.chosen.resampling else []
    summary = merge_summaries(chain(score.summaries(), referred))
    return {"n_samples": scan.result.n_samples, "n_traits": len(run.study.trait_table), **summary}


def p_value_stages(scan: Scan) -> Steps[Iterable[Summary]]:
    """Make the nulls of the scored variants, and write their resampling p-values."""
    work, nulls, keep = scan.run.work, None, []
    if scan.run.chosen.pooled:
        strata = yield from null_stages(scan)
        nulls = yield from refine_stages(scan, strata)
        keep.append(Stage("keep-nulls", work, partial(keep_nulls, nulls, strata), 1))
    refer = Stage("p-values", work, partial(p_values_chunk, scan, nulls), scan.result.n_chunks)
    yield *keep, refer
    return refer.summaries()


def lay_out(
    run: Run, tile_index: TileIndex, naming: Mapping[str, Any], n_rows: int, chunk: int
) -> ResultStore:
    """Create the rows. A resumed scan keeps those that it has, and so its chunk size."""
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    if "n_rows" in root.attrs:
        return ResultStore(run.path, unfinished=True)
    chosen, empty = run.chosen, sorted(name for name, tiles in tile_index.items() if not tiles)
    tests = [
        test for each in batteries(chosen.resampling, run.options, empty) for test in each.tests
    ]
    for test in tests:
        if not test.candidates:
            raise InputError(
                f"No edge passes the --thresholds in enough people, so {test.name} has "
                f"nothing to test ({', '.join(empty)}). Add lower ones."
            )
    columns = dict(naming)
    for method in chosen.methods:
        columns |= prefixed(method.prefix, method.columns(run.options))
    labels = {test.name: test.labels for test in tests if test.method.adaptive}
    root.update_attributes(lay_out_rows(root, "variants", n_rows, chunk, columns, labels))
    return ResultStore(run.path, unfinished=True)


def _later_work(scan: Scan) -> float:
    """Guess the draws that will follow, for each variant."""
    chosen = scan.run.chosen
    if chosen.resampling and chosen.pooled:
        return 1.5e6 / max(scan.result.n_rows, 10_000)
    return 3.0 * chosen.own_draws


def _require_tested(score: Stage) -> None:
    statuses: Counter[str] = Counter()
    for summary in score.summaries():
        if "ok" in summary["statuses"]:
            return
        statuses.update(summary["statuses"])
    reasons = ", ".join(
        f"{count:,} {describe_status(status)}" for status, count in statuses.most_common()
    )
    raise InputError(f"No variant can be tested: {reasons}. Check the filters, or pass --no-qc.")
