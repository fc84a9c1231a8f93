"""The compiled search of `tates`.

With m_j the effective number of the j strongest traits, TATES needs the smallest p₍ⱼ₎ / m_j. Each
m_j costs an eigendecomposition, so keep an upper bound on every one, and compute only the most
promising until no bound can win.
"""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import kernel


@kernel
def effective_number(related: Floats, traits: Integers) -> tuple[float, float]:
    """Return Σ min(λ, 1) over these traits' eigenvalues λ, and how far the least is below 0."""
    matrix = np.empty((len(traits), len(traits)))
    for row, first in enumerate(traits):
        for column, second in enumerate(traits):
            matrix[row, column] = related[first, second]
    eigenvalues = np.linalg.eigvalsh(matrix)
    return np.minimum(eigenvalues, 1).sum(), max(-eigenvalues[0], 0.0)


@kernel
def _first_bounds(related: Floats, order: Integers, bounds: Floats) -> None:
    """The largest eigenvalue is at least the mean row sum, and never falls as traits are added."""
    off_diagonal = excess = 0.0
    for j, trait in enumerate(order):
        for earlier in order[:j]:
            off_diagonal += 2 * related[trait, earlier]
        excess = max(excess, off_diagonal / (j + 1))
        bounds[j] = j + 1 - excess


@kernel
def _tighten(bounds: Floats, known: int, number: float, deficit: float) -> None:
    """Eigenvalues interlace, so a further trait adds at most 1, and at least -deficit."""
    for j in range(len(bounds)):
        bounds[j] = min(bounds[j], number + (j - known if j > known else (known - j) * deficit))


@kernel
def _largest_term(
    related: Floats, order: Integers, ratios: Floats, total: float, deficit: float
) -> float:
    """Return the largest m_j·ratio_j, where a ratio is the smallest p-value over the j-th."""
    bounds = np.empty(len(order))
    _first_bounds(related, order, bounds)
    _tighten(bounds, len(order) - 1, total, deficit)
    best = max(1.0, total * ratios[-1])
    bounds[0] = bounds[-1] = 0
    while True:
        j = np.argmax(bounds * ratios)
        if not bounds[j] * ratios[j] > best:
            return best
        number, deficit = effective_number(related, order[: j + 1])
        best = max(best, number * ratios[j])
        _tighten(bounds, j, number, deficit)
        bounds[j] = 0


@kernel
def combine(
    neglog10p: Floats, orders: Integers, related: Floats, whole: tuple[float, float]
) -> Floats:
    """Return TATES's -log10 p. `orders` lists each row's traits from the strongest, NaN last.

    `related` has a matrix for each variant, or one for all. `whole` is the `effective_number` of
    all the traits where that is shared, and otherwise NaN.
    """
    result = np.full(len(neglog10p), np.nan)
    for variant, values in enumerate(neglog10p):
        order = orders[variant, : np.isfinite(values).sum()]
        if not len(order):
            continue
        matrix, (total, deficit) = related[variant % len(related)], whole
        if len(order) < len(values) or np.isnan(total):
            total, deficit = effective_number(matrix, order)
        strongest = values[order[0]]
        ratios = np.exp(np.log(10) * (values[order] - strongest))
        term = _largest_term(matrix, order, ratios, total, deficit)
        result[variant] = max(strongest + np.log10(term / total), 0.0)
    return result
