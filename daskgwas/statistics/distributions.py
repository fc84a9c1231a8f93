"""Tails of the classical distributions as -log10 p, accurate far below the smallest float.

Arguments broadcast, and NaN gives NaN.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from daskgwas.arrays import Floats

LOG_10 = math.log(10)

# Below this, SciPy's tails near underflow, and a continued fraction converges in a few terms.
_DEEP = 1e-200
_FRACTION_TERMS = 40


def normal_neglog10p(z: ArrayLike) -> Floats:
    """Two-sided tail of a standard normal."""
    return to_neglog10(scipy.special.log_ndtr(-np.abs(np.asarray(z, dtype=float))) + math.log(2))


def chi2_neglog10p(stat: ArrayLike, df: ArrayLike) -> Floats:
    """Upper tail of a chi-square. The degrees of freedom may be fractional.

    Examples
    --------
    >>> chi2_neglog10p([3.841, 5000], 1).round(2).tolist()
    [1.3, 1087.68]
    """
    return _tail(scipy.special.gammaincc, _deep_gamma, np.divide(df, 2), np.maximum(stat, 0) / 2)


def f_neglog10p(stat: ArrayLike, df1: ArrayLike, df2: ArrayLike) -> Floats:
    """Upper tail of an F distribution."""
    unexplained = np.divide(df2, np.add(df2, np.multiply(df1, stat, dtype=float)))
    return wilks_neglog10p(unexplained, df1, df2)


def t_neglog10p(t: ArrayLike, df: ArrayLike) -> Floats:
    """Two-sided tail of Student's t."""
    return f_neglog10p(np.square(t, dtype=float), 1, df)


def wilks_neglog10p(unexplained: ArrayLike, df1: ArrayLike, df2: ArrayLike) -> Floats:
    """The F test of a regression that leaves this fraction of a sum of squares unexplained."""
    fraction = np.clip(unexplained, np.finfo(float).tiny, 1)
    return _tail(scipy.special.betainc, _deep_beta, np.divide(df2, 2), np.divide(df1, 2), fraction)


def chi2_quantile(neglog10p: ArrayLike, df: ArrayLike) -> Floats:
    """Invert `chi2_neglog10p`."""
    log_p, shape = np.broadcast_arrays(np.multiply(neglog10p, -LOG_10), np.divide(df, 2))
    half = np.array(scipy.special.gammainccinv(shape, np.maximum(np.exp(log_p), _DEEP)))
    deep = log_p < math.log(_DEEP)
    if deep.any():
        a, x = shape[deep], half[deep]
        # Newton's method on the log tail, which is nearly linear out here.
        for _ in range(12):
            log_tail = _deep_gamma(a, x)
            log_density = (a - 1) * np.log(x) - x - scipy.special.gammaln(a)
            x = x + (log_tail - log_p[deep]) * np.exp(log_tail - log_density)
        half[deep] = x
    return 2 * half


def to_neglog10(log_p: ArrayLike) -> Floats:
    """Convert a natural logarithm, which rounding may have taken above 0."""
    return np.abs(np.minimum(log_p, 0)) / LOG_10


def _tail(
    plain: Callable[..., Floats], deep_log: Callable[..., Floats], *given: ArrayLike
) -> Floats:
    arguments = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in given))
    p = plain(*arguments)
    log_p = np.array(np.log(np.maximum(p, _DEEP)))
    deep = p < _DEEP
    if deep.any():
        log_p[deep] = deep_log(*(values[deep] for values in arguments))
    return to_neglog10(log_p)


def _deep_gamma(a: Floats, x: Floats) -> Floats:
    """Log of the upper incomplete gamma ratio, by Legendre's continued fraction (DLMF 8.9.2)."""
    x = np.minimum(x, 1e300)
    rest = np.zeros_like(x)
    for k in range(_FRACTION_TERMS, 0, -1):
        rest = k * (a - k) / (x + 2 * k + 1 - a + rest)
    return a * np.log(x) - x - scipy.special.gammaln(a) - np.log(x + 1 - a + rest)


def _deep_beta(a: Floats, b: Floats, x: Floats) -> Floats:
    """Log of the incomplete beta ratio, by its continued fraction (DLMF 8.17.22)."""
    rest = np.zeros_like(x)
    for k in range(_FRACTION_TERMS, -1, -1):
        even = (k + 1) * (b - k - 1) * x / ((a + 2 * k + 1) * (a + 2 * k + 2))
        odd = -(a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1))
        rest = odd / (1 + even / (1 + rest))
    return (
        a * np.log(x) + b * np.log1p(-x) - np.log(a) - scipy.special.betaln(a, b) - np.log1p(rest)
    )
