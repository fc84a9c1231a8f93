"""Compiled passes over the scores of a set of variants.

Scores arrive in two parts, `left` and `right`, each (batches, side, variants, columns). Draw
(a, b) of a batch has the scores left[a] + right[b], so `side` products give `side`² draws.
"""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.compiled import kernel, larger

# A permuted variant that the covariates explain this well scores nothing.
_SMALLEST_SHARE = 1e-5


@kernel
def studentise(left: Floats, right: Floats, lengths: Floats, weights: Floats) -> None:
    """Fill (batches, side, side, variants) weights from unit residuals' scores on the basis."""
    n_batches, side, n_variants, n_columns = left.shape
    for batch in range(n_batches):
        for a in range(side):
            for b in range(side):
                for j in range(n_variants):
                    kept = 1.0
                    for column in range(n_columns):
                        kept -= (left[batch, a, j, column] + right[batch, b, j, column]) ** 2
                    left_over = kept > _SMALLEST_SHARE
                    weights[batch, a, b, j] = lengths[j] / np.sqrt(kept) if left_over else 0.0


@kernel
def add_doubling_powers(left: Floats, right: Floats, weights: Floats, sums: Floats) -> None:
    """Add to (batches, side, side, 5, 5) sums for the powers 1, 2, 4, 8 and infinity."""
    n_batches, side, _, n_traits = left.shape
    means = np.empty((5, n_traits), dtype=left.dtype)
    for batch in range(n_batches):
        for a in range(side):
            for b in range(side):
                _doubling_means(left[batch, a], right[batch, b], weights[batch, a, b], means)
                for power in range(5):
                    _add_doubling_sums(means[power], sums[batch, a, b, power])


@kernel
def _doubling_means(left: Floats, right: Floats, weights: Floats, means: Floats) -> None:
    """Take power means over variants. Unlike sums, they keep eighth powers within float32."""
    n_variants, n_traits = left.shape
    zero, share = left.dtype.type(0), left.dtype.type(1 / n_variants)
    means[:] = 0
    m1, m2, m4, m8, top = means[0], means[1], means[2], means[3], means[4]
    # Three variants at a time, so that the totals are loaded and stored less often.
    for first in range(0, n_variants, 3):
        second, third = min(first + 1, n_variants - 1), min(first + 2, n_variants - 1)
        weight_u = weights[first]
        weight_v = weights[second] if second > first else zero
        weight_w = weights[third] if third > second else zero
        for k in range(n_traits):
            u = (left[first, k] + right[first, k]) * weight_u
            v = (left[second, k] + right[second, k]) * weight_v
            w = (left[third, k] + right[third, k]) * weight_w
            m1[k] += u + v + w
            u, v, w = u * u, v * v, w * w
            m2[k] += u + v + w
            top[k] = larger(larger(u, v), larger(w, top[k]))
            u, v, w = u * u, v * v, w * w
            m4[k] += u + v + w
            m8[k] += u * u + v * v + w * w
    for k in range(n_traits):
        m1[k] *= share
        m2[k] = np.sqrt(m2[k] * share)
        m4[k] = np.sqrt(np.sqrt(m4[k] * share))
        m8[k] = np.sqrt(np.sqrt(np.sqrt(m8[k] * share)))
        top[k] = np.sqrt(top[k])


@kernel
def _add_doubling_sums(means: Floats, sums: Floats) -> None:
    s1 = s2 = s4 = s8 = top = means.dtype.type(0)
    for k in range(len(means)):
        term = means[k]
        s1 += term
        top = larger(top, abs(term))
        term *= term
        s2 += term
        term *= term
        s4 += term
        s8 += term * term
    sums[0] += s1
    sums[1] += s2
    sums[2] += s4
    sums[3] += s8
    sums[4] = max(sums[4], top)


@kernel
def add_any_powers(
    left: Floats, right: Floats, weights: Floats, powers: Integers, n_real: int, sums: Floats
) -> None:
    """Add to (batches, side, side, powers, powers) sums in float64. 0 stands for infinity.

    Columns past `n_real` are padding.
    """
    n_batches, side, n_variants, n_traits = left.shape
    # Entry 0 holds the largest absolute value, and entry γ the sum of the γ-th powers.
    totals = np.empty(powers.max() + 1)
    for batch, a, b, k in np.ndindex(n_batches, side, side, min(n_traits, n_real)):
        totals[:] = 0
        for j in range(n_variants):
            u = np.float64(left[batch, a, j, k] + right[batch, b, j, k]) * weights[batch, a, b, j]
            totals[0] = max(totals[0], abs(u))
            term = u
            for power in range(1, len(totals)):
                totals[power] += term
                term *= u
        for row, first in enumerate(powers):
            mean = totals[first]
            if first:
                mean = np.sign(mean) * (abs(mean) / n_variants) ** (1 / first)
            out = sums[batch, a, b, row]
            for column, second in enumerate(powers):
                out[column] = out[column] + mean**second if second else max(out[column], abs(mean))


@kernel
def gather_rows(rows: Floats, orders: Integers, out: Floats) -> None:
    """Set out[batch, i, a] to rows[orders[batch, a, i]]."""
    n_batches, side, n_samples = orders.shape
    for batch in range(n_batches):
        for i in range(n_samples):
            for a in range(side):
                source, target = rows[orders[batch, a, i]], out[batch, i, a]
                for j in range(len(source)):
                    target[j] = source[j]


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


@kernel
def moved_rows(rows: Floats, before: Integers, after: Integers) -> Floats:
    """Return rows[after] - rows[before] as (chains, variants, places)."""
    n_chains, n_places = before.shape
    changes = np.empty((n_chains, rows.shape[1], n_places), dtype=rows.dtype)
    for chain in range(n_chains):
        for place in range(n_places):
            old, new = rows[before[chain, place]], rows[after[chain, place]]
            for j in range(len(old)):
                changes[chain, j, place] = new[j] - old[j]
    return changes


@kernel
def add_changed_powers(
    scores: Floats,
    changes: Floats,
    columns: Floats,
    weights: Floats,
    powers: Integers,
    n_real: int,
    sums: Floats,
) -> None:
    """Add the powers of each chain's `scores + changes @ columns`, which stay in the cache.

    Without `powers` they are the doubling ones.
    """
    right = np.empty((1, *scores.shape[1:]), dtype=scores.dtype)
    for chain in range(len(scores)):
        np.dot(changes[chain], columns, right[0, 0])
        own = slice(chain, chain + 1)
        if len(powers):
            add_any_powers(scores[own], right, weights[own], powers, n_real, sums[own])
        else:
            add_doubling_powers(scores[own], right, weights[own], sums[own])


@kernel
def keep_changes(scores: Floats, changes: Floats, columns: Floats, chosen: Booleans) -> None:
    """Add `changes @ columns` to the chosen chains' scores."""
    change = np.empty(scores.shape[2:], dtype=scores.dtype)
    for chain in np.flatnonzero(chosen):
        target, source = scores[chain].ravel(), np.dot(changes[chain], columns, change).ravel()
        for k in range(len(target)):
            target[k] += source[k]
