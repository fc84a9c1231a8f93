"""Compiled passes over the scores of a set of variants, in the terms of `set_products`.

A draw's scores are the sum of one shuffle's from each part. `picks` has an array for each part,
which says where those of a batch's draws start in `scores`.
"""

from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics import lanes
from daskgwas.statistics.compiled import inlined, kernel
from daskgwas.statistics.lanes import LANES, add, larger, load, multiply, multiply_add, root, store
from daskgwas.statistics.set_products import STRIP, aligned, make_scores, pack

# A permuted variant that the covariates explain this well scores nothing.
_SMALLEST_SHARE, _ZERO = np.float32(1e-5), np.float32(0)

# A tuple, so that the number of parts is known when a kernel is compiled.
Picks = tuple[Integers, ...]


@kernel
def variant_weights(
    vectors: Floats, starts: Integers, picks: Picks, basis: Floats, lengths: Floats
) -> Floats:
    """Return (batches, draws, variants) weights, which studentise the unit residuals."""
    packed, zeros, scores = _scratch(vectors, len(picks))
    weights = np.zeros((len(vectors), len(picks[0]), len(lengths)), dtype=np.float32)
    for first in range(0, basis.shape[1], STRIP):
        pack(basis, first, packed)
        for batch in range(len(vectors)):
            make_scores(vectors[batch], starts, packed, zeros, scores)
            add_squares(scores, picks, weights[batch])
    for batch in range(len(vectors)):
        studentise(weights[batch], lengths)
    return weights


@kernel
def add_powers(
    vectors: Floats,
    starts: Integers,
    picks: Picks,
    tile: Floats,
    weights: Floats,
    powers: Integers | None,
    sums: Floats,
) -> None:
    """Add a tile's columns to (batches, draws, powers, powers) sums. 0 stands for infinity.

    Without `powers` they are 1, 2, 4, 8 and infinity, which are far quicker.
    """
    packed, zeros, scores = _scratch(vectors, len(picks))
    size = weights.shape[1] * 25 * LANES
    totals = aligned(len(vectors) * size)
    for first in range(0, tile.shape[1], STRIP):
        pack(tile, first, packed)
        for batch in range(len(vectors)):
            make_scores(vectors[batch], starts, packed, zeros, scores)
            width, own = min(STRIP, tile.shape[1] - first), totals[batch * size :]
            add_strip(scores, picks, width, weights[batch], powers, own, sums[batch])
    if powers is None:
        add_lanes(totals, sums.ravel())


@kernel
def add_squares(scores: Floats, picks: Picks, squares: Floats) -> None:
    """Add a strip to (draws, variants) sums of squares."""
    for draw in range(len(squares)):
        for j in range(squares.shape[1]):
            u, v = _draw_scores(scores, picks, draw, j)
            squares[draw, j] += lanes.total(multiply_add(u, u, multiply(v, v)))


@kernel
def studentise(squares: Floats, lengths: Floats) -> None:
    """Turn (draws, variants) sums of squared scores on the basis into weights."""
    for draw in range(len(squares)):
        for j in range(len(lengths)):
            left = np.float32(1) - squares[draw, j]
            squares[draw, j] = lengths[j] / np.sqrt(left) if left > _SMALLEST_SHARE else _ZERO


@kernel
def add_strip(
    scores: Floats,
    picks: Picks,
    width: int,
    weights: Floats,
    powers: Integers | None,
    totals: Floats,
    sums: Floats,
) -> None:
    """Add `powers` to `sums`, or else the doubling powers to `totals`, for `add_lanes`."""
    if powers is None:
        _add_doubling_powers(scores, picks, weights, totals)
    else:
        _add_any_powers(scores, picks, width, weights, powers, sums)


@kernel
def _scratch(vectors: Floats, n_parts: int) -> tuple[Floats, Floats, Floats]:
    """Return zeros for a packed strip, for one shuffle's scores, and for a batch's."""
    _, n_shuffles, n_samples, n_variants = vectors.shape
    size = n_variants * STRIP
    return aligned(n_samples * STRIP), aligned(size), aligned(n_parts * n_shuffles * size)


