"""The Refine stages: a tail curve for each stratum that needs one, then the leads' own tails."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daskgwas.arrays import Floats, Integers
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
# For a group of traits, of which there are many, only where that may make it significant.
_GROUP_LEAD_DEPTH = 6.5
# Loci are clumped as PLINK does by default.
_LOCUS_R2, _LOCUS_BASES = 0.5, 250_000
# A stratum's error is shared by all its variants, so a large one starts with more runs.
_VARIANTS_PER_RUN = 25_000


def refine_stages(scan: Scan, strata: Sequence[Stratum]) -> Steps[PooledNulls]:
    run, batteries = scan.run, [battery.name for battery in scan.analysis.batteries]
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
        task = partial(_gather, scan, batteries, wanting)
        yield Stage("gather", run.work, task, len(batteries), needs=(select,))
        tails = yield from side_by_side([tail_stages(scan, tail) for tail in wanting])
        nulls = PooledNulls(scan, tails)
    if not seeks_leads:
        return nulls

    # All the groups of traits share one allowance of own tails for each test.
    sharing: dict[tuple[str, bool], list[str]] = {}
    for test in scan.analysis.tests.values():
        sharing.setdefault((test.method.name, test.group is None), []).append(test.name)
    choose = partial(_choose_leads, nulls, list(sharing.values()))
    chosen = Stage("choose-leads", run.work, choose, len(sharing))
    yield chosen
    own = [
        tail_stages(scan, _own_tail(scan.analysis.tests[test], row, key))
        for summary in chosen.summaries()
        for test, row, key in summary["leads"]
    ]
    return PooledNulls(scan, [*nulls.tails, *(yield from side_by_side(own))])


def _stratum_tail(scan: Scan, test: ResampledTest, stratum: Stratum) -> Tail:
    n_runs = int(np.clip(stratum.census.n_variants // _VARIANTS_PER_RUN, FIRST_RUNS, MOST_RUNS))
    key = stream_key(scan.run.options.seed, test.method.name, stratum.number)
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
        scores = load_scores(scan, chunk, battery.name)
        for test in battery.tests:
            statistics, strong = scores.statistics[:, test.columns], scores.tested
            for stratum in np.unique(scores.strata[strong]).tolist():
                inside, table = scores.strata == stratum, nulls.table(test.name, stratum)
                strong[inside] = table.near_end(statistics[inside], 10**-_LEAD_DEPTH)
            arrays |= {
                f"{battery.name}/{test.name}/rows": start + np.flatnonzero(strong),
                f"{battery.name}/{test.name}/strata": scores.strata[strong],
                f"{battery.name}/{test.name}/keys": scores.keys[strong],
                f"{battery.name}/{test.name}/statistics": statistics[strong],
            }
    save_arrays(_strong_file(scan, chunk), **arrays)


def _gather(
    scan: Scan, batteries: Sequence[str], wanting: Mapping[Tail, Stratum], index: int
) -> None:
    """Join the strong variants of each test of a battery, and prepare its strata's tails."""
    battery, files = batteries[index], (_strong_file(scan, n) for n in range(scan.result.n_chunks))
    chunks = [load_arrays(file, f"{battery}/") for file in files]
    joined = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    save_arrays(_strong_file(scan, battery), **joined)
    for tail, stratum in wanting.items():
        if stratum.battery == battery:
            inside = joined[f"{tail.test}/strata"] == stratum.number
            targets = joined[f"{tail.test}/statistics"][inside]
            reach = stratum.census.largest[scan.analysis.tests[tail.test].columns]
            prepare_tail(scan, tail, load_members(scan, stratum), targets, reach)


class _Lead(NamedTuple):
    """The strongest variant of a locus, and how far its -log10 p is from the threshold."""

    distance: float
    test: ResampledTest
    row: int
    key: int
    statistics: Floats


def _choose_leads(nulls: PooledNulls, sharing: Sequence[Sequence[str]], index: int) -> Summary:
    """Prepare a tail for some tests' leads, nearest the threshold first."""
    scan = nulls.scan
    leads = [
        lead
        for battery in scan.analysis.batteries
        for test in battery.tests
        if test.name in sharing[index]
        for lead in _find_leads(nulls, battery.name, test)
    ]
    chosen = sorted(leads, key=lambda lead: lead.distance)[: scan.run.options.refine]
    for _, test, row, key, own in chosen:
        residual = scan.residuals(np.array([row]), test.method.model)
        prepare_tail(scan, _own_tail(test, row, key), residual, own[None], own)
    return {"leads": [(lead.test.name, lead.row, lead.key) for lead in chosen]}


def _find_leads(nulls: PooledNulls, battery: str, test: ResampledTest) -> Iterator[_Lead]:
    scan, depth, threshold = nulls.scan, _LEAD_DEPTH, GENOME_WIDE
    if test.group is not None:
        depth, threshold = _GROUP_LEAD_DEPTH, GENOME_WIDE / len(scan.analysis.trait_groups)
    strong = load_arrays(_strong_file(scan, battery), f"{test.name}/")
    rows, statistics = strong["rows"], strong["statistics"]
    found, excess, _ = nulls.p_values(test.name, rows, strong["strata"], statistics)
    order = np.argsort(-rank_scores(found.neglog10p, found.bound, excess), kind="stable")
    # A bound may hide a far smaller p-value, which the variant's own null can show.
    order = order[(found.neglog10p[order] > depth) | found.bound[order]]
    for lead in np.searchsorted(rows, _lead_rows(scan, rows[order])):
        if found.neglog10p[lead] < FLOOR:
            distance = abs(found.neglog10p[lead] + np.log10(threshold))
            yield _Lead(
                distance, test, int(rows[lead]), int(strong["keys"][lead]), statistics[lead]
            )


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
