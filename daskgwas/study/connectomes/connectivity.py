"""From one person's time series or matrix to a symmetric matrix, NaN where it is unknown."""

import math

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError

FEWEST_TIME_POINTS = 3
_ROUNDING = 1.1e-4  # text often has four decimals


def usable_series(series: Floats) -> tuple[Booleans, Booleans]:
    """Find the usable time points and the covered regions of (time points, regions).

    A time point is censored if it is blank or zero throughout, or blank in a covered region.
    A region is uncovered if it is flat, or blank for half of the time.
    """
    present = np.isfinite(series)
    times = (present & (series != 0)).any(axis=1)
    covered = 2 * present[times].sum(axis=0) > times.sum()
    covered[covered] = _varies(series[np.ix_(times, covered)])
    times &= present[:, covered].all(axis=1)
    covered[covered] = _varies(series[np.ix_(times, covered)])
    return times, covered


def _varies(series: Floats) -> Booleans:
    top = np.fmax.reduce(series, axis=0, initial=-np.inf)
    bottom = np.fmin.reduce(series, axis=0, initial=np.inf)
    return top - bottom > 1e-12 * np.abs(top)


def correlation_matrix(series: Floats, measure: str) -> Floats:
    """Return the "pearson" or "partial" correlations of (time points, regions)."""
    times, covered = usable_series(series)
    standard = series[np.ix_(times, covered)]
    standard = (standard - standard.mean(axis=0)) / standard.std(axis=0)
    correlations = standard.T @ standard / len(standard)
    if measure == "partial":
        precision = np.linalg.inv(_ledoit_wolf(standard, correlations))
        scale = np.sqrt(np.diag(precision))
        correlations = -precision / np.outer(scale, scale)
    matrix = np.full((len(covered), len(covered)), np.nan)
    matrix[np.ix_(covered, covered)] = correlations
    return matrix


def _ledoit_wolf(standard: Floats, correlations: Floats) -> Floats:
    """Shrink towards the identity by the estimate of Ledoit and Wolf (2004)."""
    n_times, n_regions = standard.shape
    squares = np.sum(correlations**2)
    noise = (np.mean(np.sum(standard**2, axis=1) ** 2) - squares) / n_times
    distance = squares - n_regions
    shrinkage = max(noise / distance, 1e-9) if distance > max(noise, 0) else 1.0
    return (1 - shrinkage) * correlations + shrinkage * np.eye(n_regions)


def symmetric(matrix: Floats, average: bool = False) -> Floats:
    """Complete a matrix that holds one triangle. Average two that disagree, or refuse them."""
    rows, columns = np.triu_indices(len(matrix), 1)
    upper, lower = matrix[rows, columns], matrix[columns, rows]
    if _content(lower) < min(_content(upper), 2):
        edges = upper
    elif _content(upper) < min(_content(lower), 2):
        edges = lower
    elif average:
        edges = (upper + lower) / 2
    else:
        rounding = _ROUNDING * min(1, np.abs(upper[np.isfinite(upper)]).max(initial=0))
        differ = np.flatnonzero(~np.isclose(upper, lower, 1e-5, rounding, equal_nan=True))
        if len(differ):
            row, column = rows[differ[0]] + 1, columns[differ[0]] + 1
            raise InputError(
                f"the matrix is not symmetric: row {row}, column {column} is "
                f"{upper[differ[0]]:g}, and row {column}, column {row} is {lower[differ[0]]:g}. "
                "Pass --average-directions, or import directed connections with import-traits."
            )
        edges = upper
    completed = matrix.copy()
    completed[rows, columns] = completed[columns, rows] = edges
    return completed


def _content(triangle: Floats) -> int:
    """Return 0 if a triangle is blank, 1 if it has only zeros, and 2 if it has more."""
    present = triangle[~np.isnan(triangle)]
    return int(len(present) > 0) + int(present.any())


def regions_of_vector(length: int, with_diagonal: bool) -> int | None:
    """Return the size of the matrix whose triangle has this length, if there is one."""
    side = (1 + math.isqrt(1 + 8 * length)) // 2
    return side - with_diagonal if side * (side - 1) // 2 == length else None


def is_square(length: int) -> bool:
    return length > 1 and math.isqrt(length) ** 2 == length


def _triangle(n_regions: int, order: str, with_diagonal: bool) -> tuple[Integers, Integers]:
    # Of a symmetric matrix, one triangle by row is the other by column.
    offset = 0 if with_diagonal else 1
    if order in ("upper-by-row", "lower-by-column"):
        rows, columns = np.triu_indices(n_regions, offset)
    else:
        rows, columns = np.tril_indices(n_regions, -offset)
    return rows, columns


def matrix_from_vector(vector: Floats, order: str, with_diagonal: bool) -> Floats:
    """Unfold one triangle. The diagonal is NaN unless the vector has it."""
    n_regions = regions_of_vector(len(vector), with_diagonal)
    if n_regions is None:
        raise InputError(
            f"{len(vector):,} values are neither a whole matrix nor one triangle. If it is cut "
            "off, copy it again."
        )
    if not with_diagonal and n_regions > 4:
        # A triangle with its diagonal is as long as that of a matrix with one more region.
        rows, columns = _triangle(n_regions - 1, order, True)
        diagonal = vector[rows == columns]
        if diagonal[0] != 0 and (diagonal == diagonal[0]).all() and (vector % 1 > 0).any():
            raise InputError(
                f"the vector has {diagonal[0]:g} wherever a diagonal would be. "
                "Pass --with-diagonal."
            )
    rows, columns = _triangle(n_regions, order, with_diagonal)
    matrix = np.full((n_regions, n_regions), np.nan)
    matrix[rows, columns] = matrix[columns, rows] = vector
    return matrix


def apparent_values(matrix: Floats) -> str:
    """Say what a matrix seems to hold: "correlation", "z", "other", or "unclear"."""
    diagonal = np.diag(matrix)
    edges = matrix[~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)]
    if (edges == np.round(edges)).all() and (edges.any() or not diagonal.any()):
        return "other"
    if np.isinf(diagonal).any():
        return "z"
    if exceeds_one(matrix):
        return "z" if edges.min() < 0 else "other"
    # An uncovered region has a blank or zero on the diagonal.
    diagonal = diagonal[np.isfinite(diagonal) & (diagonal != 0)]
    return "correlation" if len(diagonal) and np.allclose(diagonal, 1, atol=1e-3) else "unclear"


def exceeds_one(matrix: Floats) -> bool:
    return bool((np.abs(np.triu(matrix, 1)) > 1 + _ROUNDING).any())


def blank_uncovered(matrix: Floats) -> Floats:
    """Make missing the regions whose correlations are all exactly zero."""
    present = np.isfinite(matrix) & (matrix != 0) & ~np.eye(len(matrix), dtype=bool)
    covered = present.any(axis=0)
    return np.where(np.outer(covered, covered), matrix, np.nan)