@inlined
def _draw_scores(scores: Floats, picks: Picks, draw: int, variant: int) -> Any:
    at = picks[0][draw] + variant * STRIP
    u, v = load(scores, at), load(scores, at + LANES)
    for part in range(1, len(picks)):
        at = picks[part][draw] + variant * STRIP
        u, v = add(u, load(scores, at)), add(v, load(scores, at + LANES))
    return u, v


@kernel
def _add_doubling_powers(scores: Floats, picks: Picks, weights: Floats, totals: Floats) -> None:
    """Add to (draws, 5, 5, lanes). Means over variants keep eighth powers within float32."""
    n_draws, n_variants = weights.shape
    zero, share = lanes.fill(np.float32(0)), lanes.fill(np.float32(1 / n_variants))
    for draw in range(n_draws):
        low = high = (zero, zero, zero, zero, zero)
        for j in range(n_variants):
            u, v = _draw_scores(scores, picks, draw, j)
            weight = lanes.repeat(weights, draw * n_variants + j)
            low, high = _add_variant(low, u, weight), _add_variant(high, v, weight)
        low, high = _means(low, share), _means(high, share)
        for row in range(5):
            _add_columns(low[row], high[row], totals, (draw * 5 + row) * 5 * LANES)


@inlined
def _add_variant(sums: Any, scores: Any, weight: Any) -> Any:
    s1, s2, s4, s8, top = sums
    u = multiply(scores, weight)
    u2 = multiply(u, u)
    u4 = multiply(u2, u2)
    return add(s1, u), add(s2, u2), add(s4, u4), multiply_add(u4, u4, s8), larger(top, u2)


@inlined
def _means(sums: Any, share: Any) -> Any:
    s1, s2, s4, s8, top = sums
    m4, m8 = root(root(multiply(s4, share))), root(root(root(multiply(s8, share))))
    return multiply(s1, share), root(multiply(s2, share)), m4, m8, root(top)


@inlined
def _add_columns(u: Any, v: Any, totals: Floats, at: int) -> None:
    u2, v2 = multiply(u, u), multiply(v, v)
    u4, v4 = multiply(u2, u2), multiply(v2, v2)
    eighths = multiply_add(u4, u4, multiply(v4, v4))
    for terms in (add(u, v), add(u2, v2), add(u4, v4), eighths):
        store(totals, at, add(load(totals, at), terms))
        at += LANES
    store(totals, at, larger(load(totals, at), larger(u2, v2)))


@kernel
def add_lanes(totals: Floats, sums: Floats) -> None:
    for k in range(len(sums)):
        own = load(totals, k * LANES)
        sums[k] = (
            sums[k] + lanes.total(own) if k % 5 < 4 else max(sums[k], lanes.largest(own) ** 0.5)
        )


@kernel
def _add_any_powers(
    scores: Floats, picks: Picks, width: int, weights: Floats, powers: Integers, sums: Floats
) -> None:
    """Work in float64, which high powers need."""
    # Entry 0 holds the largest absolute value, and entry γ the sum of the γ-th powers.
    (n_draws, n_variants), totals = weights.shape, np.empty(powers.max() + 1)
    for draw, k in np.ndindex(n_draws, width):
        totals[:] = 0
        for j in range(n_variants):
            u = 0.0
            for part in range(len(picks)):
                u += scores[picks[part][draw] + j * STRIP + k]
            term = u = u * weights[draw, j]
            totals[0] = max(totals[0], abs(u))
            for power in range(1, len(totals)):
                totals[power] += term
                term *= u
        for row, first in enumerate(powers):
            mean = totals[first]
            if first:
                mean = np.sign(mean) * (abs(mean) / n_variants) ** (1 / first)
            out = sums[draw, row]
            for column, second in enumerate(powers):
                out[column] = out[column] + mean**second if second else max(out[column], abs(mean))


@kernel
def shuffle_within(orders: Integers, starts: Integers, uniform: Floats) -> None:
    """Shuffle each row between each pair of neighbouring starts (Fisher and Yates)."""
    for row in range(len(orders)):
        order = orders[row]
        for group in range(len(starts) - 1):
            first = starts[group]
            for i in range(first + 1, starts[group + 1]):
                j = first + int(uniform[row, i] * (i - first + 1))
                order[i], order[j] = order[j], order[i]
