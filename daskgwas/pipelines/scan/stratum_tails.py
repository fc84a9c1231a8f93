"""One test's tail curves: for some anchors, then for the strata that those cannot serve."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.schemes import rings
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.nulls.splitting.neighbours import (
    Between,
    agrees,
    anchor_pairs,
    mean_kurtosis,
    resolves,
)
from daskgwas.nulls.splitting.runs import LIGHT_SHARE
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, MOST_RUNS, single_candidates
from daskgwas.pipelines.scan.null_tables import Stratum, load_members
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.strong import load_strong
from daskgwas.pipelines.scan.tails import STRATUM, Tail, prepare_tail, tail_stages
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side

# A curve's error is shared by all its variants, so that of a large stratum starts with more runs.
_VARIANTS_PER_RUN = 25_000
# Ranks of a table: those that a curve must serve, and those at which it can be checked.
_THIN_RANKS, _KNOWN_RANKS = [1, 10, 100], [50, 150, 400, 1000]


def stratum_tail_stages(
    scan: Scan, test: ResampledTest, strata: Sequence[Stratum]
) -> Steps[tuple[list[Tail], dict[tuple[str, int], Between]]]:
    """Return the finished tails, and the place between two of them of each other stratum."""
    by_number = {stratum.number: stratum for stratum in strata}
    pairs = anchor_pairs(sorted(by_number)) if scan.run.chosen.scheme.follows_kurtosis else {}
    served = [
        [stratum, *(by_number[other] for other, pair in pairs.items() if number in pair)]
        for number, stratum in by_number.items()
        if number not in pairs
    ]
    tails = yield from side_by_side([_curve(scan, test, each) for each in served])
    if not pairs:
        return tails, {}
    task = partial(_interpolate, PooledNulls(scan, tails), test.name, by_number, pairs)
    tried = Stage("share-tails", scan.run.work, task, 1, branch=test.name)
    yield tried
    (summary,) = tried.summaries()
    shared = {(test.name, number): Between(*place) for number, *place in summary["shared"]}
    alone = [[by_number[number]] for number in pairs if (test.name, number) not in shared]
    tails = tails + (yield from side_by_side([_curve(scan, test, each) for each in alone]))
    return tails, shared


def _curve(scan: Scan, test: ResampledTest, served: Sequence[Stratum]) -> Steps[Tail]:
    """Make the first stratum's curve, far enough for the variants of them all."""
    number, most = served[0].number, max(stratum.census.n_variants for stratum in served)
    # The groups of traits are many, so theirs get no more than the promised precision. Rings mix
    # so well that light runs pass it.
    light = test.group is not None or len(scan.analysis.basis) >= rings.FEWEST_SAMPLES
    each = _VARIANTS_PER_RUN * (LIGHT_SHARE if light and test.group is None else 1)
    n_runs = int(np.clip(most // each, FIRST_RUNS, MOST_RUNS))
    key = stream_key(scan.run.options.seed, test.method.name, number)
    tail = Tail(STRATUM, test.name, number, key, ((n_runs,) * len(test.panels),), light)
    task = partial(_prepare, scan, tail, served)
    prepared = Stage("prepare-tails", scan.run.work, task, 1, branch=f"{test.name}-{number}")
    return tail_stages(scan, tail, needs=(prepared,))


def _prepare(scan: Scan, tail: Tail, served: Sequence[Stratum], _: int) -> None:
    test = scan.analysis.tests[tail.test]
    strong = load_strong(scan, test)
    targets = strong["statistics"][np.isin(strong["strata"], [each.number for each in served])]
    reach = np.max([each.census.largest[test.columns] for each in served], axis=0)
    prepare_tail(scan, tail, load_members(scan, served[0]), targets, reach)


def _interpolate(
    nulls: PooledNulls,
    name: str,
    strata: Mapping[int, Stratum],
    pairs: Mapping[int, tuple[int, int]],
    _: int,
) -> Summary:
    """List the strata whose variants all get the promised precision from their anchors."""
    scan, test, shared = nulls.scan, nulls.scan.analysis.tests[name], []
    strong = load_strong(scan, test)
    kurtosis = {number: mean_kurtosis(load_members(scan, each)) for number, each in strata.items()}
    for number, (low, high) in pairs.items():
        share = (kurtosis[number] - kurtosis[low]) / (kurtosis[high] - kurtosis[low])
        place = Between(low, high, share)
        targets = strong["statistics"][strong["strata"] == number]
        table, largest = nulls.table(name, number), strata[number].census.largest[test.columns]
        thin = single_candidates(table.at_ranks(_THIN_RANKS), largest)
        known = single_candidates(table.at_ranks(_KNOWN_RANKS), largest)
        interpolate = partial(nulls.interpolate, name, place)
        precise = resolves(interpolate(np.vstack([targets, thin])))
        if precise and agrees(interpolate(known), table.p_values(known)):
            shared.append([number, *place])
    return {"shared": shared}
