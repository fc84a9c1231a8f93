"""The proportional odds fit of a block of variants, without a Hessian.

Covariates explain little of a genotype, so on an orthonormal basis the information is nearly what
it is without them: a multiple of the identity for the slopes. Quasi-Newton steps (Nocedal 1980)
start from that. Each needs the gradient alone, which is two thin products and one pass. The
likelihood is concave, so wherever the gradient vanishes is the fit that Newton's method finds.
"""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.thin import kernels
from daskgwas.models.thin.linear import LinearFit, fitted_tiles

# A fit ends once the residuals' z-scores with the covariates have a sum of squares below this.
_TOLERANCE = 1e-3
# Slow fits have uneven weights, under which the same gradient leaves a larger error.
_QUICK_PASSES, _SLOW_TOLERANCE = 5, 1e-5
_MOST_PASSES = 60
# The root mean square change in the log odds that one step may make.
_LONGEST_STEP = 1.0
# The log odds that stands for an absent genotype.
_NEVER = 45.0
_ABSENT_LEVEL = 1e-9


def pom_residuals(linear: LinearFit) -> tuple[Floats, Booleans]:
    """Return (variants, samples) residuals as `fit_pom` defines them, and which have converged."""
    counts, n_samples = linear.counts, len(linear.basis)
    converged = np.zeros(len(counts), dtype=bool)
    rows = np.flatnonzero(linear.trusted & ((counts > _ABSENT_LEVEL).sum(axis=1) > 1))
    theta, covariance, variance = _start(linear, rows)
    history: list[tuple[Floats, Floats]] = []
    step = previous = None
    for number in range(_MOST_PASSES):
        gradient, squares, furthest = _gradient(linear, rows, theta)
        distance = np.vecdot(gradient, _first_guess(gradient, covariance, variance))
        tolerance = _TOLERANCE if number < _QUICK_PASSES else _SLOW_TOLERANCE
        done = distance < tolerance * variance * squares / n_samples
        converged[rows[done & (furthest < kernels.FURTHEST)]] = True
        if step is not None and previous is not None:
            history.append((step, previous - gradient))
        if not (going := ~done & np.isfinite(distance)).any():
            break
        rows, theta, previous = rows[going], theta[going], gradient[going]
        covariance, variance = covariance[going], variance[going]
        history = [(moved[going], change[going]) for moved, change in history]
        step = _shortened(_direction(previous, history, covariance, variance), theta, n_samples)
        theta = theta + step
    return linear.centred, converged


def _start(linear: LinearFit, rows: Integers) -> tuple[Floats, Floats, Floats]:
    """Return parameters that match the linear fit, and their covariance without covariates.

    The parameters are two intercepts, and a slope for every column of the basis. The covariance
    is a (variants, 2, 2) for the intercepts, and one variance for all the slopes.
    """
    counts, n_samples = linear.counts[rows], len(linear.basis)
    n = counts.sum(axis=1)
    shares = counts / n[:, None]
    below, above = shares[:, :2].cumsum(axis=1), shares[:, :0:-1].cumsum(axis=1)[:, ::-1]
    spread = below * above
    # An intercept beside an absent genotype has no variance, so it stays where it is.
    free = spread > 0
    weight = np.divide(1, spread, out=np.zeros_like(spread), where=free)
    shared = below[:, 0] * above[:, 1]
    covariance = np.stack([spread[:, 0], shared, shared, spread[:, 1]], axis=1).reshape(-1, 2, 2)
    covariance *= weight[:, :, None] * weight[:, None, :]
    variance = n_samples / n / np.vecdot(spread, 1 - shares[:, ::-2])

    # The mean dosage falls by the sum of the spreads for each unit of log odds.
    size = np.sqrt(linear.explained[rows].clip(0) / n) / spread.sum(axis=1)
    length = np.minimum(1, _LONGEST_STEP / size.clip(1e-9))
    slopes = -linear.slopes[rows] * (length / spread.sum(axis=1))[:, None]
    with np.errstate(divide="ignore"):
        intercepts = np.log(below / above).clip(-_NEVER, _NEVER)
    # Log odds that vary between people pull the mean probability towards a half.
    intercepts += free * (below - 0.5) * ((size * length) ** 2)[:, None]
    return np.hstack([intercepts, slopes]), covariance / n[:, None, None], variance


def _gradient(linear: LinearFit, rows: Integers, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Write these variants' residuals. Return the gradient, Σ r² and the largest |Zδ|."""
    odds = np.exp(-theta[:, :2].clip(-_NEVER, _NEVER)).astype(np.float32)
    gradient, sums = np.zeros_like(theta), np.zeros((len(rows), 4))
    for some, samples, tile in fitted_tiles(theta[:, 2:], linear.basis):
        genotypes = linear.dosages, linear.heterozygote, rows[some], samples.start
        kernels.pom_pass(*genotypes, odds[some], tile, linear.centred, sums[some])
        gradient[some, 2:] -= tile @ linear.basis[samples]
    # Each heterozygote adds log(1 - exp(α0 - α1)) to the two logistic likelihoods.
    gap = (theta[:, 1] - theta[:, 0]).clip(1e-300, 80)
    gradient[:, :2] = sums[:, :2] + np.outer(linear.counts[rows, 1] / np.expm1(gap), [-1, 1])
    # The intercepts stand for the constant column.
    gradient[:, 2] = 0
    return gradient, sums[:, 2], sums[:, 3]


def _first_guess(gradient: Floats, covariance: Floats, variance: Floats) -> Floats:
    """Return the step that would be Newton's if the covariates explained nothing."""
    intercepts = np.vecdot(covariance, gradient[:, None, :2])
    return np.hstack([intercepts, variance[:, None] * gradient[:, 2:]])


def _direction(
    gradient: Floats, history: list[tuple[Floats, Floats]], covariance: Floats, variance: Floats
) -> Floats:
    """Correct the first guess by how the gradient fell along each earlier step."""
    rest, corrections = gradient.copy(), []
    for moved, change in reversed(history):
        curvature = np.vecdot(moved, change)[:, None]
        inverse = np.divide(1, curvature, out=np.zeros_like(curvature), where=curvature > 0)
        share = inverse * np.vecdot(moved, rest)[:, None]
        rest -= share * change
        corrections.append((moved, change, inverse, share))
    step = _first_guess(rest, covariance, variance)
    for moved, change, inverse, share in reversed(corrections):
        step += (share - inverse * np.vecdot(change, step)[:, None]) * moved
    return step


def _shortened(step: Floats, theta: Floats, n_samples: int) -> Floats:
    """Keep a step modest, and the intercepts in order."""
    size = np.linalg.norm(step[:, 2:], axis=1) / np.sqrt(n_samples)
    length = _LONGEST_STEP / np.maximum(size + np.abs(step[:, :2]).max(axis=1), _LONGEST_STEP)
    closing, gap = step[:, 0] - step[:, 1], theta[:, 1] - theta[:, 0]
    room = np.divide(gap / 2, closing, out=np.ones_like(gap), where=(closing > 0) & (gap > 0))
    return step * np.minimum(length, room)[:, None]
