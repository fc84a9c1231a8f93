"""The stages of a scan of single variants, in order."""

from collections import Counter
from collections.abc import Generator
from functools import partial
from itertools import chain

from daskgwas.errors import InputError
from daskgwas.methods.registry import find_methods
from daskgwas.pipelines.adjust import adjust_stages, empty_transforms
from daskgwas.pipelines.columns import column_types, prefixed
from daskgwas.pipelines.scan import scan_tests
from daskgwas.pipelines.scan.blocks import chunk_size
from daskgwas.pipelines.scan.null_tables import null_stages
from daskgwas.pipelines.scan.p_values import p_values_chunk
from daskgwas.pipelines.scan.refine import refine_stages
from daskgwas.pipelines.scan.score import score_chunk
from daskgwas.pipelines.summary import merge_summaries
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary
from daskgwas.stores import layout
from daskgwas.stores.result import VARIANT_COLUMNS, ResultStore, lay_out_rows
from daskgwas.study.genotypes.variant_qc import describe_status


def scan_stages(wanted_chunk: int | None, run: Run) -> Generator[Stage, None, Summary]:
    options = run.options
    resampling = scan_tests.resampling_methods(options)
    weighs = any(
        options.weighs_samples(method in resampling) for method in find_methods(options.test)
    )
    # The papers' nulls transform the traits anew for each variant's own samples.
    stored = [] if options.paper_null else resampling
    transforms = [part.transform for method in stored for part in method.parts(options)]
    yield from adjust_stages(run, transforms, weighs)
    _lay_out(run, wanted_chunk)

    n_chunks = run.result.n_chunks
    later_work = _later_work(run) if resampling else 0
    stages = [Stage("score", run.work, partial(score_chunk, run), n_chunks, later_work)]
    yield stages[0]
    _require_tested(stages[0])
    if resampling:
        if scan_tests.is_pooled(run):
            strata = yield from null_stages(run)
            yield from refine_stages(run, strata)
        stages.append(Stage("p-values", run.work, partial(p_values_chunk, run), n_chunks))
        yield stages[1]
    summary = merge_summaries(chain.from_iterable(stage.summaries() for stage in stages))
    return {"n_samples": len(run.basis), "n_traits": len(run.study.trait_table), **summary}


def _lay_out(run: Run, wanted_chunk: int | None) -> None:
    """Create the rows. A resumed scan keeps those that it has, and so its chunk size."""
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    if "n_rows" in root.attrs:
        return
    tests = [test for battery in scan_tests.scan_batteries(run) for test in battery.tests.values()]
    for test in tests:
        if not test.parts:
            raise InputError(
                f"No edge passes the --thresholds in enough people, so {test.method.name} has "
                f"nothing to test ({', '.join(sorted(empty_transforms(run)))}). Add lower ones."
            )
    columns = dict(VARIANT_COLUMNS)
    for method in find_methods(run.options.test):
        columns |= prefixed(method, column_types(method))
    labels = {test.method.name: test.labels for test in tests if test.method.adaptive}
    n_variants = ResultStore(run.path, unfinished=True).genotypes().n_variants
    own_draws = scan_tests.own_draws(run.options, run.study.groups is not None)
    shape = len(run.basis), len(run.study.trait_table)
    quick = scan_tests.all_closed_form(run.options)
    chunk = chunk_size(n_variants, *shape, own_draws, wanted_chunk, quick)
    root.update_attributes(lay_out_rows(root, "variants", n_variants, chunk, columns, labels))


def _later_work(run: Run) -> float:
    """Guess the draws that will follow, for each variant."""
    if scan_tests.is_pooled(run):
        return 1.5e6 / max(run.result.n_rows, 10_000)
    return 3.0 * run.options.min_draws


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
