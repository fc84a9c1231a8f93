"""Tails of Q = Σ weight·χ² by inverting its moment generating function M.

P(Q > x) is the integral of M(s)·exp(-sx)/(2πis) along a contour that crosses the real axis between
the pole at 0 and the first branch point. The contour is a hyperbola through the saddlepoint, on
which nothing cancels and the trapezoid rule converges geometrically. The value at the saddlepoint
is factored out as a logarithm, so the relative error is the same at any depth.
"""

import cmath
import math

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.statistics.compiled import kernel

# The integrand decays along rays up to π/4 from the vertical. The contour takes the middle one.
_TILT = math.pi / 8
_STEP = 0.11
_UPRIGHT_STEP = 0.3
_NEGLIGIBLE = 1e-11


@kernel
def _saddlepoint(weights: Floats, x: float, low: float, high: float) -> tuple[float, float]:
    """Return the minimum of log M(s) - sx - log|s| between two bounds, and its width."""
    s, curvature = (low + high) / 2, 1.0
    for _ in range(200):
        slope, curvature = -x - 1 / s, 1 / (s * s)
        for weight in weights:
            term = weight / (1 - 2 * weight * s)
            slope += term
            curvature += 2 * term * term
        if slope * slope < 1e-4 * curvature:
            break
        if slope > 0:
            high = s
        else:
            low = s
        s -= slope / curvature
        if not low < s < high:
            s = (low + high) / 2
    return s, curvature**-0.5


@kernel
def _inverse_root(rates: Floats, offset: complex) -> complex:
    """Return Π (1 - rate·offset)^(-1/2), following the square root's branch along the contour."""
    product, factor = 1 + 0j, 1.0
    for rate in rates:
        before = product.imag
        product *= 1 - rate * offset
        # A term turns the product by less than π, clockwise if its rate is positive.
        if (before < 0) != (product.imag < 0) and (before < 0) == (rate > 0):
            factor = -factor
        size = abs(product.real) + abs(product.imag)
        if not 1e-100 < size < 1e100:
            product /= size
            factor /= math.sqrt(size)
    return factor / cmath.sqrt(product)


@kernel
def _integrate(weights: Floats, x: float, low: float, high: float) -> tuple[float, float]:
    """Return the log of the tail on the saddlepoint's side of x, and of the density at x."""
    saddle, width = _saddlepoint(weights, x, low, high)
    rates = np.empty(len(weights))
    log_peak = -saddle * x
    for j, weight in enumerate(weights):
        rates[j] = 2 * weight / (1 - 2 * weight * saddle)
        log_peak -= 0.5 * math.log1p(-2 * weight * saddle)
    # Only exp(-sx) gains from a tilt.
    tilt, step = (_TILT, _STEP) if x > 0 else (0.0, _UPRIGHT_STEP)
    across, up = width * math.sin(tilt), width * math.cos(tilt)
    tail, density = up / (2 * saddle), up / 2
    growth, power = math.exp(step), 1.0
    for _ in range(1000):
        power *= growth
        cosh, sinh = (power + 1 / power) / 2, (power - 1 / power) / 2
        offset = complex(across * (cosh - 1), up * sinh)
        term = _inverse_root(rates, offset) * cmath.exp(-x * offset)
        term *= complex(across * sinh, up * cosh)
        density += term.imag
        term /= saddle + offset
        tail += term.imag
        if abs(term.real) + abs(term.imag) < _NEGLIGIBLE * abs(tail):
            break
    log_peak += math.log(step / math.pi)
    return log_peak + math.log(abs(tail)), log_peak + math.log(abs(density))


@kernel
def log_tail_and_density(weights: Floats, x: float) -> tuple[float, float]:
    """Return log P(Q > x) and the log density at x, for weights that are not negative."""
    largest = float(weights.max())
    if not (largest > 0 and math.isfinite(x)):
        return math.nan, math.nan
    scaled, x = weights / largest, x / largest
    if x < 1e-30:
        return 0.0, math.nan
    if x > 1e13:
        # The saddlepoint is within rounding of the branch point, and this term is all that shows.
        return -x / 2, -x / 2 - math.log(2 * largest)
    if x >= scaled.sum():
        log_tail, log_density = _integrate(scaled, x, 0.0, 0.5)
    else:
        log_lower, log_density = _integrate(scaled, x, -(len(weights) / 2 + 1) / x, 0.0)
        log_tail = math.log1p(-math.exp(log_lower))
    return log_tail, log_density - math.log(largest)


@kernel
def log_tails(stats: Floats, weights: Floats) -> Floats:
    """Return log P(Q > stat). `weights` has one row, or one for each statistic."""
    result = np.empty(len(stats))
    for i in range(len(stats)):
        result[i] = log_tail_and_density(weights[i % len(weights)], stats[i])[0]
    return result


@kernel
def quantile(weights: Floats, log_p: float, start: float) -> float:
    """Solve log P(Q > x) = log_p by Newton's method."""
    x = start
    for _ in range(100):
        log_tail, log_density = log_tail_and_density(weights, x)
        x = max(x + (log_tail - log_p) * math.exp(log_tail - log_density), x / 4)
        if abs(log_tail - log_p) < 1e-3 * min(1.0, -log_p):
            break
    return x


@kernel
def log_mean_weight_tail(weights: Floats, level: float) -> float:
    """Return log P(Σ weight·χ² / Σ χ² > level)."""
    excess = weights - level
    complement = excess.sum() > 0
    if complement:
        excess = -excess
    largest = excess.max()
    log_tail = _integrate(excess / largest, 0.0, 0.0, 0.5)[0] if largest > 0 else -math.inf
    return math.log1p(-math.exp(log_tail)) if complement else log_tail
