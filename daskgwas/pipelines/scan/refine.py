"""The Refine stages: a tail curve for each stratum that needs one, then the leads' own tails."""

from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.io.genotypes.chromosomes import chromosome_ranks
from daskgwas.nulls.candidates import TIGHTEST_ERROR, PValues
from daskgwas.nulls.schemes.permutation import stream_key
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, MOST_RUNS
from daskgwas.pipelines.columns import rank_scores
from daskgwas.pipelines.scan import scan_tests, tails
from daskgwas.pipelines.scan.kept_nulls import keep_nulls
from daskgwas.pipelines.scan.null_tables import Stratum, load_members, load_table
from daskgwas.pipelines.scan.score import load_scores
from daskgwas.pipelines.scan.tails import OWN, STRATUM, Tail
from daskgwas.pipelines.summary import GENOME_WIDE
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.study.genotypes.clumping import clump

# A variant may get its own tail beyond this -log10 p.
_LEAD_DEPTH = 5.0
# Loci are clumped as PLINK does by default.
_LOCUS_R2, _LOCUS_BASES = 0.5, 250_000
# A stratum's error is shared by all its variants, so a large one starts with more runs.
_VARIANTS_PER_RUN = 25_000


def refine_stages(run: Run, strata: Sequence[Stratum]) -> Generator[Stage, None, None]:
    wanting = [(test, stratum) for stratum in strata for test in stratum.unresolved]
    tests = [method.name for method in scan_tests.resampling_methods(run.options)]
    # Under the Gaussian null a variant's own null is the shared one.
    seeks_leads = run.options.refine > 0 and run.options.null == "permutation"
    seeks_leads &= bool(wanting) or any(stratum.n_draws > 10**_LEAD_DEPTH for stratum in strata)
    pooled = [_stratum_tail(run, test, stratum) for test, stratum in wanting]
    if wanting or seeks_leads:
        yield Stage("select", run.work, partial(_select, run), run.result.n_chunks)
        task = partial(_gather, run, tests, pooled, [stratum for _, stratum in wanting])
        yield Stage("gather", run.work, task, len(tests))
    yield from tails.tail_stages(run, STRATUM, pooled)

    own = []
    if seeks_leads:
        chosen = Stage("choose-leads", run.work, partial(_choose_leads, run, tests), len(tests))
        yield chosen
        for test, summary in zip(tests, chosen.summaries(), strict=True):
            own += [_own_tail(run, test, row, key) for row, key in summary["leads"]]
    yield from tails.tail_stages(run, OWN, own)
    yield Stage("keep-nulls", run.work, partial(keep_nulls, run, strata), 1)


def pooled_p_values(
    run: Run, test: str, strata: Integers, statistics: Floats
) -> tuple[PValues, Floats, Booleans]:
    """Refer variants to their strata's tables, or to the tail curves where the tables run thin.

    Also returns the statistics' excess, which ranks bounds, and which variants took a curve.
    """
    p_values, excess = PValues.empty(*statistics.shape), np.empty_like(statistics)
    from_curve = np.zeros(len(strata), dtype=bool)
    curves = tails.finished_tails(run, STRATUM, test)
    for stratum in np.unique(strata).tolist():
        table, rows = load_table(run, test, stratum), np.flatnonzero(strata == stratum)
        found = table.p_values(statistics[rows])
        p_values.assign(rows, found)
        excess[rows] = table.excess(statistics[rows])
        if stratum in curves:
            rows = rows[found.bound | (found.log10_se > TIGHTEST_ERROR)]
            p_values.assign(rows, tails.tail_p_values(run, curves[stratum], statistics[rows]))
            from_curve[rows] = True
    return p_values, excess, from_curve


