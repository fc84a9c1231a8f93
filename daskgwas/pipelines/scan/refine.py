"""The Refine stages: a tail curve for each stratum that needs one, then the leads' own tails."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.io.genotypes.chromosomes import chromosome_ranks
from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.splitting.runs import FLOOR, FULL, LIGHT
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS
from daskgwas.pipelines.columns import rank_scores
from daskgwas.pipelines.scan.null_tables import LEAD_DEPTH, Stratum
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.stratum_tails import stratum_tail_stages
from daskgwas.pipelines.scan.strong import load_strong, strong_stage
from daskgwas.pipelines.scan.tails import OWN, Curve, Tail, prepare_tail, tail_stages
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.summary import GENOME_WIDE
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side
from daskgwas.study.genotypes.clumping import clump

# For a group of traits, of which there are many, only where that may make it significant.
_GROUP_LEAD_DEPTH = 6.5
# Loci are clumped as PLINK does by default.
_LOCUS_R2, _LOCUS_BASES = 0.5, 250_000
# Within this much of the threshold's -log10 p, a variant's own tail may change a decision.
_NEAR = 1.0


def refine_stages(scan: Scan, strata: Sequence[Stratum]) -> Steps[PooledNulls]:
    run, wanting = scan.run, dict[str, list[Stratum]]()
    for stratum in strata:
        for name in stratum.unresolved:
            wanting.setdefault(name, []).append(stratum)
    seeks_leads = run.options.refine > 0 and run.chosen.scheme.follows_kurtosis
    seeks_leads &= bool(wanting) or any(stratum.n_draws > 10**LEAD_DEPTH for stratum in strata)
    nulls = PooledNulls(scan)
    if wanting or seeks_leads:
        yield strong_stage(scan)
        made = yield from side_by_side(
            stratum_tail_stages(scan, scan.analysis.tests[name], own)
            for name, own in wanting.items()
        )
        nulls = PooledNulls(scan, dict(zip(wanting, made, strict=True)))
    if not seeks_leads:
        return nulls

    # All the groups of traits share one allowance of own tails for each test.
    sharing: dict[tuple[str, bool], list[str]] = {}
    for test in scan.analysis.tests.values():
        sharing.setdefault((test.method.name, test.group is None), []).append(test.name)
    choose = partial(_choose_leads, nulls, list(sharing.values()))
    chosen = Stage("choose-leads", run.work, choose, len(sharing))
    yield chosen
    tails = [
        _own_tail(scan.analysis.tests[test], *lead)
        for summary in chosen.summaries()
        for test, *lead in summary["leads"]
    ]
    curves = yield from side_by_side(tail_stages(scan, tail) for tail in tails)
    own: dict[str, dict[int, Curve]] = {}
    for tail, curve in zip(tails, curves, strict=True):
        own.setdefault(tail.test, {})[tail.number] = curve
    return PooledNulls(scan, nulls.stratum_curves, own)


def _own_tail(test: ResampledTest, row: int, key: int, distance: float) -> Tail:
    ends = ((FIRST_RUNS,) * len(test.panels),)
    return Tail(OWN, test.name, row, key, ends, LIGHT if distance > _NEAR else FULL)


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
        lead for name in sharing[index] for lead in _find_leads(nulls, scan.analysis.tests[name])
    ]
    chosen = sorted(leads, key=lambda lead: lead.distance)[: scan.run.options.refine]
    for distance, test, row, key, own in chosen:
        residual = scan.residuals(np.array([row]), test.method.model)
        prepare_tail(scan, _own_tail(test, row, key, distance), residual, own[None], own)
    return {"leads": [(lead.test.name, lead.row, lead.key, lead.distance) for lead in chosen]}


def _find_leads(nulls: PooledNulls, test: ResampledTest) -> Iterator[_Lead]:
    scan, depth, threshold = nulls.scan, LEAD_DEPTH, GENOME_WIDE
    if test.group is not None:
        depth, threshold = _GROUP_LEAD_DEPTH, GENOME_WIDE / len(scan.analysis.trait_groups)
    strong = load_strong(scan, test)
    rows, statistics = strong["rows"], strong["statistics"]
    found, excess, _ = nulls.p_values(test.name, rows, strong["strata"], statistics)
    order = np.argsort(-rank_scores(found.neglog10p, found.bound, excess), kind="stable")
    # A bound may hide a far smaller p-value, which the variant's own null can show.
    order = order[(found.neglog10p[order] > depth) | found.bound[order]]
    for lead in np.searchsorted(rows, _lead_rows(scan, rows[order])):
        if found.neglog10p[lead] < FLOOR:
            distance = float(abs(found.neglog10p[lead] + np.log10(threshold)))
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
