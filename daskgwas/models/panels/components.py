"""Principal components, scaled so that the sum of their squared scores is U'R⁻¹U, regularised."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.panels.mixture import Mixture, Tiles, column_lengths

# Smaller eigenvalues, relative to the largest, are the rounding of collinear traits.
_SMALLEST_EIGENVALUE = 1e-9

# From R's eigenvalues in descending order, and its number of columns, to those to divide by.
Regulariser = Callable[[Floats, int], Floats]


def ridge(df: float, eigenvalues: Floats, n_columns: int) -> Floats:
    """R + (q/df)·I."""
    return eigenvalues + n_columns / df


def eigenvalue_floor(df: float, eigenvalues: Floats, n_columns: int) -> Floats:
    """MOSTest's: raise the eigenvalues below the k-th to it, for k = min(q, df/5)."""
    return np.maximum(eigenvalues, eigenvalues[np.clip(int(df / 5), 1, len(eigenvalues)) - 1])


class Components(Mixture):
    """One tile with a column for each direction that the source spans: at most min(rows, q).

    With B = E·diag(√e)·V', it is E·diag(√(e / regularised e)). The source has unit columns.
    """

    def __init__(self, source: Tiles, regulariser: Regulariser) -> None:
        super().__init__(source)
        self._regulariser = regulariser

    def __len__(self) -> int:
        return 1

    def tile(self, number: int) -> Floats:
        return self._decomposition[0].astype(np.float32)

    def source_weights(self, loadings: Floats) -> Floats:
        columns, eigenvalues = self._decomposition
        over_rows = columns @ (loadings / eigenvalues[:, None])
        return np.vstack([tile.T @ over_rows for tile in self.source])

    def source_scores(self, scores: Floats) -> Floats:
        """Rotate back by V, which gives R^(-1/2)·U, regularised."""
        columns, eigenvalues = self._decomposition
        loadings = scores * np.sqrt(eigenvalues) / column_lengths(columns)
        return self.source_weights(loadings[:, None])[:, 0]

    @cached_property
    def _decomposition(self) -> tuple[Floats, Floats]:
        """Decompose B'B or BB', whichever is smaller. The second is summed over the tiles."""
        held: list[Floats] = []
        products: Floats | None = None
        n_columns = 0
        for tile in self.source:
            held.append(tile[:, tile.any(axis=0)].astype(float))
            n_columns += held[-1].shape[1]
            if n_columns > len(tile):
                columns, held = np.hstack(held), []
                products = columns @ columns.T + (0 if products is None else products)
        if products is None:
            columns = np.hstack(held)
            eigenvalues, axes = _leading(columns.T @ columns)
            components: Floats = columns @ axes
        else:
            eigenvalues, axes = _leading(products)
            components = axes * np.sqrt(eigenvalues)
        return components / np.sqrt(self._regulariser(eigenvalues, n_columns)), eigenvalues


def _leading(products: Floats) -> tuple[Floats, Floats]:
    eigenvalues, axes = np.linalg.eigh(products)
    kept = np.flatnonzero(eigenvalues > _SMALLEST_EIGENVALUE * eigenvalues[-1])[::-1]
    return eigenvalues[kept], axes[:, kept]
