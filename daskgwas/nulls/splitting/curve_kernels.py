"""The compiled loops that make a tail curve and read it. A depth is a -log10 p."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE, Found, promised_error
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.nulls.splitting.tail_curve import DEPTH_TOLERANCE, STEP
from daskgwas.statistics.compiled import inlined, kernel

# A `TailCurve`'s quantiles, total errors, families, family quantiles and union.
CurveArrays = tuple[Floats, Floats, Integers, Floats, Floats]

_promised_error = inlined(promised_error)


@kernel
def read_curve(
    statistics: Floats, rows: Integers, curve: CurveArrays, assures: bool, out: Found
) -> None:
    """Write the p-values of some rows. If it `assures` them, vague ones become upper bounds."""
    quantiles, errors, families, nulls, union = curve
    depths, log10_se, bound, candidates, winners = out
    leaders = np.empty(len(nulls), dtype=np.intp)
    for row in rows:
        past, own = False, candidates[row]
        for family in range(len(nulls)):
            leaders[family] = -1
        for candidate, family in enumerate(families):
            lowered = np.float64(statistics[row, candidate]) * (1 - TIE_TOLERANCE)
            own[candidate], beyond = _depth_at(lowered, quantiles[candidate])
            past |= beyond
            if leaders[family] < 0 or own[candidate] > own[leaders[family]]:
                leaders[family] = candidate
        best, winner = -1.0, np.intp(0)
        for family, leader in enumerate(leaders):
            if own[leader] > best:
                referred = _refer(own[leader], nulls[family])
                if referred > best:
                    best, winner = referred, leader
        # The union's size follows the winner's own tail, which therefore sets the error.
        depth, step = _refer(best, union), int(np.ceil(own[winner] / STEP - 1e-6))
        log10_se[row], winners[row] = errors[winner, step], winner
        bound[row] = past or depth >= FLOOR
        if assures:
            if log10_se[row] > _promised_error(depth) and not (past and depth >= FLOOR):
                depth, bound[row] = _assured(depth, errors[winner, : step + 1]), True
            depth = min(max(depth, 0.0), FLOOR)
            for candidate in range(len(own)):
                own[candidate] = min(own[candidate], FLOOR)
        depths[row] = depth


@inlined
def _assured(depth: float, errors: Floats) -> float:
    """Return the best bound that a vague estimate, or any weaker one on its curve, supports."""
    best = -np.inf
    for back, error in enumerate(errors[::-1]):
        weaker = depth - STEP * back
        best = max(best, weaker - 2 * error if error > _promised_error(weaker) else weaker)
    return best


@inlined
def _refer(depth: float, quantiles: Floats) -> float:
    return min(_depth_at(depth - DEPTH_TOLERANCE, quantiles)[0], depth)


@inlined
def _depth_at(value: float, quantiles: Floats) -> tuple[float, bool]:
    last, size = 0, len(quantiles)
    while size > 1:
        last += size // 2 * (quantiles[np.uintp(last + size // 2)] <= value)
        size -= size // 2
    return _between(value, quantiles, last)


@inlined
def _between(value: float, quantiles: Floats, last: int) -> tuple[float, bool]:
    """Interpolate from the `last` quantile that a value reaches. Also say if it is past the end."""
    low = np.float64(quantiles[last])
    if last + 1 == len(quantiles) or quantiles[last + 1] == np.inf:
        return STEP * last, bool(value > low)
    part = (value - low) / (quantiles[last + 1] - low) if value > low else 0.0
    return STEP * (last + part), False


@kernel
def scatter_depths(ascending: Floats, order: Integers, quantiles: Floats, depths: Floats) -> None:
    """Write each sorted draw's depth to the place that it came from."""
    last = 0
    for place, value in enumerate(ascending):
        lowered = value * (1 - TIE_TOLERANCE)
        while last + 1 < len(quantiles) and quantiles[last + 1] <= lowered:
            last += 1
        depths[np.uintp(order[place])] = _between(lowered, quantiles, last)[0]


@kernel
def tail_sums(weights: Floats) -> tuple[Floats, Floats]:
    """Return the weight from each sorted draw on, and Greenwood's variance of its logarithm."""
    tails, variances, total = np.empty(len(weights)), np.empty(len(weights)), 0.0
    # Sums run from the far end, where the weights are smallest.
    for place in range(len(weights) - 1, -1, -1):
        total += weights[np.uintp(place)]
        tails[np.uintp(place)] = total
    total = 0.0
    for place in range(len(weights)):
        variances[place] = total
        total += (weights[place] / tails[place]) ** 2
    return tails, variances


@kernel
def tails_by_run(first: Integers, weights: Floats, runs: Integers, n_runs: int) -> Floats:
    """Return (steps, runs): the weight of each run's sorted draws, from each `first` place on."""
    totals, sums, end = np.empty((len(first), n_runs)), np.zeros(n_runs), len(weights)
    for step in range(len(first) - 1, -1, -1):
        for draw in range(first[step], end):
            sums[runs[np.uintp(draw)]] += weights[np.uintp(draw)]
        for run in range(n_runs):
            totals[step, run] = sums[run]
        end = first[step]
    return totals
