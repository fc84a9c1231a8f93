"""Decorrelate a connectome's edges through its regions.

Two edges that share a region correlate about as their other two regions do. So the edges'
covariance is near C ⊗ C for one (regions, regions) matrix C, which a few people can estimate.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.panels.mixture import Mixture, Tiles, whole_rows

_ROUNDS = 6
_FITTING_RIDGE, _FINAL_RIDGE = 0.05, 0.01
_MATRIX_VALUES = 2**21


def complete_edges(regions: Integers | None) -> Integers | None:
    """Renumber (traits, 2) regions from 0, if the traits are all the edges among three or more."""
    if regions is None or (regions < 0).any():
        return None
    names, numbers = np.unique(regions, return_inverse=True)
    edges = np.sort(numbers.reshape(-1, 2), axis=1)
    n_pairs = len(names) * (len(names) - 1) // 2
    if len(names) < 3 or len(edges) != n_pairs:
        return None
    return edges if len(np.unique(edges[edges[:, 0] < edges[:, 1]], axis=0)) == n_pairs else None


class RegionWhitened(Mixture):
    """The upper triangle, with the diagonal, of W·M·W for each row of the source as a matrix M.

    W is C^(-power): 1/2 whitens, and 1 gives each edge's residual on all the others. The source
    has unit columns, and `edges` is from `complete_edges`.
    """

    def __init__(self, source: Tiles, edges: Integers, power: float) -> None:
        super().__init__(source)
        self._edges, self._power, self._n_regions = edges, power, int(edges.max()) + 1
        self._upper = np.triu_indices(self._n_regions)

    def tile(self, number: int) -> Floats:
        a, b = (np.array_split(side, len(self))[number] for side in self._upper)
        whitener = self._whitener.astype(np.float32)
        left, places = whitener[a[0] : a[-1] + 1], (a - a[0]) * self._n_regions + b
        products = (left @ matrices @ whitener for matrices in self._matrices())
        return np.vstack([each.reshape(len(each), -1).take(places, axis=1) for each in products])

    def source_weights(self, loadings: Floats) -> Floats:
        upper = np.zeros((loadings.shape[1], self._n_regions, self._n_regions))
        upper[:, *self._upper] = loadings.T
        full = self._whitener @ (upper + upper.transpose(0, 2, 1)) @ self._whitener
        return full[:, *self._edges.T].T

    def source_scores(self, scores: Floats) -> Floats:
        upper = np.zeros((self._n_regions, self._n_regions))
        upper[self._upper] = scores
        return np.concatenate([upper[*self._edges.T], upper.diagonal()])

    @cached_property
    def _whitener(self) -> Floats:
        identity = covariance = np.eye(self._n_regions)
        for _ in range(_ROUNDS):
            root = np.linalg.cholesky(np.linalg.inv(covariance + _FITTING_RIDGE * identity))
            covariance = np.zeros_like(identity)
            for matrices in self._matrices():
                stacked = (root.T.astype(np.float32) @ matrices).reshape(-1, self._n_regions)
                covariance += stacked.T @ stacked
            covariance *= self._n_regions / np.trace(covariance)
        variances, axes = np.linalg.eigh(covariance + _FINAL_RIDGE * identity)
        # Rounding keeps the columns of a region without any variance exactly 0.
        return ((axes * variances**-self._power) @ axes.T).round(10)

    def _matrices(self) -> Iterator[Floats]:
        """Yield a few rows at a time as symmetric (rows, regions, regions), with zero diagonals."""
        size, (a, b) = self._n_regions, self._edges.T
        places = np.zeros((size, size), dtype=np.intp)
        places[a, b] = places[b, a] = np.arange(len(a))
        step = max(1, _MATRIX_VALUES // size**2)
        for rows in np.split(np.arange(self._n_rows), range(step, self._n_rows, step)):
            matrices = (
                whole_rows(self.source, rows).take(places, axis=1).astype(np.float32, copy=False)
            )
            matrices[:, np.arange(size), np.arange(size)] = 0
            yield matrices

    @cached_property
    def _n_rows(self) -> int:
        return len(self.source[0])
