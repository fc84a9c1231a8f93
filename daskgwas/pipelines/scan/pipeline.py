"""The stages of a scan of single variants, in order."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain
from typing import Any

from daskgwas.errors import InputError
from daskgwas.methods.resampling.base import ResampledTest, band_size, batteries
from daskgwas.pipelines.adjust import adjust_stages
from daskgwas.pipelines.columns import prefixed
from daskgwas.pipelines.scan.blocks import chunk_size
from daskgwas.pipelines.scan.kept_nulls import keep_nulls
from daskgwas.pipelines.scan.null_tables import null_stages
from daskgwas.pipelines.scan.p_values import p_value_stage
from daskgwas.pipelines.scan.refine import refine_stages
from daskgwas.pipelines.scan.score import score_chunk
from daskgwas.pipelines.scan.workspace import GroupedScan, Scan
from daskgwas.pipelines.summary import merge_summaries
from daskgwas.pipelines.tiles import TileIndex
from daskgwas.pipelines.verify import RowStage
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side
from daskgwas.stores import layout
from daskgwas.stores.result import VARIANT_COLUMNS, ResultStore, lay_out_rows
from daskgwas.stores.result_groups import lay_out_groups
from daskgwas.study.genotypes.variant_qc import describe_status


def scan_stages(wanted_chunk: int | None, run: Run) -> Steps[Summary]:
    tile_index = yield from adjust_stages(run, run.chosen.transforms)
    chosen, groups = run.chosen, run.group_runs()
    indexes = yield from side_by_side([adjust_stages(own, chosen.transforms) for own in groups])
    for group, index in zip(groups, indexes, strict=True):
        _resampled_tests(run, index, f" in the group {group.name!r}")
    shape = run.genotypes.n_variants, len(run.basis), len(run.study.trait_table)
    chunk = chunk_size(*shape, chosen.own_draws, wanted_chunk, chosen.closed_form, len(groups))
    result = lay_out(run, tile_index, VARIANT_COLUMNS, shape[0], chunk)
    return (yield from testing_stages(GroupedScan(run, tile_index, result, score_chunk, indexes)))


def testing_stages(scan: Scan) -> Steps[Summary]:
    """Score the variants, give them p-values, and return the result's summary."""
    run, task, n_chunks = scan.run, partial(scan.score_chunk, scan), scan.result.n_chunks
    score = RowStage("score", run.work, task, n_chunks, _later_work(scan))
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
    refer = p_value_stage(scan, nulls)
    yield *keep, refer
    return refer.summaries()


def lay_out(
    run: Run, tile_index: TileIndex, naming: Mapping[str, Any], n_rows: int, chunk: int
) -> ResultStore:
    """Create the rows. A resumed scan keeps those that it has, and so its chunk size."""
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    if "n_rows" in root.attrs:
        return ResultStore(run.path, unfinished=True)
    columns: dict[str, Any] = {}
    for method in run.chosen.methods:
        columns |= prefixed(method.prefix, method.columns(run.options))
    tests = _resampled_tests(run, tile_index)
    labels = {test.name: test.labels for test in tests if test.method.adaptive}
    described = lay_out_rows(root, "variants", n_rows, chunk, {**naming, **columns}, labels)
    if groups := list(run.study.trait_groups):
        shape = band_size(len(groups)), chunk, n_rows
        described |= lay_out_groups(root, groups, shape, columns, labels)
    root.update_attributes(described)
    return ResultStore(run.path, unfinished=True)


def _resampled_tests(run: Run, tile_index: TileIndex, where: str = "") -> list[ResampledTest]:
    empty = sorted(name for name, tiles in tile_index.items() if not tiles)
    found = batteries(run.chosen.resampling, run.options, empty)
    tests = [test for battery in found for test in battery.tests]
    for test in tests:
        if not test.candidates:
            raise InputError(
                f"No edge{where} passes the --thresholds in enough people, so {test.name} has "
                f"nothing to test ({', '.join(empty)}). Add lower ones."
            )
    return tests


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
