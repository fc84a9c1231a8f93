"""Estimate a tail curve and its errors from independent runs of multilevel splitting."""

from collections.abc import Callable, Sequence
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
    depths_at,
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
    from daskgwas.nulls.splitting.curve_kernels import scatter_depths, tail_sums, tails_by_run

    firsts = sorted({int(run.first) for run in runs})
    by_panel = [[run for run in runs if run.first == first] for first in firsts]
    lightest = min(run.weights.min() / len(own) for own in by_panel for run in own)
    steps = STEP * np.arange(int(min(FLOOR + 3, -np.log10(lightest)) / STEP))
    panels = np.repeat(np.arange(len(firsts)), [own[0].statistics.shape[1] for own in by_panel])
    families = np.arange(len(panels)) if families is None else families
    quantiles, errors = np.empty((2, len(panels), len(steps)), dtype=np.float32)
    for first, own in zip(firsts, by_panel, strict=True):
        weights = np.concatenate([run.weights for run in own]) / len(own)
        sources = np.repeat(np.arange(len(own)), [len(run.weights) for run in own])
        depths = np.empty((own[0].statistics.shape[1], len(weights)), dtype=np.float32)
        for column, place in enumerate(np.flatnonzero(panels == panels[first])):
            values, order = sorted_with_order(np.hstack([run.statistics[:, column] for run in own]))
            tails, variances = tail_sums(weights, order)
            quantiles[place], ties = _quantiles(
                values, lambda value: value * (1 - TIE_TOLERANCE), tails, steps
            )
            spread = _errors(tails_by_run(ties, order, weights, sources).T)
            # A few runs can agree by chance far better than chains that mix at once would.
            errors[place] = np.maximum(spread, np.sqrt(variances[ties]) / np.log(10))
            if len(by_panel) == 1:
                scatter_depths(values, order, quantiles[place], depths[column])
    if len(by_panel) > 1:
        depths, weights = _joint_draws(by_panel, quantiles, panels)
    family_quantiles, union, overlap = _minima(depths, weights, families, steps)
    # With one panel the minima come from the same draws as the quantiles, and add no error.
    overlap *= len(by_panel) > 1
    errors = np.hypot(errors, overlap[families], dtype=np.float32)
    return TailCurve(quantiles, errors, families, family_quantiles, union, panels, overlap.max(0))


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
    lowered = statistics * (1 - TIE_TOLERANCE)
    return np.array([depths_at(*pair) for pair in zip(lowered, quantiles, strict=True)])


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
    window = np.ones(2 * _SMOOTHING + 1)
    variance = np.convolve(np.pad(variance, _SMOOTHING, "edge"), window / len(window), "valid")
    return np.sqrt(variance) * stdtrit(n_runs - 1, 0.975) / 2
