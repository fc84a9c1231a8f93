"""The P-values stage: refer each variant's statistics to its stratum's null, or to its own."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Texts
from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.candidates import PValues
from daskgwas.pipelines.columns import null_labels, resampling_columns
from daskgwas.pipelines.scan.blocks import read_blocks
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.score import Scores, load_scores
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.summary import join_summaries, summarise_tests
from daskgwas.pipelines.verify import RowStage
from daskgwas.runtime.stage import Stage, Summary
from daskgwas.stores.result_groups import GroupColumns


def p_value_stage(scan: Scan, pooled: PooledNulls | None) -> Stage:
    """Without `pooled` nulls, each variant takes its own draws."""
    if pooled is None:
        return RowStage(
            "p-values", scan.run.work, partial(_refer, scan, None), scan.result.n_chunks
        )
    task, shares = partial(_look_up, pooled), scan.quick_tasks
    return RowStage("p-values", scan.run.work, task, len(shares), chunks_per_task=len(shares[0]))


def _look_up(pooled: PooledNulls, task: int) -> Summary:
    chunks = pooled.scan.quick_tasks[task]
    return join_summaries(_refer(pooled.scan, pooled, chunk) for chunk in chunks)


def _refer(scan: Scan, pooled: PooledNulls | None, chunk: int) -> Summary:
    columns: dict[str, Any] = {}
    start, groups = scan.result.chunk_rows(chunk)[0], GroupColumns(scan.result)
    for battery in scan.analysis.batteries:
        scores = load_scores(scan, chunk, battery.name)
        rows, tested = start + np.arange(len(scores.strata)), scores.tested
        of_groups: dict[int, dict[str, Any]] = {group: {} for group in battery.band}
        for test in battery.tests:
            if pooled is None:
                found = _from_own_draws(scan, chunk, test, scores)
            else:
                statistics = scores.statistics.take(test.columns, axis=1)
                found = pooled.p_values(test.name, rows, scores.strata, statistics)
            own = resampling_columns(test, tested, *found)
            if test.group is None:
                columns |= own
            else:
                of_groups[test.group] |= groups.widened(own, test.method.name, test.labels)
        groups.write(battery.band.start, chunk, list(of_groups.values()))
    scan.result.write_rows(start, columns)
    return {"tests": summarise_tests(scan.run.chosen.resampling, columns, start)}


def _from_own_draws(
    scan: Scan, chunk: int, test: ResampledTest, scores: Scores
) -> tuple[PValues, Floats, Texts]:
    shape = (len(scores.strata), len(test.columns))
    p_values, excess, split = PValues.empty(*shape), np.empty(shape), np.zeros(shape[0], bool)
    for row, variant in _tested_variants(scan, chunk, scores):
        observed, key = scores.statistics[row : row + 1, test.columns], int(scores.keys[row])
        found, excess[[row]], split[row] = scan.analysis.own_p_value(test, variant, observed, key)
        p_values.assign([row], found)
    return p_values, excess, null_labels(scan.run.chosen.scheme.label(pooled=False), split)


def _tested_variants(scan: Scan, chunk: int, scores: Scores) -> Iterator[tuple[int, Genotypes]]:
    run, rows = scan.run, scan.result.chunk_rows(chunk)
    for place, genotypes in read_blocks(run.genotypes, *rows, scan.block_size, len(run.basis)):
        for offset in np.flatnonzero(scores.tested[place]).tolist():
            yield place.start + offset, genotypes[offset : offset + 1]
