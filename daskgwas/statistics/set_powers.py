"""Power sums over a set's variants and then over the traits.

For trait k, S_k is the signed γ1-th root of Σ_j U_jk^γ1, and the statistic is Σ_k S_k^γ2.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from daskgwas.arrays import Floats, Integers

SET_POWERS = (1.0, 2.0, 4.0, 8.0, np.inf)

# Scores are made for this many traits at a time, so that the sums read them from the cache.
_COLUMNS = 192
_LANES = 8

# The (samples, columns) tiles of a panel, and the powers γ2 across its columns.
TraitPowers = tuple[Sequence[Floats], tuple[float, ...]]


def padded(traits: Floats) -> Floats:
    """Add columns of zeros, which change no statistic and spare the loops a slow remainder."""
    lanes = _LANES if traits.shape[1] < 4 * _LANES else 4 * _LANES
    return np.pad(traits, [(0, 0), (0, -traits.shape[1] % lanes)])


@dataclass(frozen=True)
class SetPowers:
    """The candidate statistics of any set against fixed traits.

    Attributes
    ----------
    panels
        The traits, and then any combinations of them. Their tiles are `padded` and orthogonal to
        `basis`, and a panel's largest standard deviation is about 1.
    basis
        (samples, columns), orthonormal, in the traits' dtype. Without columns, scores are not
        studentised.
    powers
        γ1. The candidates run by panel, then by γ1, then by γ2.
    """

    panels: Sequence[TraitPowers]
    n_traits: int
    basis: Floats
    powers: tuple[float, ...] = SET_POWERS

    def crossed(self, vectors: Floats, lengths: Floats) -> Floats:
        """Return the statistics of every pairing of a first half of the samples with a second.

        `vectors` are (batches, samples, side, variants) arrangements of unit residuals.
        """
        scores = (_pieces(vectors, tiles) for tiles, _ in self.panels)
        return self.of_scores(_half_scores(vectors, self.basis), scores, lengths)

    def of_scores(
        self,
        on_basis: tuple[Floats, Floats],
        on_panels: Iterable[Iterable[tuple[Floats, Floats]]],
        lengths: Floats,
    ) -> Floats:
        """Return the statistics of every sum of a left part of the scores and a right part.

        Parameters
        ----------
        on_basis, on_panels
            Left and right parts, each (batches, side, variants, columns). A panel comes in pieces.
        lengths
            The weight of each variant, at most 1.

        Returns
        -------
        (batches * side², candidates): |statistic|^(1/γ2), with S_k divided by variants^(1/γ1).
        """
        from daskgwas.statistics import set_kernels

        n_batches, side, n_variants, _ = on_basis[0].shape
        weights = np.empty((n_batches, side, side, n_variants), dtype=self.basis.dtype)
        set_kernels.studentise(*on_basis, lengths, weights)
        size = len(self._computed)
        statistics: list[Floats] = []
        whole = np.array([0 if np.isinf(power) else int(power) for power in self._computed])
        for pieces, (places, roots) in zip(on_panels, self._places_and_roots, strict=True):
            sums = np.zeros((n_batches, side, side, size, size))
            for left, right in pieces:
                if self._computed == SET_POWERS:
                    set_kernels.add_doubling_powers(left, right, weights, sums)
                else:
                    # A further panel may have more columns than there are traits.
                    n_real = left.shape[-1] if statistics else self.n_traits
                    set_kernels.add_any_powers(left, right, weights, whole, n_real, sums)
            statistics.append(np.abs(sums.reshape(n_batches * side**2, -1)[:, places]) ** roots)
        return np.hstack(statistics).astype(self.basis.dtype)

    @cached_property
    def _computed(self) -> tuple[float, ...]:
        wanted = {1.0, *self.powers}.union(*(powers for _, powers in self.panels))
        return SET_POWERS if wanted <= set(SET_POWERS) else tuple(sorted(wanted))

    @cached_property
    def _places_and_roots(self) -> list[tuple[Integers, Floats]]:
        found, computed = [], self._computed
        for _, across in self.panels:
            pairs = list(product(self.powers, across))
            places = [computed.index(a) * len(computed) + computed.index(b) for a, b in pairs]
            roots = [1.0 if np.isinf(b) else 1 / b for _, b in pairs]
            found.append((np.array(places), np.array(roots)))
        return found


def _pieces(vectors: Floats, tiles: Sequence[Floats]) -> Iterator[tuple[Floats, Floats]]:
    for tile in tiles:
        for first in range(0, tile.shape[1], _COLUMNS):
            yield _half_scores(vectors, tile[:, first : first + _COLUMNS])


def _half_scores(vectors: Floats, columns: Floats) -> tuple[Floats, Floats]:
    n_batches, n_samples, side, n_variants = vectors.shape
    rows = vectors.reshape(n_batches, n_samples, -1).transpose(0, 2, 1)
    shape, half = (n_batches, side, n_variants, columns.shape[1]), n_samples // 2
    left, right = rows[:, :, :half] @ columns[:half], rows[:, :, half:] @ columns[half:]
    return left.reshape(shape), right.reshape(shape)
