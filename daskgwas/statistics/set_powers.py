"""Power sums over a set's variants and then over the traits.

For trait k, S_k is the signed γ1-th root of Σ_j U_jk^γ1, and the statistic is Σ_k S_k^γ2.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product, repeat

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.power_sums import power_codes

SET_POWERS = (1.0, 2.0, 4.0, 8.0, np.inf)

# The C-ordered float32 (samples, columns) tiles of a panel, and the powers γ2 across its columns.
TraitPowers = tuple[Sequence[Floats], tuple[float, ...]]


def padded(residuals: Floats) -> Floats:
    """Add variants of zeros to (samples, variants), as the kernels take them."""
    from daskgwas.statistics.set_products import GROUP

    whole = np.pad(residuals, [(0, 0), (0, -residuals.shape[1] % GROUP)])
    return np.ascontiguousarray(whole, dtype=np.float32)


@dataclass(frozen=True)
class SetPowers:
    """The candidate statistics of any set against fixed traits.

    Attributes
    ----------
    panels
        The traits, and then any combinations of them. Their tiles are orthogonal to `basis`, and
        a panel's largest standard deviation is about 1.
    basis
        (samples, columns), orthonormal float32. Without columns, scores are not studentised.
    powers
        γ1. The candidates run by panel, then by γ1, then by γ2.
    """

    panels: Sequence[TraitPowers]
    basis: Floats
    powers: tuple[float, ...] = SET_POWERS

    @property
    def matrices(self) -> Iterator[Floats]:
        """The basis, and then every tile."""
        return chain([self.basis], *(tiles for tiles, _ in self.panels))

    def crossed(
        self, vectors: Floats, starts: Integers, picks: Integers, lengths: Floats
    ) -> Floats:
        """Return the statistics of draws that take each part of the samples from its own shuffle.

        Parameters
        ----------
        vectors
            (batches, shuffles, samples, variants) arrangements of `padded` unit residuals.
        starts
            Where each part starts, and then the number of samples.
        picks
            (parts, draws): the shuffle that each draw of a batch takes for each part.
        lengths
            The weight of each variant, at most 1.

        Returns
        -------
        (batches * draws, candidates): |statistic|^(1/γ2), with S_k divided by variants^(1/γ1).
        """
        nothing = np.empty((0, 0, 0, 0), dtype=np.float32)
        return self._statistics(
            vectors, starts, picks, zip(self.matrices, repeat(nothing)), lengths
        )

    def changed(
        self, changes: Floats, kept: Iterable[tuple[Floats, Floats]], lengths: Floats
    ) -> Floats:
        """Return (chains, candidates) after (chains, 1, places, variants) changes to the residuals.

        `kept` has each of `matrices` at those places, with the chains' scores on the whole of it.
        """
        starts, picks = np.array([0, changes.shape[2]]), np.zeros((1, 1), dtype=int)
        return self._statistics(changes, starts, picks, iter(kept), lengths)

    def _statistics(
        self,
        vectors: Floats,
        starts: Integers,
        picks: Integers,
        matrices: Iterator[tuple[Floats, Floats]],
        lengths: Floats,
    ) -> Floats:
        from daskgwas.statistics.set_kernels import add_powers, studentise
        from daskgwas.statistics.set_products import STRIP

        (_, n_shuffles, _, n_variants), size = vectors.shape, len(self._computed)
        slots = picks + n_shuffles * np.arange(len(picks))[:, None]
        draws = vectors, starts, tuple(slots * n_variants * STRIP)
        weights = studentise(*draws, *next(matrices), lengths)
        sums = np.zeros((len(self.panels), *weights.shape[:2], size, size))
        for (tiles, _), own in zip(self.panels, sums, strict=True):
            for tile, kept in islice(matrices, len(tiles)):
                add_powers(*draws, tile, kept, weights, self._other_powers, own)
        return self._roots(sums)

    def _roots(self, sums: Floats) -> Floats:
        flat = sums.reshape(len(sums), -1, len(self._computed) ** 2)
        panels = zip(flat, self._places_and_roots, strict=True)
        statistics = [np.abs(own[:, places]) ** roots for own, (places, roots) in panels]
        return np.hstack(statistics).astype(np.float32)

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
