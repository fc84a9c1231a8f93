"""The tail of a weighted sum of chi-squares, each with one degree of freedom.

`stat` is (m,) or a number. `weights` is (k,), or (m, k) to give each statistic its own; zeros are
allowed, so rows may be padded, and the slightly negative eigenvalues of rounding count as zero.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from daskgwas.arrays import Floats
from daskgwas.statistics.distributions import chi2_neglog10p, chi2_quantile, to_neglog10


def weighted_chi2_neglog10p(stat: ArrayLike, weights: ArrayLike) -> Floats:
    """Return -log10 P(Σ weight·χ² > stat), with a relative error in p below 1e-7 at any depth."""
    from daskgwas.nulls.analytic.weighted_chi2_kernels import log_tails

    weights = np.maximum(np.asarray(weights, dtype=float), 0)
    shape = np.broadcast_shapes(np.shape(stat), weights.shape[:-1])
    if weights.ndim > 1:
        weights = np.broadcast_to(weights, (*shape, weights.shape[-1]))
    stats = np.array(np.broadcast_to(stat, shape), dtype=float).ravel()
    rows = np.array(weights.reshape(-1, weights.shape[-1]), order="C")
    return to_neglog10(log_tails(stats, rows).reshape(shape))


def three_moment_neglog10p(stat: ArrayLike, weights: ArrayLike) -> Floats:
    """The papers' approximation: the scaled and shifted chi-square with the same three moments.

    It is too small in the far tail, by a factor that grows without limit.
    """
    scale, shift, df = _three_moments(weights)
    return chi2_neglog10p((np.asarray(stat) - shift) / scale, df)


def three_moment_quantile(neglog10p: ArrayLike, weights: ArrayLike) -> Floats:
    """Invert `three_moment_neglog10p`."""
    scale, shift, df = _three_moments(weights)
    return scale * chi2_quantile(neglog10p, df) + shift


def saddlepoint_neglog10p(stat: ArrayLike, weights: ArrayLike) -> Floats:
    """Kuonen's (1999) approximation, on which the USAT program falls back. Good to about 10%."""
    positive = np.maximum(np.asarray(weights, dtype=float), 0)
    largest = positive.max(axis=-1)
    scaled, x = positive / largest[..., None], np.maximum(stat / largest, 1e-12)
    # Bisect on log(1 - 2s), for the s at which the tilted distribution has its mean at x.
    low, high = -np.log(x), np.log1p(scaled.shape[-1] / x)
    for _ in range(52):
        middle = (low + high) / 2
        rest = 1 + scaled * np.expm1(middle)[..., None]
        too_far = (scaled / rest).sum(axis=-1) > x
        low, high = np.where(too_far, middle, low), np.where(too_far, high, middle)
    s = -np.expm1(middle) / 2
    w = np.sign(s) * np.sqrt(np.abs(2 * s * x + np.log(rest).sum(axis=-1)))
    variance = 2 * np.square(scaled / rest).sum(axis=-1)
    with np.errstate(all="ignore"):
        correction = np.log(s * np.sqrt(variance) / w) / w
    at_the_mean = 8 * (scaled**3).sum(axis=-1) / (6 * variance**1.5)
    z = w + np.where(np.abs(w) < 1e-3, at_the_mean, correction)
    return to_neglog10(scipy.special.log_ndtr(-z))


def _three_moments(weights: ArrayLike) -> tuple[Floats, Floats, Floats]:
    positive = np.maximum(np.asarray(weights, dtype=float), 0)
    first, second, third = ((positive**power).sum(axis=-1) for power in (1, 2, 3))
    scale = third / second
    return scale, first - second / scale, second / scale**2
