"""Estimate a tail curve and its errors from independent runs of multilevel splitting."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import softmax, stdtrit

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE
from daskgwas.nulls.splitting.runs import FLOOR, SplitRun
from daskgwas.nulls.splitting.tail_curve import (
    DEPTH_TOLERANCE,
    STEP,
    TailCurve,
    refer,
    step_of,
)
from daskgwas.statistics.sorting import sorted_with_order

# A curve ends where fewer draws than this lie beyond it.
_FEWEST_DRAWS = 10
# Errors are averaged over this many quantiles on either side, which steadies them.
_SMOOTHING = 50


def combine_runs(runs: Sequence[SplitRun], families: Integers | None = None) -> TailCurve:
    """Average two or more runs of each panel. The error comes from their spread.

    By default each candidate is a family of its own.
    """
    by_panel = _by_panel(runs)
    steps = STEP * np.arange(_n_steps(by_panel))
    panels = np.repeat(np.arange(len(by_panel)), [own[0].statistics.shape[1] for own in by_panel])
    families = np.arange(len(panels)) if families is None else families
    # With one panel the minima come from the same draws as the quantiles, and add no error.
    joint = len(by_panel) > 1
    if joint:
        quantiles, errors = np.hstack([_panel_tails(own, steps) for own in by_panel])
        depths, weights = _joint_draws(by_panel, quantiles, panels)
    else:
        weights = _weights(runs)
        depths = np.empty((len(panels), len(weights)), dtype=np.float32)
        quantiles, errors = _panel_tails(runs, steps, depths)
    family_quantiles, union, overlap = _minima(depths, weights, families, steps)
    overlap = (overlap * joint).astype(np.float32)
    return TailCurve(quantiles, errors, families, family_quantiles, union, panels, overlap)


def complete_runs(runs: Sequence[SplitRun], base: TailCurve) -> TailCurve:
    """Average the runs of a few panels, and take the other panels and the minima from `base`."""
    by_panel = _by_panel(runs)
    base = base.lengthened(_n_steps(by_panel))
    quantiles, errors = base.quantiles.copy(), base.errors.copy()
    for own in by_panel:
        rows = base.panels == base.panels[own[0].first]
        quantiles[rows], errors[rows] = _panel_tails(own, STEP * np.arange(base.n_steps))
    return replace(base, quantiles=quantiles, errors=errors)


def _by_panel(runs: Sequence[SplitRun]) -> list[list[SplitRun]]:
    firsts = sorted({int(run.first) for run in runs})
    return [[run for run in runs if run.first == first] for first in firsts]


def _n_steps(by_panel: Sequence[Sequence[SplitRun]]) -> int:
    lightest = min(run.weights.min() / len(own) for own in by_panel for run in own)
    return int(min(FLOOR + 3, -np.log10(lightest)) / STEP)


def _weights(runs: Sequence[SplitRun]) -> Floats:
    return np.concatenate([run.weights for run in runs]) / len(runs)


def _panel_tails(runs: Sequence[SplitRun], steps: Floats, depths: Floats | None = None) -> Floats:
    """Return the quantiles and errors of one panel, as (2, candidates, steps).

    Any (candidates, draws) `depths` get each draw's -log10 p.
    """
    from daskgwas.nulls.splitting.curve_kernels import scatter_depths, tail_sums, tails_by_run

    weights, by_candidate = _weights(runs), np.hstack([run.statistics.T for run in runs])
    sources = np.repeat(np.arange(len(runs), dtype=np.uint16), [len(run.weights) for run in runs])
    quantiles, errors = found = np.empty((2, len(by_candidate), len(steps)), dtype=np.float32)
    for place, statistics in enumerate(by_candidate):
        values, order = sorted_with_order(statistics)
        own = weights.take(order)
        tails, variances = tail_sums(own)
        quantiles[place], ties = _quantiles(
            values, lambda value: value * (1 - TIE_TOLERANCE), tails, steps
        )
        spread = _errors(tails_by_run(ties, own, sources.take(order), len(runs)).T)
        # A few runs can agree by chance far better than chains that mix at once would.
        errors[place] = np.maximum(spread, np.sqrt(variances[ties]) / np.log(10))
        if depths is not None:
            scatter_depths(values, order, quantiles[place], depths[place])
    return found


def _minima(
    depths: Floats, weights: Floats, families: Integers, steps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the nulls of the smallest p-value within each family, and over the families.

    Also returns (families, steps): the error that so many draws leave in a p-value through both.
    """
    family_quantiles = np.tile(steps, (families.max() + 1, 1))
    errors, deepest = np.zeros(family_quantiles.shape), np.zeros(len(weights))
    for family, null in enumerate(family_quantiles):
        within = reduce(np.maximum, (depths[each] for each in np.flatnonzero(families == family)))
        if (families == family).sum() > 1:
            null[:], errors[family] = _depth_null(within, weights, steps)
            within = refer(within.astype(np.float64), null)
        np.maximum(deepest, within, out=deepest)
    union, union_errors = _depth_null(deepest, weights, steps)
    union_errors = union_errors[step_of([refer(steps, null) for null in family_quantiles])]
    return family_quantiles, union, np.hypot(errors, union_errors)


