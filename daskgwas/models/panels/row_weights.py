"""A panel's own sample weights.

Whitening exposes differences in noise between sites that the weights of the traits miss.
"""

from collections.abc import Iterator

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.design import residualise
from daskgwas.models.panels.mixture import Tiles, column_lengths, reciprocal
from daskgwas.models.sample_weights import RowMoments, sample_weights

# With more traits than people, a sum of squares varies so little that every row must be even.
_PASSES_WITH_MANY_TRAITS = 8
_SAMPLED_VALUES = 2**21


def evened(panel: Tiles, basis: Floats, n_traits: int) -> Iterator[Floats]:
    """Yield the tiles of a panel of `n_traits` traits, with the noise of its rows evened out.

    They stay orthogonal to the basis, and keep their columns' lengths. Each is read many times.
    """
    weights = panel_weights(panel, basis, n_traits)
    return (_weighted(tile, weights, basis) for tile in panel)


def panel_weights(panel: Tiles, basis: Floats, n_traits: int) -> Floats:
    """Return what `evened` multiplies each row by."""
    weights, df = np.ones(len(basis)), len(basis) - basis.shape[1]
    n_sampled = max(128, _SAMPLED_VALUES // len(basis)) / len(panel)
    for _ in range(1 if n_traits < df else _PASSES_WITH_MANY_TRAITS):
        moments = (_moments(_weighted(tile, weights, basis), n_sampled) for tile in panel)
        weights = weights * sample_weights(moments, basis)
    return weights


def _weighted(columns: Floats, weights: Floats, basis: Floats) -> Floats:
    adjusted = residualise(columns * weights.astype(np.float32)[:, None], basis.astype(np.float32))
    return with_lengths_of(columns, adjusted)


def with_lengths_of(before: Floats, after: Floats) -> Floats:
    """Give weighted columns their former lengths, in place."""
    after *= (column_lengths(before) * reciprocal(column_lengths(after))).astype(np.float32)
    return after


def _moments(columns: Floats, n_sampled: float) -> RowMoments:
    """Unlike a trait, a column counts by its length, as it does in the statistics."""
    lengths = column_lengths(columns).astype(np.float32)
    used = np.flatnonzero(lengths)
    sampled = used[:: int(len(used) / n_sampled) + 1]
    return RowMoments(
        squares=column_lengths(columns.T) ** 2,
        counts=np.full(len(columns), float(len(used))),
        n_traits=len(used),
        sampled=columns[:, sampled] / lengths[sampled],
    )
