"""Linear algebra on stacks of small matrices, one for each variant."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers

# A column is redundant when the earlier ones leave less than this share of its sum of squares.
REDUNDANT = 1e-10
_RIDGE = 1e-12
_LARGEST_PAIR_TABLE = 2**22


@dataclass(frozen=True)
class Factors:
    """Cholesky factors L of (m, k, k) positive semi-definite matrices A, in their order.

    A redundant row and column of A is skipped, as though it were absent.
    """

    lower: Floats
    kept: Booleans

    @property
    def rank(self) -> Integers:
        return self.kept.sum(axis=1)

    def whiten(self, right: Floats) -> Floats:
        """Return L⁻¹·right for (m, k) or (m, k, r), with zeros in the skipped rows."""
        return self._substitute(right, back=False)

    def solve(self, right: Floats) -> Floats:
        """Return A⁻¹·right, likewise."""
        return self._substitute(right, back=True)

    def quadratic_form(self, vectors: Floats) -> Floats:
        return sum_of_squares(self.whiten(vectors))

    def _substitute(self, right: Floats, back: bool) -> Floats:
        from daskgwas.models.fits.batched_kernels import substitute

        result = np.array(right, dtype=float, order="C")
        substitute(self.lower, result if result.ndim == 3 else result[:, :, None], back)
        return result


def factorise(matrices: Floats, floor: Floats | float | None = None) -> Factors:
    """Factor a stack, skipping pivots at or below `floor`: by default, tiny beside the diagonal."""
    from daskgwas.models.fits.batched_kernels import cholesky

    lower = np.array(matrices, dtype=float, order="C")
    floors = np.empty(lower.shape[:2])
    floors[:] = REDUNDANT * diagonals(lower) if floor is None else floor
    cholesky(lower, floors)
    return Factors(lower, diagonals(lower) > 0)


def factorise_information(matrices: Floats, n_tested: int = 0) -> Factors:
    """Factor the information of columns of like scale. Only the last `n_tested` can be redundant.

    Separation leaves eigenvalues of every size down to rounding, which no test of pivots sorts
    out. A ridge on the other columns, too slight to move a regular fit, keeps the factors stable.
    """
    ridged = np.array(matrices, dtype=float)
    nuisance = np.arange(ridged.shape[1] - n_tested)
    largest = diagonals(ridged).max(axis=1, keepdims=True)
    ridged[:, nuisance, nuisance] += _RIDGE * largest
    floors = np.repeat(REDUNDANT * largest, ridged.shape[1], axis=1)
    floors[:, nuisance] = 0
    return factorise(ridged, floors)


class Columns:
    """(samples, k) columns that every variant shares, and weighs in its own way."""

    def __init__(self, values: Floats) -> None:
        self.values = np.ascontiguousarray(values)
        self.count = values.shape[1]

    def grams(self, weights: Floats) -> Floats:
        """Return C'·diag(w)·C for each row w of (m, samples) weights, which are not negative."""
        if self.values.size * self.count / 2 > _LARGEST_PAIR_TABLE:
            result = np.empty((len(weights), self.count, self.count))
            for row, roots in enumerate(np.sqrt(np.maximum(weights, 0))):
                weighted = self.values * roots[:, None]
                result[row] = weighted.T @ weighted
            return result
        products, position = self._pairs
        return (weights @ products)[:, position]

    @cached_property
    def _pairs(self) -> tuple[Floats, Integers]:
        """Products of every two columns, which turn a stack of Grams into one matrix product."""
        first, second = np.triu_indices(self.count)
        position = np.empty((self.count, self.count), dtype=np.intp)
        position[first, second] = position[second, first] = np.arange(len(first))
        return self.values[:, first] * self.values[:, second], position


def diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def sum_of_squares(values: Floats) -> Floats:
    """Sum over the last axis."""
    return np.einsum("...i,...i->...", values, values)


def to_correlations(covariances: Floats) -> Floats:
    """Scale matrices to a unit diagonal. A row with no variance is uncorrelated with the rest."""
    variances = diagonals(covariances)
    scales = np.where(variances > 0, variances, np.inf) ** -0.5
    result = covariances * scales[..., :, None] * scales[..., None, :]
    index = np.arange(variances.shape[-1])
    result[..., index, index] = 1
    return result


def in_chunks(rows: Integers, row_size: int, budget: int) -> Iterator[Integers]:
    """Split rows so that a chunk holds about `budget` numbers, at `row_size` for each row."""
    step = max(1, budget // max(1, row_size))
    return (rows[start : start + step] for start in range(0, len(rows), step))