def _joint_draws(
    by_panel: Sequence[Sequence[SplitRun]], quantiles: Floats, panels: Integers
) -> tuple[Floats, Floats]:
    """Pool the draws that were measured on every panel. Return (candidates, draws) depths.

    Each panel's draws stand for the whole null, but are dense only in its own tail. So a draw
    counts by its panel's share of the density there: Veach and Guibas's balance heuristic.
    """
    runs = [(panel, run, len(own)) for panel, own in enumerate(by_panel) for run in own]
    weights = np.concatenate([run.joint_weights / count for _, run, count in runs])
    sources = np.concatenate([np.full(len(run.joint_weights), panel) for panel, run, _ in runs])
    depths = _depths(np.vstack([run.joint_statistics for _, run, _ in runs]).T, quantiles)
    log_densities = [
        np.log(10) * depths[panels == panel].max(axis=0) + np.log(len(own))
        for panel, own in enumerate(by_panel)
    ]
    return depths, weights * softmax(log_densities, axis=0)[sources, np.arange(len(sources))]


def _depths(statistics: Floats, quantiles: Floats) -> Floats:
    """Return each draw's -log10 p under each candidate, as (candidates, draws)."""
    from daskgwas.nulls.splitting.curve_kernels import scatter_depths

    depths = np.empty(statistics.shape, dtype=np.float32)
    for own, curve, found in zip(statistics, quantiles, depths, strict=True):
        scatter_depths(*sorted_with_order(own), curve, found)
    return depths


def _depth_null(depths: Floats, weights: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return the quantiles of depths, and the error of log10 of the weight beyond each step.

    The error takes the draws to be independent, and is 1 where they run out.
    """
    ascending, order = sorted_with_order(depths)
    depths, weights = ascending.astype(np.float64), weights[order]
    places = np.searchsorted(depths, steps - DEPTH_TOLERANCE)
    known = places <= len(depths) - _FEWEST_DRAWS
    tails, squares = _tail_sums(weights), _tail_sums(weights**2)
    errors = np.sqrt(squares[places * known]) / tails[places * known] / np.log(10)
    quantiles, _ = _quantiles(depths, lambda depth: depth - DEPTH_TOLERANCE, tails, steps)
    return quantiles, np.where(known, errors, 1)


def _tail_sums(weights: Floats) -> Floats:
    """Sum from the far end, where the weights are smallest."""
    return np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]


def _quantiles(
    values: Floats, lowered: Callable[[Floats], Floats], tails: Floats, steps: Floats
) -> tuple[Floats, Integers]:
    """Return quantiles of sorted values, and the place of the first value that ties with each.

    Those down to a value `lowered` tie with it, and `tails` is the weight from each value on.
    """
    places = len(tails) - 1 - np.searchsorted(tails[::-1], 10**-steps)
    values = values.astype(np.float64, copy=False)
    places = places.clip(0, np.searchsorted(values, lowered(values[-_FEWEST_DRAWS])))
    ended = places == places[-1]
    ended[0] = False
    return np.where(ended, np.inf, values[places]), np.searchsorted(values, lowered(values[places]))


def _errors(tails: Floats) -> Floats:
    """Return standard errors of log10 of the sum over runs, such that two of them cover 95%."""
    n_runs = len(tails)
    shares = tails / tails.sum(axis=0)
    # The jackknife, unlike the delta method, grows large where one run holds all the weight.
    variance = (n_runs - 1) * np.log10(np.maximum(1 - shares, 0.01)).var(axis=0)
    sums = variance.take(
        np.arange(-_SMOOTHING - 1, len(variance) + _SMOOTHING), mode="clip"
    ).cumsum()
    variance = (sums[-len(variance) :] - sums[: len(variance)]) / (2 * _SMOOTHING + 1)
    return np.sqrt(variance) * stdtrit(n_runs - 1, 0.975) / 2
