"""The working correlation between traits in the GEE tests (Liang and Zeger 1986)."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.design import nonzero_lengths

# Keeps a one-parameter structure invertible when the traits are copies of each other.
_MARGIN = 1e-6


def working_correlation(residuals: Floats, structure: str) -> Floats:
    """Estimate the (traits, traits) matrix from (samples, traits) residuals, 0 where missing.

    "exchangeable" takes the mean of all correlations, and "ar1" the mean of those of neighbours.

    Examples
    --------
    >>> residuals = np.array([[1.0, 1.0, 0.0], [-1.0, 0.0, 1.0], [0.0, -1.0, -1.0]])
    >>> working_correlation(residuals, "ar1")[0].round(2)
    array([1.  , 0.5 , 0.25])
    """
    size = residuals.shape[1]
    unit = residuals / nonzero_lengths(residuals)
    if structure == "unstructured":
        result = unit.T @ unit
        np.fill_diagonal(result, 1)
        return result
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return _parameter(unit, structure) ** (lags if structure == "ar1" else np.sign(lags))


def times_inverse(values: Floats, residuals: Floats, structure: str) -> Floats:
    """Multiply (..., traits) values by the inverse of the residuals' working correlation.

    Only "unstructured" forms the matrix. It takes the pseudo-inverse if that is singular.
    """
    size = residuals.shape[1]
    if structure == "independence" or size == 1:
        return values
    if structure == "unstructured":
        matrix = working_correlation(residuals, structure)
        return values @ np.linalg.pinv(matrix, rcond=1e-10, hermitian=True)
    r = _parameter(residuals / nonzero_lengths(residuals), structure)
    if structure == "exchangeable":
        return (values - values.sum(axis=-1, keepdims=True) * r / (1 + (size - 1) * r)) / (1 - r)
    result = values.copy()
    result[..., 1:-1] *= 1 + r * r
    result[..., 1:] -= r * values[..., :-1]
    result[..., :-1] -= r * values[..., 1:]
    return result / (1 - r * r)


def _parameter(unit: Floats, structure: str) -> float:
    size = unit.shape[1]
    if structure == "independence" or size == 1:
        return 0.0
    if structure == "ar1":
        mean, lowest = (unit[:, 1:] * unit[:, :-1]).sum() / (size - 1), -1.0
    else:
        all_pairs = np.square(unit.sum(axis=1)).sum() - np.square(unit).sum()
        mean, lowest = all_pairs / (size * (size - 1)), -1 / (size - 1)
    return float(np.clip(mean, lowest * (1 - _MARGIN), 1 - _MARGIN))
