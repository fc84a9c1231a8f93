"""The tail of the largest of correlated normals, in absolute value.

Given what is left of the others after regressing them on Z_j, Z_j is the largest exactly when it
exceeds some c_j. So P(max |Z| > t) = 2·Σ_j E[Φ(-max(t, c_j))]. The expectation is taken over a
fixed set of points. The c_j do not depend on t, so one set gives the whole tail, and its relative
error shrinks as t grows.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from daskgwas.arrays import Floats
from daskgwas.models.fits.batched import factorise
from daskgwas.statistics.distributions import normal_neglog10p

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)
# With more normals than this, each point serves a rotating subset of them.
_LEADERS_PER_POINT = 16
# Keeps a singular correlation matrix factorable, and splits ties between duplicates.
_SHRINKAGE = 1e-8
_POINTS_FOR_CHANGES = 512
_POINTS_AT_ONCE = 4096


class MaxNormalTail:
    """The tail for one correlation matrix, which may be singular. Build once and call often."""

    def __init__(self, correlation: Floats, n_points: int | None = None) -> None:
        self._size = len(correlation)
        n_points = n_points or min(max(2**19 // self._size, 2**13), 2**16)
        self._correlation = correlation
        self._crossings = np.sort(_crossings(correlation, n_points))
        log_tails = scipy.special.log_ndtr(-self._crossings)
        self._log_beyond = np.append(np.logaddexp.accumulate(log_tails[::-1])[::-1], -np.inf)

    def neglog10p(self, largest: ArrayLike) -> Floats:
        """Return -log10 P(max |Z| > largest)."""
        largest = np.abs(np.asarray(largest, dtype=float))
        below = np.searchsorted(self._crossings, largest, side="right")
        beyond = np.exp(self._log_beyond[below] - scipy.special.log_ndtr(-largest))
        per_crossing = self._size / len(self._crossings)
        total = 2 * per_crossing * np.exp(self._log_beyond[0])
        return self._bounded(largest, _multiplier(largest, per_crossing * (below + beyond), total))

    def nearby_neglog10p(self, largest: Floats, correlations: Floats) -> Floats:
        """The same for (m,) statistics with their own (m, k, k) correlations, which are near ours.

        A few shared points measure how far each tail is from ours.
        """
        ours = _crossings(self._correlation, _POINTS_FOR_CHANGES)
        our_tails = scipy.special.ndtr(-ours)
        change = np.empty(len(largest))
        for row, (level, correlation) in enumerate(zip(largest, correlations, strict=True)):
            theirs = _crossings(correlation, _POINTS_FOR_CHANGES)
            change[row] = self._rough(level, scipy.special.ndtr(-theirs)) / self._rough(
                level, our_tails
            )
        return self._bounded(
            largest, change * 10 ** (normal_neglog10p(largest) - self.neglog10p(largest))
        )

    def _rough(self, level: float, tails: Floats) -> Floats:
        # Past 30 the tails would underflow, and the multiplier has all but stopped changing.
        level = min(level, 30.0)
        single = scipy.special.ndtr(-level)
        count = self._size * np.minimum(tails, single).mean() / single
        return _multiplier(level, count, 2 * self._size * float(tails.mean()))

    def _bounded(self, largest: Floats, multiplier: Floats) -> Floats:
        return np.maximum(normal_neglog10p(largest) - np.log10(multiplier.clip(1, self._size)), 0)


def max_normal_neglog10p(largest: ArrayLike, correlation: Floats, n_points: int = 2**12) -> Floats:
    """Return -log10 P(max |Z| > largest) for standard normals with this (k, k) correlation."""
    return MaxNormalTail(correlation, n_points).neglog10p(largest)


def _multiplier(largest: ArrayLike, count: Floats, total: float) -> Floats:
    """Return p over a single normal's p, corrected by the estimate at t = 0, which should be 1."""
    estimate = 2 * scipy.special.ndtr(np.negative(largest)) * count
    return count / (1 + estimate * (total - 1) / total)


def _crossings(correlation: Floats, n_points: int) -> Floats:
    from daskgwas.nulls.analytic.max_normal_kernels import crossings

    size = len(correlation)
    shrunk = (1 - _SHRINKAGE) * correlation.clip(-1, 1) + _SHRINKAGE * np.eye(size)
    factor = factorise(shrunk[None]).lower[0]
    pieces = []
    for start in range(0, n_points, _POINTS_AT_ONCE):
        points = _normal_points(size, start, min(start + _POINTS_AT_ONCE, n_points))
        pieces.append(crossings(factor @ points, shrunk, min(size, _LEADERS_PER_POINT)))
    return np.concatenate(pieces)


@lru_cache(maxsize=2)
def _normal_points(size: int, start: int, stop: int) -> Floats:
    """Return (size, points): a folded Richtmyer lattice in the first rows, then seeded draws."""
    steps = np.sqrt(_PRIMES[:size])
    lattice = np.abs(2 * (np.outer(steps, np.arange(start, stop) + 1) % 1) - 1)
    rest = np.random.default_rng(start).standard_normal((size - len(steps), stop - start))
    return np.vstack([scipy.special.ndtri(lattice), rest])
