"""Power sums over a set's variants and then over the traits.

For trait k, S_k is the signed γ1-th root of Σ_j U_jk^γ1, and the statistic is Σ_k S_k^γ2.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.power_sums import power_codes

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

        Parameters
        ----------
        vectors
            (batches, samples, side, variants) arrangements of unit residuals.
        lengths
            The weight of each variant, at most 1.

        Returns
        -------
        (batches * side², candidates): |statistic|^(1/γ2), with S_k divided by variants^(1/γ1).
        """
        from daskgwas.statistics import set_kernels

        weights, sums = self._blank(*_half_scores(vectors, self.basis), lengths)
        for panel, (tiles, _) in enumerate(self.panels):
            for left, right in _pieces(vectors, tiles):
                if len(powers := self._other_powers):
                    n_real = self._n_real(panel, left)
                    set_kernels.add_any_powers(left, right, weights, powers, n_real, sums[panel])
                else:
                    set_kernels.add_doubling_powers(left, right, weights, sums[panel])
        return self._roots(sums)

    def changed(
        self, scores: Sequence[Floats], changes: Floats, columns: Sequence[Floats], lengths: Floats
    ) -> Floats:
        """Return the statistics of `scores + changes @ columns`, as (chains, candidates).

        `scores` (chains, 1, variants, columns) and `columns` (places, columns) are each given for
        the basis and then for every panel. `changes` are (chains, variants, places).
        """
        from daskgwas.statistics import set_kernels

        moved = (changes.reshape(-1, changes.shape[2]) @ columns[0]).reshape(scores[0].shape)
        weights, sums = self._blank(scores[0], moved, lengths)
        for panel, (own, rows) in enumerate(zip(scores[1:], columns[1:], strict=True)):
            powers = self._other_powers, self._n_real(panel, own)
            set_kernels.add_changed_powers(own, changes, rows, weights, *powers, sums[panel])
        return self._roots(sums)

    def _blank(self, left: Floats, right: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Return the variants' weights, from their scores on the basis, and each panel's sums."""
        from daskgwas.statistics.set_kernels import studentise

        (n_batches, side, n_variants, _), size = left.shape, len(self._computed)
        weights = np.empty((n_batches, side, side, n_variants), dtype=self.basis.dtype)
        studentise(left, right, lengths, weights)
        return weights, np.zeros((len(self.panels), n_batches, side, side, size, size))

    def _n_real(self, panel: int, scores: Floats) -> int:
        # A further panel may have more columns than there are traits.
        return scores.shape[-1] if panel else self.n_traits

    def _roots(self, sums: Floats) -> Floats:
        flat = sums.reshape(len(sums), -1, len(self._computed) ** 2)
        panels = zip(flat, self._places_and_roots, strict=True)
        statistics = [np.abs(own[:, places]) ** roots for own, (places, roots) in panels]
        return np.hstack(statistics).astype(self.basis.dtype)

    @cached_property
    def _other_powers(self) -> Integers:
        """Those computed, with 0 for infinity; or none, if they are the doubling ones."""
        powers = () if self._computed == SET_POWERS else self._computed
        return power_codes(powers)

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
