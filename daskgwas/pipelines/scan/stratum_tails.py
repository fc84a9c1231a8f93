"""One test's tail curves: for a few anchors, then for more where those cannot serve."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.nulls.splitting.curve_joins import with_panels
from daskgwas.nulls.splitting.neighbours import (
    GAPS,
    Between,
    anchor_pairs,
    interpolated,
    lacking_panels,
    place_between,
)
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, MOST_RUNS, single_candidates
from daskgwas.pipelines.scan.null_tables import Stratum, load_members, load_shape, load_table
from daskgwas.pipelines.scan.strong import load_strong
from daskgwas.pipelines.scan.tails import STRATUM, Curve, Tail, prepare_tail, tail_stages
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side
from daskgwas.runtime.work_files import save_arrays

_VARIANTS_PER_RUN = 50_000
# An anchor takes more runs only for strata this near. For others, a nearer anchor is cheaper.
_NEAR_STRATA = 2
# Ranks of a table: those that a curve must serve, and those at which it can be checked.
_THIN_RANKS, _KNOWN_RANKS = [1, 10, 100], [50, 150, 400, 1000]


def stratum_tail_stages(
    scan: Scan, test: ResampledTest, strata: Sequence[Stratum]
) -> Steps[dict[int, Curve]]:
    """Return each stratum's curve. Later anchors split only the panels that are still lacking."""
    by_number, curves = {stratum.number: stratum for stratum in strata}, dict[int, Curve]()
    lacking = {number: set(range(len(test.panels))) for number in by_number}
    # Each span is some strata in order, of which only the ends may lack nothing.
    spans, n_samples = [sorted(by_number)], len(scan.analysis.basis)
    for gap in GAPS if scan.run.chosen.scheme.follows_kurtosis else GAPS[-1:]:
        pairs = {
            number: pair
            for span in spans
            for number, pair in anchor_pairs(span, gap, n_samples).items()
        }
        anchors = {}
        for anchor in sorted(lacking.keys() - pairs.keys()):
            served = [anchor, *(number for number in pairs if anchor in pairs[number])]
            panels = set().union(*(lacking[number] for number in served))
            own = [by_number[number] for number in served]
            anchors[anchor] = _anchor_stages(scan, test, own, panels, curves.get(anchor))
        curves = curves | dict(
            zip(anchors, (yield from side_by_side(anchors.values())), strict=True)
        )
        if not pairs:
            break
        sharers = [_Sharer(by_number[n], pair, lacking[n]) for n, pair in pairs.items()]
        task = partial(_share, scan, test.name, gap, by_number, curves, sharers)
        tried = Stage("share-tails", scan.run.work, task, 1, branch=f"{test.name}.{gap}")
        yield tried
        (summary,) = tried.summaries()
        curves = curves | {
            number: Curve(_shared_file(scan, test.name, number, gap), place=Between(*place))
            for number, place, _ in summary["strata"]
        }
        lacking = {number: set(panels) for number, _, panels in summary["strata"] if panels}
        spans = [[low, *own, high] for (low, high), own in groupby(lacking, pairs.__getitem__)]
    return curves


def first_runs(n_variants: int) -> int:
    """A curve's error is shared by all its variants, so a large stratum's starts with more runs."""
    return int(np.clip(n_variants // _VARIANTS_PER_RUN, FIRST_RUNS, MOST_RUNS))


def _anchor_stages(
    scan: Scan, test: ResampledTest, served: Sequence[Stratum], panels: set[int], base: Curve | None
) -> Steps[Curve]:
    """Make the first stratum's curve, far enough for the variants of them all."""
    number, n_runs = served[0].number, first_runs(max(each.census.n_variants for each in served))
    key = stream_key(scan.run.options.seed, test.method.name, number)
    runs = tuple(n_runs * (panel in panels) for panel in range(len(test.panels)))
    tail = Tail(STRATUM, test.name, number, key, (runs,), base=None if all(runs) else base)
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


class _Sharer(NamedTuple):
    stratum: Stratum
    anchors: tuple[int, int]
    panels: set[int]


def _shared_file(scan: Scan, test: str, stratum: int, gap: int) -> Path:
    return scan.run.scratch / "shared-tails" / f"{test}-{stratum}-{gap}.npz"


def _share(
    scan: Scan,
    name: str,
    gap: int,
    strata: Mapping[int, Stratum],
    curves: Mapping[int, Curve],
    sharers: Sequence[_Sharer],
    _: int,
) -> Summary:
    """Interpolate each stratum's curve, and list the panels for which that does not serve."""
    test, found = scan.analysis.tests[name], []
    strong = load_strong(scan, test)
    anchors = {number: curves[number].load() for number in {n for s in sharers for n in s.anchors}}
    shapes = {number: load_shape(scan, strata[number]) for number in anchors}
    for stratum, (low, high), panels in sharers:
        number, largest = stratum.number, stratum.census.largest[test.columns]
        place = place_between(shapes | {number: load_shape(scan, stratum)}, number, low, high)
        curve = interpolated(anchors[low], anchors[high], place)
        if number in curves:
            curve = with_panels(curves[number].load(), curve, panels)
        save_arrays(_shared_file(scan, name, number, gap), **asdict(curve))
        table = load_table(scan, name, number)
        targets = strong["statistics"][strong["strata"] == number]
        thin = single_candidates(table.at_ranks(_THIN_RANKS), largest)
        known = single_candidates(table.at_ranks(_KNOWN_RANKS), largest)
        lacking = lacking_panels(curve, np.vstack([targets, thin]), known, table.p_values(known))
        # Nearer anchors have no runs of the panels that served before.
        found.append([number, place, sorted(lacking & panels)])
    return {"strata": found}