def _stratum_tail(run: Run, test: str, stratum: Stratum) -> Tail:
    n_runs = int(np.clip(stratum.census.n_variants // _VARIANTS_PER_RUN, FIRST_RUNS, MOST_RUNS))
    key = stream_key(run.options.seed, test, stratum.number)
    return tails.new_tail(run, STRATUM, test, stratum.number, key, n_runs)


def _own_tail(run: Run, test: str, row: int, key: int) -> Tail:
    return tails.new_tail(run, OWN, test, row, key, FIRST_RUNS)


def _strong_file(run: Run, name: int | str) -> Path:
    return run.scratch / "strong" / f"{name}.npz"


def _select(run: Run, chunk: int) -> None:
    """Keep the variants near or past the end of their tables."""
    arrays: dict[str, Any] = {}
    start = run.result.chunk_rows(chunk)[0]
    for battery in scan_tests.scan_batteries(run):
        scores = load_scores(run, chunk, battery.model)
        for name, test in battery.tests.items():
            statistics, strong = scores.statistics[:, test.columns], scores.tested
            for stratum in np.unique(scores.strata[strong]).tolist():
                inside = scores.strata == stratum
                table = load_table(run, name, stratum)
                strong[inside] = table.near_end(statistics[inside], 10**-_LEAD_DEPTH)
            arrays |= {
                f"{name}/rows": start + np.flatnonzero(strong),
                f"{name}/strata": scores.strata[strong],
                f"{name}/keys": scores.keys[strong],
                f"{name}/statistics": statistics[strong],
            }
    save_arrays(_strong_file(run, chunk), **arrays)


def _gather(
    run: Run, tests: Sequence[str], pooled: Sequence[Tail], strata: Sequence[Stratum], index: int
) -> None:
    """Join one test's strong variants, and prepare its strata's tails."""
    test = tests[index]
    chunks = [load_arrays(_strong_file(run, n), f"{test}/") for n in range(run.result.n_chunks)]
    strong = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    save_arrays(_strong_file(run, test), **strong)
    columns = tails.battery_of(run, test).tests[test].columns
    for tail, stratum in zip(pooled, strata, strict=True):
        if tail.test == test:
            permutes = run.options.null == "permutation"
            members = load_members(run, stratum.model, stratum.number) if permutes else np.empty(0)
            targets = strong["statistics"][strong["strata"] == stratum.number]
            tails.prepare_tail(run, tail, members, targets, stratum.census.largest[columns])


def _choose_leads(run: Run, tests: Sequence[str], index: int) -> Summary:
    """Prepare a tail for the strongest variant of each locus, nearest the threshold first."""
    test = tests[index]
    strong = load_arrays(_strong_file(run, test))
    p_values, excess, _ = pooled_p_values(run, test, strong["strata"], strong["statistics"])
    order = np.argsort(-rank_scores(p_values, excess), kind="stable")
    # A bound may hide a far smaller p-value, which the variant's own null can show.
    order = order[(p_values.neglog10p[order] > _LEAD_DEPTH) | p_values.bound[order]]
    leads = np.searchsorted(strong["rows"], _lead_rows(run, strong["rows"][order]))
    leads = leads[p_values.neglog10p[leads] < FLOOR]
    distances = np.abs(p_values.neglog10p[leads] + np.log10(GENOME_WIDE))
    leads = leads[np.argsort(distances, kind="stable")[: run.options.refine]]

    chosen = list(zip(strong["rows"][leads].tolist(), strong["keys"][leads].tolist(), strict=True))
    for (row, key), statistics in zip(chosen, strong["statistics"][leads], strict=True):
        block = scan_tests.variant_block(run, run.genotypes.read(row, row + 1))
        residual = block.residuals(tails.battery_of(run, test).model).unit
        tails.prepare_tail(
            run, _own_tail(run, test, row, key), residual, statistics[None], statistics
        )
    return {"leads": chosen}


def _lead_rows(run: Run, rows: Integers) -> Any:
    """Return the rows that lead a locus, of some that are given strongest first."""
    if not len(rows):
        return rows
    chromosomes = chromosome_ranks(run.result.take_column("chromosome", rows))
    positions = run.result.take_column("position", rows)
    everyone = np.ones(len(rows), dtype=bool)
    loci = clump(run.genotypes, rows, chromosomes, positions, everyone, _LOCUS_R2, _LOCUS_BASES)
    return [locus.lead for locus in loci]
