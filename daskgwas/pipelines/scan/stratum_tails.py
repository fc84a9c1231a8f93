"""One test's tail curves: for a few anchors, then for more where those cannot serve."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.nulls.splitting.neighbours import (
    GAPS,
    Between,
    agrees,
    anchor_pairs,
    place_between,
    resolves,
)
from daskgwas.nulls.splitting.tail_rounds import (
    FIRST_RUNS,
    MOST_RUNS,
    single_candidates,
)
from daskgwas.pipelines.scan.null_tables import Stratum, load_members, load_shape
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.strong import load_strong
from daskgwas.pipelines.scan.tails import STRATUM, Tail, prepare_tail, tail_stages
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side

_VARIANTS_PER_RUN = 25_000
# An anchor takes more runs only for strata this near. For others, a nearer anchor is cheaper.
_NEAR_STRATA = 2
# Ranks of a table: those that a curve must serve, and those at which it can be checked.
_THIN_RANKS, _KNOWN_RANKS = [1, 10, 100], [50, 150, 400, 1000]


def stratum_tail_stages(
    scan: Scan, test: ResampledTest, strata: Sequence[Stratum]
) -> Steps[tuple[list[Tail], dict[int, Between]]]:
    """Return the finished tails, and the place between two of them of each other stratum."""
    by_number, tails = {stratum.number: stratum for stratum in strata}, list[Tail]()
    shared: dict[int, Between] = {}
    # Each span is some strata in order, of which only the ends may have curves already.
    spans, n_samples = [sorted(by_number)], len(scan.analysis.basis)
    for gap in GAPS if scan.run.chosen.scheme.follows_kurtosis else GAPS[-1:]:
        pairs = {
            number: pair
            for span in spans
            for number, pair in anchor_pairs(span, gap, n_samples).items()
        }
        anchors = sorted(set().union(*spans) - pairs.keys() - {tail.number for tail in tails})
        served = [[anchor, *(n for n in pairs if anchor in pairs[n])] for anchor in anchors]
        curves = [_curve(scan, test, [by_number[number] for number in each]) for each in served]
        tails = tails + (yield from side_by_side(curves))
        if not pairs:
            break
        task = partial(_interpolate, PooledNulls(scan, tails), test.name, by_number, pairs)
        tried = Stage("share-tails", scan.run.work, task, 1, branch=f"{test.name}.{gap}")
        yield tried
        (summary,) = tried.summaries()
        shared |= {number: Between(*place) for number, *place in summary["shared"]}
        left = [number for number in pairs if number not in shared]
        spans = [[low, *inside, high] for (low, high), inside in groupby(left, pairs.__getitem__)]
    return tails, shared


def first_runs(n_variants: int) -> int:
    """A curve's error is shared by all its variants, so a large stratum's starts with more runs."""
    return int(np.clip(n_variants // _VARIANTS_PER_RUN, FIRST_RUNS, MOST_RUNS))


def _curve(scan: Scan, test: ResampledTest, served: Sequence[Stratum]) -> Steps[Tail]:
    """Make the first stratum's curve, far enough for the variants of them all."""
    number, n_runs = served[0].number, first_runs(max(each.census.n_variants for each in served))
    key = stream_key(scan.run.options.seed, test.method.name, number)
    tail = Tail(STRATUM, test.name, number, key, ((n_runs,) * len(test.panels),))
    task = partial(_prepare, scan, tail, served)
    prepared = Stage("prepare-tails", scan.run.work, task, 1, branch=f"{test.name}-{number}")
    return tail_stages(scan, tail, needs=(prepared,))


def _prepare(scan: Scan, tail: Tail, served: Sequence[Stratum], _: int) -> None:
    test = scan.analysis.tests[tail.test]
    strong = load_strong(scan, test)
    near = [each.number for each in served if abs(each.number - tail.number) <= _NEAR_STRATA]
    targets = strong["statistics"][np.isin(strong["strata"], near)]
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
    shapes = {number: load_shape(scan, each) for number, each in strata.items()}
    for number, pair in pairs.items():
        place = place_between(shapes, number, *pair)
        targets = strong["statistics"][strong["strata"] == number]
        table, largest = nulls.table(name, number), strata[number].census.largest[test.columns]
        thin = single_candidates(table.at_ranks(_THIN_RANKS), largest)
        known = single_candidates(table.at_ranks(_KNOWN_RANKS), largest)
        every = np.vstack([known, targets, thin])
        found = nulls.from_curves(name, Between.stacked([place] * len(every)), every)
        if resolves(found[len(known) :]) and agrees(found[: len(known)], table.p_values(known)):
            shared.append([number, *place])
    return {"shared": shared}
