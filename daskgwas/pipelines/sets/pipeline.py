"""The stages of a scan of sets, in order."""

from collections.abc import Generator
from dataclasses import asdict
from functools import partial

import numpy as np

from daskgwas.errors import InputError
from daskgwas.findings import Finding, Findings
from daskgwas.methods.sets.cost import review_sizes
from daskgwas.methods.sets.outcomes import REASONS, STATUSES
from daskgwas.pipelines.adjust import adjust_stages
from daskgwas.pipelines.result_run import add_findings
from daskgwas.pipelines.sets import results, workspace
from daskgwas.pipelines.sets.score import schedule, score_task
from daskgwas.pipelines.sets.tails import tail_stages
from daskgwas.pipelines.summary import merge_summaries
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary
from daskgwas.runtime.work_files import save_arrays
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.sets import SetDefinition, resolve_sets


def set_stages(
    definition: SetDefinition, wanted_chunk: int | None, run: Run
) -> Generator[Stage, None, Summary]:
    find = Stage("find-sets", run.work, partial(_find_sets, run, definition), 1)
    yield find
    add_findings(run, *(Finding(**each) for each in next(find.summaries())["findings"]))
    rows = workspace.set_rows(run)
    transforms = [workspace.trait_transform(run, method) for method in rows.all_traits]
    yield from adjust_stages(run, transforms, run.options.weighs_samples(bool(transforms)))
    results.lay_out(run, wanted_chunk)

    score = Stage("score", run.work, partial(score_task, run), len(schedule(run).tasks))
    yield score
    _require_tested(score)
    yield from tail_stages(run, score.summaries())
    write = Stage("p-values", run.work, partial(results.write_chunk, run), run.result.n_chunks)
    yield write
    counts = {
        "n_samples": len(run.basis),
        "n_traits": len(rows.trait_names),
        "n_sets": len(workspace.variant_sets(run)),
    }
    return counts | merge_summaries(write.summaries())


def _find_sets(run: Run, definition: SetDefinition, _: int) -> Summary:
    findings = Findings()
    # The rows are not laid out yet, so the run must not keep this view of the result.
    sets = resolve_sets(definition, ResultStore(run.path, unfinished=True).genotypes(), findings)
    for warning in review_sizes(workspace.set_rows(run), sets.sizes(), len(run.basis)):
        findings.warn("tests", warning)
    save_arrays(workspace.sets_file(run), **sets.to_arrays())
    return {"findings": [asdict(finding) for finding in findings]}


def _require_tested(score: Stage) -> None:
    summaries = list(score.summaries())
    if any(summary["tested"] for summary in summaries):
        return
    counts = np.sum([summary["reasons"] for summary in summaries], axis=0)
    reasons = ", ".join(
        f"{counts[code]:,} {REASONS[STATUSES[code]]}" for code in counts.nonzero()[0]
    )
    raise InputError(
        f"No set can be tested: {reasons}. Check the variant filters, or use ssu or pom-aspu, "
        "which take any set."
    )
