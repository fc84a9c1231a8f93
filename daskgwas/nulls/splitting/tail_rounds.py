"""Tail curves made in rounds, each of which adds runs only where precision is lacking."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.candidates import TIGHTEST_ERROR, PValues, promised_error
from daskgwas.nulls.splitting.runs import FLOOR, Light, SplitRun
from daskgwas.nulls.splitting.tail_curve import TailCurve
from daskgwas.nulls.splitting.tail_estimate import combine_runs

FIRST_RUNS = 8
MOST_RUNS = 64

# The promise is tightest down to this -log10 p, with a margin, where runs are short and cheap.
_SHALLOW = 3.05
_MOST_SHALLOW_RUNS = 512
# A round reaches this much further in -log10 p than the p-values that it is for.
_MARGIN = 0.2
# A run that is this much deeper than a round's p-values adds too little to them to matter.
_NEGLIGIBLE = 1.5
# From this many runs, an error is trusted to say that the most runs would not be enough.
_TRUSTED_RUNS, _HOPELESS = 20, 4
# Past this share of the allowed error, the overlap between panels takes more runs of them all.
OVERLAP_SHARE = 0.7


@dataclass(frozen=True)
class Round:
    """A round of runs.

    Attributes
    ----------
    n_runs
        How many each panel has by its end. One with none takes its tails from another curve.
    reach
        The statistic that each candidate's runs must pass.
    depth
        The largest -log10 p among those, or 0 while that is unknown.
    """

    n_runs: Integers
    reach: Floats
    depth: float = 0

    @property
    def floor(self) -> float:
        """The -log10 p at which its runs stop, even if their residual cannot reach as others do."""
        return min(FLOOR, self.depth + _NEGLIGIBLE) if self.depth else FLOOR

    def covers(self, statistics: Floats) -> Booleans:
        return np.asarray((statistics <= self.reach).all(axis=1))


def shared_light(n_panels: int, mixes_well: bool) -> Light:
    """Return where a curve that variants share may be light.

    That is beyond the p-values with the tightest promise, which several panels push further out.
    Far out, a few chains that mix slowly would make p-values too large.
    """
    return 3.3 if n_panels == 1 else 3.9, np.inf if mixes_well else 9.0


def next_round(curve: TailCurve, last: Round, targets: Floats, crowded: bool) -> Round | None:
    """Plan more runs if any p-value that `last` covers lacks the promised precision.

    `targets` are the statistics of the strongest variants. In a `crowded` null there are others,
    which may have any larger p-value. Far runs come first, since they serve the near ones too.
    """
    found = curve.estimates(targets[last.covers(targets)])
    found = found[~found.bound]
    if crowded:
        probes = curve.estimates(_probes(curve, last.reach))
        found = PValues.join([found, probes[probes.neglog10p <= _SHALLOW]])
    found = found[last.n_runs[curve.panels[found.winner]] > 0]
    deep, shallow = found[found.neglog10p > _SHALLOW], found[found.neglog10p <= _SHALLOW]
    needs = (
        (deep, promised_error(deep.neglog10p), MOST_RUNS),
        (shallow, np.full(len(shallow.winner), 0.98 * TIGHTEST_ERROR), _MOST_SHALLOW_RUNS),
    )
    for p_values, allowed, most in needs:
        n_runs = _runs_for(curve, p_values, allowed, last.n_runs, most)
        if (n_runs > last.n_runs).any():
            depth = float(p_values.candidates[p_values.log10_se > allowed].max())
            if p_values is deep:
                # Later rounds reach no further than this one.
                depth = float(shallow.candidates.max(initial=depth))
            reach = np.minimum(last.reach, curve.statistics_at(depth + _MARGIN))
            return Round(n_runs, reach, min(depth + _MARGIN, last.depth or np.inf))
    return None


def resolve(
    run: Callable[[int], Sequence[SplitRun]], targets: Floats, families: Integers | None = None
) -> TailCurve:
    """Make runs of all the panels until `targets` have the promised precision or the most runs.

    `run` takes a number, from 0.
    """
    runs: list[SplitRun] = []
    made, needed = 0, FIRST_RUNS
    while needed > made:
        runs += [each for index in range(made, needed) for each in run(index)]
        curve, made = combine_runs(runs, families), needed
        last = Round(np.full(curve.panels.max() + 1, made), targets.max(axis=0))
        needed = (next_round(curve, last, targets, crowded=False) or last).n_runs.max()
    return curve


def _runs_for(
    curve: TailCurve, found: PValues, allowed: Floats, n_runs: Integers, most: int
) -> Integers:
    """Return each panel's next number of runs. A p-value's error is mostly its winner's panel's."""
    shortfalls, ratios = np.zeros(len(n_runs)), found.log10_se / allowed
    np.maximum.at(shortfalls, curve.panels[found.winner], ratios)
    if n_runs.all():
        overlap = curve.overlap_part(found) / (OVERLAP_SHARE * allowed)
        shortfalls = np.maximum(shortfalls, overlap[ratios > 1].max(initial=0))
    return np.array([_more_runs(*pair, most) for pair in zip(n_runs, shortfalls, strict=True)])


def _more_runs(n_runs: int, shortfall: float, most: int) -> int:
    """Return the next number of runs, when an error is `shortfall` times what it should be."""
    hopeless = n_runs >= _TRUSTED_RUNS and n_runs * shortfall**2 > _HOPELESS * most
    if shortfall <= 1 or n_runs >= most or hopeless:
        return n_runs
    # An error from few runs is itself rough, so it is not trusted far. Small steps waste rounds.
    return int(min(max(n_runs + 4, 1.25 * n_runs, n_runs * shortfall**2), 2.5 * n_runs, most))


def _probes(curve: TailCurve, reach: Floats) -> Floats:
    """Return statistics in which one candidate at a time stands out, at a range of depths."""
    quantiles = np.array([curve.statistics_at(depth) for depth in np.arange(1, 5.5, 0.05)])
    return single_candidates(quantiles, reach)


def single_candidates(statistics: Floats, reach: Floats) -> Floats:
    """Turn each of (rows, candidates) statistics, cut to `reach`, into a row of its own."""
    single = np.minimum(statistics, reach)[:, None, :] * np.eye(len(reach))
    return single.reshape(-1, len(reach))
