"""A linear map of the traits, worked out one tile of columns at a time."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers

# A matrix cut along its columns. Its tiles may be read or computed on demand.
Tiles = Sequence[Floats]


class Mixture(Sequence[Floats]):
    """The tiles of X·A, for a matrix A that depends on X only through X'X.

    So X may be people's adjusted traits or any other factor of their covariance. A tile is computed
    when it is asked for, from a few tiles of `source` at a time.
    """

    def __init__(self, source: Tiles) -> None:
        self.source = source

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, number: Any) -> Any:
        return self.tile(range(len(self))[number])

    @abstractmethod
    def tile(self, number: int) -> Floats:
        """Return (rows, columns) in float32."""

    @abstractmethod
    def source_weights(self, loadings: Floats) -> Floats:
        """Map (columns, k) weights on these columns to the same combinations of `source`'s."""

    def source_scores(self, scores: Floats) -> Floats:
        """Share (columns,) scores out among `source`'s columns, keeping their sum of squares."""
        return scores


def trait_weights(panel: Tiles, loadings: Floats) -> Floats:
    """Return A·loadings as (traits, k), for a panel X·A and (its columns, k) loadings."""
    while isinstance(panel, Mixture):
        loadings = panel.source_weights(loadings)
        panel = panel.source
    return loadings


def trait_scores(panel: Tiles, scores: Floats) -> Floats:
    """Put a panel's scores down to the traits. A connectome's regions follow its edges."""
    while isinstance(panel, Mixture):
        scores = panel.source_scores(scores)
        panel = panel.source
    return scores


def winning_direction(panel: Tiles, scores: Floats, power: float) -> Floats:
    """Return the weights w on the traits along which a power of a panel's scores grows fastest.

    Parameters
    ----------
    panel
        X·A, or X itself.
    scores
        (columns,): V = A'U, which is the variant's residual times the panel.
    power
        γ. Then w = A·V^(γ-1), and for infinity the column of A with the largest |V|.

    Returns
    -------
    (traits,), of unit length and signed so that w'U > 0.
    """
    scores = scores.astype(float) / (np.abs(scores).max() or 1)
    if np.isinf(power):
        loadings = np.arange(len(scores)) == np.abs(scores).argmax()
    else:
        loadings = scores ** (power - 1)
    weights = trait_weights(panel, np.copysign(1, scores @ loadings) * loadings[:, None])[:, 0]
    return weights / (np.linalg.norm(weights) or 1)


def whole_rows(tiles: Tiles, rows: Integers) -> Floats:
    """Join some rows of every tile. Tiles on disk offer `rows`, which reads no others."""
    if isinstance(tiles, UnitColumns):
        return whole_rows(tiles.source, rows) * tiles.factors.astype(np.float32)
    read = getattr(tiles, "rows", lambda number, rows: (tiles[number], rows))
    return np.hstack([tile[at] for tile, at in (read(n, rows) for n in range(len(tiles)))])


def column_lengths(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns, dtype=float))


def reciprocal(lengths: Floats) -> Floats:
    return np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)


class UnitColumns(Mixture):
    """Columns of unit length, so that their products are correlations. Empty ones stay 0."""

    def __init__(self, source: Tiles) -> None:
        super().__init__(source)
        self._factors: dict[int, Floats] = {}

    def tile(self, number: int) -> Floats:
        columns = self.source[number]
        if number not in self._factors:
            self._factors[number] = reciprocal(column_lengths(columns))
        return (columns * self._factors[number].astype(columns.dtype)).astype(
            np.float32, copy=False
        )

    @property
    def factors(self) -> Floats:
        for number in set(range(len(self))) - set(self._factors):
            self.tile(number)
        return np.concatenate([self._factors[number] for number in range(len(self))])

    def source_weights(self, loadings: Floats) -> Floats:
        return self.factors[:, None] * loadings
