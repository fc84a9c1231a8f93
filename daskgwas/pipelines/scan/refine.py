"""The Refine stages: a tail curve for each stratum that needs one, then the leads' own tails."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.io.genotypes.chromosomes import chromosome_ranks
from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, MOST_RUNS
from daskgwas.pipelines.columns import rank_scores
from daskgwas.pipelines.scan.null_tables import Stratum, load_members
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.score import load_scores
from daskgwas.pipelines.scan.tails import OWN, STRATUM, Tail, prepare_tail, tail_stages
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.summary import GENOME_WIDE
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.study.genotypes.clumping import clump

# A variant may get its own tail beyond this -log10 p.
_LEAD_DEPTH = 5.0
# Loci are clumped as PLINK does by default.
_LOCUS_R2, _LOCUS_BASES = 0.5, 250_000
# A stratum's error is shared by all its variants, so a large one starts with more runs.
_VARIANTS_PER_RUN = 25_000


def refine_stages(scan: Scan, strata: Sequence[Stratum]) -> Steps[PooledNulls]:
    run, tests = scan.run, list(scan.analysis.tests)
    wanting = {
        _stratum_tail(scan, scan.analysis.tests[test], stratum): stratum
        for stratum in strata
        for test in stratum.unresolved
    }
    seeks_leads = run.options.refine > 0 and run.chosen.scheme.follows_variants
    seeks_leads &= bool(wanting) or any(stratum.n_draws > 10**_LEAD_DEPTH for stratum in strata)
    nulls = PooledNulls(scan)
    if wanting or seeks_leads:
        select = Stage("select", run.work, partial(_select, nulls), scan.result.n_chunks)
        task = partial(_gather, scan, tests, wanting)
        yield Stage("gather", run.work, task, len(tests), needs=(select,))
        tails = yield from side_by_side([tail_stages(scan, tail) for tail in wanting])
        nulls = PooledNulls(scan, tails)
    if not seeks_leads:
        return nulls

    chosen = Stage("choose-leads", run.work, partial(_choose_leads, nulls, tests), len(tests))
    yield chosen
    own = [
        tail_stages(scan, _own_tail(scan.analysis.tests[test], row, key))
        for test, summary in zip(tests, chosen.summaries(), strict=True)
        for row, key in summary["leads"]
    ]
    return PooledNulls(scan, [*nulls.tails, *(yield from side_by_side(own))])


def _stratum_tail(scan: Scan, test: ResampledTest, stratum: Stratum) -> Tail:
    n_runs = int(np.clip(stratum.census.n_variants // _VARIANTS_PER_RUN, FIRST_RUNS, MOST_RUNS))
    key = stream_key(scan.run.options.seed, test.name, stratum.number)
    return Tail(STRATUM, test.name, stratum.number, key, ((n_runs,) * len(test.panels),))


def _own_tail(test: ResampledTest, row: int, key: int) -> Tail:
    return Tail(OWN, test.name, row, key, ((FIRST_RUNS,) * len(test.panels),))


def _strong_file(scan: Scan, name: int | str) -> Path:
    return scan.run.scratch / "strong" / f"{name}.npz"


def _select(nulls: PooledNulls, chunk: int) -> None:
    """Keep the variants near or past the end of their tables."""
    scan, arrays = nulls.scan, dict[str, Any]()
    start = scan.result.chunk_rows(chunk)[0]
    for battery in scan.analysis.batteries:
        scores = load_scores(scan, chunk, battery.model)
        for test in battery.tests:
            statistics, strong = scores.statistics[:, test.columns], scores.tested
            for stratum in np.unique(scores.strata[strong]).tolist():
                inside, table = scores.strata == stratum, nulls.table(test.name, stratum)
                strong[inside] = table.near_end(statistics[inside], 10**-_LEAD_DEPTH)
            arrays |= {
                f"{test.name}/rows": start + np.flatnonzero(strong),
                f"{test.name}/strata": scores.strata[strong],
                f"{test.name}/keys": scores.keys[strong],
                f"{test.name}/statistics": statistics[strong],
            }
    save_arrays(_strong_file(scan, chunk), **arrays)


def _gather(scan: Scan, tests: Sequence[str], wanting: Mapping[Tail, Stratum], index: int) -> None:
    """Join one test's strong variants, and prepare its strata's tails."""
    test = tests[index]
    chunks = [load_arrays(_strong_file(scan, n), f"{test}/") for n in range(scan.result.n_chunks)]
    strong = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    save_arrays(_strong_file(scan, test), **strong)
    for tail, stratum in wanting.items():
        if tail.test == test:
            targets = strong["statistics"][strong["strata"] == stratum.number]
            reach = stratum.census.largest[scan.analysis.tests[test].columns]
            prepare_tail(scan, tail, load_members(scan, stratum), targets, reach)


def _choose_leads(nulls: PooledNulls, tests: Sequence[str], index: int) -> Summary:
    """Prepare a tail for the strongest variant of each locus, nearest the threshold first."""
    scan, test = nulls.scan, nulls.scan.analysis.tests[tests[index]]
    strong = load_arrays(_strong_file(scan, test.name))
    rows, statistics = strong["rows"], strong["statistics"]
    found, excess, _ = nulls.p_values(test.name, rows, strong["strata"], statistics)
    order = np.argsort(-rank_scores(found.neglog10p, found.bound, excess), kind="stable")
    # A bound may hide a far smaller p-value, which the variant's own null can show.
    order = order[(found.neglog10p[order] > _LEAD_DEPTH) | found.bound[order]]
    leads = np.searchsorted(rows, _lead_rows(scan, rows[order]))
    leads = leads[found.neglog10p[leads] < FLOOR]
    distances = np.abs(found.neglog10p[leads] + np.log10(GENOME_WIDE))
    leads = leads[np.argsort(distances, kind="stable")[: scan.run.options.refine]]

    chosen = list(zip(rows[leads].tolist(), strong["keys"][leads].tolist(), strict=True))
    for (row, key), own in zip(chosen, statistics[leads], strict=True):
        residual = scan.residuals(np.array([row]), test.method.model)
        prepare_tail(scan, _own_tail(test, row, key), residual, own[None], own)
    return {"leads": chosen}


def _lead_rows(scan: Scan, rows: Integers) -> Any:
    """Return the rows that lead a locus, of some that are given strongest first."""
    if not len(rows):
        return rows
    chromosomes = chromosome_ranks(scan.result.take_column("chromosome", rows))
    positions = scan.result.take_column("position", rows)
    everyone = np.ones(len(rows), dtype=bool)
    loci = clump(
        scan.run.genotypes, rows, chromosomes, positions, everyone, _LOCUS_R2, _LOCUS_BASES
    )
    return [locus.lead for locus in loci]
