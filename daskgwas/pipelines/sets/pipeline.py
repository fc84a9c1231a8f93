"""The stages of a scan of sets, in order."""

from dataclasses import asdict
from functools import partial

import numpy as np

from daskgwas.errors import InputError
from daskgwas.findings import Finding, Findings
from daskgwas.methods.sets.cost import review_sizes
from daskgwas.methods.sets.outcomes import REASONS, STATUSES, SetRows
from daskgwas.methods.sets.permuted import arranged
from daskgwas.nulls.sets.draws import sample_order
from daskgwas.options.sets import SetMethodOptions
from daskgwas.pipelines.adjust import adjust_stages
from daskgwas.pipelines.result_run import add_findings
from daskgwas.pipelines.sets import results
from daskgwas.pipelines.sets.score import keep_members, score_task
from daskgwas.pipelines.sets.tails import tail_stages
from daskgwas.pipelines.sets.workspace import SetScan, sets_file
from daskgwas.pipelines.summary import merge_summaries
from daskgwas.pipelines.verify import RowStage
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import save_arrays
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.sets import SetDefinition, resolve_sets


def set_stages(
    definition: SetDefinition, options: SetMethodOptions, wanted_chunk: int | None, run: Run
) -> Steps[Summary]:
    rows = SetRows.of(options, run.study.trait_table["name"])
    find = Stage("find-sets", run.work, partial(_find_sets, run, definition, rows), 1)
    yield find
    (found,) = find.summaries()
    add_findings(run, *(Finding(**each) for each in found["findings"]))
    order = sample_order(run.study.n_rows, run.study.groups)
    tile_index = yield from adjust_stages(run, [arranged(each, order) for each in rows.transforms])
    results.lay_out(run, rows, found["n_sets"], wanted_chunk)
    result = ResultStore(run.path, unfinished=True)
    scan = SetScan(run, tile_index, result, score_task, options, rows)

    score = Stage("score", run.work, partial(score_task, scan), len(scan.schedule.tasks))
    yield score
    _require_tested(score)
    refined = yield from tail_stages(scan, score.summaries())
    task = partial(results.write_chunk, scan, refined)
    write = RowStage("p-values", run.work, task, scan.result.n_chunks)
    yield write, Stage("keep-members", run.work, partial(keep_members, scan), 1)
    counts = {
        "n_samples": len(run.basis),
        "n_traits": len(rows.trait_names),
        "n_sets": found["n_sets"],
    }
    return counts | merge_summaries(write.summaries())


def _find_sets(run: Run, definition: SetDefinition, rows: SetRows, _: int) -> Summary:
    findings = Findings()
    sets = resolve_sets(definition, run.genotypes, findings)
    for warning in review_sizes(rows, sets.sizes(), len(run.basis)):
        findings.warn("tests", warning)
    save_arrays(sets_file(run), **sets.to_arrays())
    return {"n_sets": len(sets), "findings": [asdict(finding) for finding in findings]}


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
