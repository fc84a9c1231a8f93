"""The compiled loops of batched fits. LAPACK has no Cholesky that skips a pivot in place."""

import math

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import kernel

# With fewer right sides than this, it is quicker to take them one at a time.
_NARROW = 8


@kernel
def fill_missing(dosages: Floats, filled: Floats) -> tuple[Integers, Floats]:
    """Copy with 0 for NaN. Return each row's number of those, and its sum of squares."""
    n_missing, squares = np.empty(len(dosages), dtype=np.int64), np.empty(len(dosages))
    for row in range(len(dosages)):
        count, total = 0, 0.0
        for column in range(dosages.shape[1]):
            value = np.float64(dosages[row, column])
            count += value != value
            known = value if value == value else 0.0
            filled[row, column] = known
            total += known * known
        n_missing[row], squares[row] = count, total
    return n_missing, squares


@kernel
def residual_rows(
    values: Floats, rows: Integers, coefficients: Floats, basis_rows: Floats, out: Floats
) -> None:
    """Fill `out` with `values[rows] - coefficients @ basis_rows`, with no large temporary."""
    for place, row in enumerate(rows):
        for sample in range(out.shape[1]):
            out[place, sample] = values[row, sample]
        for column in range(len(basis_rows)):
            coefficient = coefficients[place, column]
            for sample in range(out.shape[1]):
                out[place, sample] -= coefficient * basis_rows[column, sample]


@kernel
def cholesky(matrices: Floats, floors: Floats) -> None:
    """Overwrite each matrix with its lower factor, which is zero in a skipped row and column."""
    size = matrices.shape[1]
    for index in range(len(matrices)):
        a = matrices[index]
        for i in range(size):
            for j in range(i + 1):
                rest = a[i, j]
                for k in range(j):
                    rest -= a[i, k] * a[j, k]
                if j < i:
                    a[i, j] = rest / a[j, j] if a[j, j] > 0 else 0.0
                    a[j, i] = 0.0
                elif rest > floors[index, i] and rest > 0:
                    a[i, i] = math.sqrt(rest)
                else:
                    for k in range(i + 1):
                        a[i, k] = 0.0


@kernel
def _substitute_column(lower: Floats, x: Floats, column: int, back: bool) -> None:
    size = len(lower)
    for i in range(size):
        rest = x[i, column]
        for j in range(i):
            rest -= lower[i, j] * x[j, column]
        x[i, column] = rest / lower[i, i] if lower[i, i] > 0 else 0.0
    for i in range(size - 1 if back else -1, -1, -1):
        value = x[i, column] / lower[i, i] if lower[i, i] > 0 else 0.0
        x[i, column] = value
        for j in range(i):
            x[j, column] -= lower[i, j] * value


@kernel
def substitute(factors: Floats, right: Floats, back: bool) -> None:
    """Solve with L in place, and then with L' if `back`. One factor may serve every right side."""
    _, size, width = right.shape
    for index in range(len(right)):
        lower, x = factors[index % len(factors)], right[index]
        if width < _NARROW:
            for column in range(width):
                _substitute_column(lower, x, column, back)
            continue
        for i in range(size):
            for j in range(i):
                for column in range(width):
                    x[i, column] -= lower[i, j] * x[j, column]
            inverse = 1 / lower[i, i] if lower[i, i] > 0 else 0.0
            for column in range(width):
                x[i, column] *= inverse
        for i in range(size - 1 if back else -1, -1, -1):
            inverse = 1 / lower[i, i] if lower[i, i] > 0 else 0.0
            for column in range(width):
                x[i, column] *= inverse
            for j in range(i):
                for column in range(width):
                    x[j, column] -= lower[i, j] * x[i, column]
