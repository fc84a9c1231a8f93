"""Power sums over a set's variants and then over the traits.

For trait k, S_k is the signed γ1-th root of Σ_j U_jk^γ1, and the statistic is Σ_k S_k^γ2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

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
        from daskgwas.statistics.set_kernels import add_powers, variant_weights
        from daskgwas.statistics.set_products import STRIP

        (_, n_shuffles, _, n_variants), size = vectors.shape, len(self._computed)
        slots = picks + n_shuffles * np.arange(len(picks))[:, None]
        draws = vectors, starts, tuple(slots * n_variants * STRIP)
        weights = variant_weights(*draws, self.basis, lengths)
        sums = np.zeros((len(self.panels), *weights.shape[:2], size, size))
        for (tiles, _), own in zip(self.panels, sums, strict=True):
            for tile in tiles:
                add_powers(*draws, tile, weights, self._other_powers, own)
        return self._roots(np.moveaxis(sums, 0, 2))

    def walk(
        self, rows: Floats, lengths: Floats, start: Integers, swaps: Integers, levels: Floats
    ) -> tuple[Integers, Floats, int]:
        """Try each step's swaps of an order of `rows`, and make those that leave a candidate high.

        `rows` are `padded` unit residuals, and `swaps` are (stretches, steps, swaps, 2) places.
        Returns the order and the candidates after each stretch, and the number of steps made.
        """
        from daskgwas.statistics.set_walks import walk_chain

        (places, roots), size = self._places_and_roots, len(self._computed)
        of_sums = np.full((len(self.panels), 1, size, size), np.inf)
        of_sums.flat[places] = np.sign(levels) * np.abs(levels) ** (1 / roots)
        states, sums = np.tile(start, (len(swaps), 1)), np.empty((len(swaps), of_sums.size))
        fixed = rows, lengths, *self._side_by_side, self._other_powers
        n_made = walk_chain(*fixed, swaps, of_sums, states, sums)
        return states, self._roots(sums), n_made

    def _roots(self, sums: Floats) -> Floats:
        places, roots = self._places_and_roots
        flat = sums.reshape(-1, len(self.panels) * len(self._computed) ** 2)
        return (np.abs(flat[:, places]) ** roots).astype(np.float32)

    @cached_property
    def _side_by_side(self) -> tuple[Floats, Integers]:
        """The `columns` and `spans` of `walk_chain`."""
        from daskgwas.statistics.set_products import STRIP

        blocks, spans, first = [], [], 0
        for tiles in [[self.basis], *(list(tiles) for tiles, _ in self.panels)]:
            width = sum(tile.shape[1] for tile in tiles)
            blocks += [*tiles, np.zeros((len(self.basis), -width % STRIP), dtype=np.float32)]
            spans.append((first, first + width))
            first += width + -width % STRIP
        return np.ascontiguousarray(np.hstack(blocks)), np.array(spans)

    @cached_property
    def _other_powers(self) -> Integers | None:
        """Those computed, with 0 for infinity; or None, if they are the doubling ones."""
        return None if self._computed == SET_POWERS else power_codes(self._computed)

    @cached_property
    def _computed(self) -> tuple[float, ...]:
        wanted = {1.0, *self.powers}.union(*(powers for _, powers in self.panels))
        return SET_POWERS if wanted <= set(SET_POWERS) else tuple(sorted(wanted))

    @cached_property
    def _places_and_roots(self) -> tuple[Integers, Floats]:
        """Each candidate's place among flat (panels, powers, powers) sums, and its exponent."""
        places, roots, computed = [], [], self._computed
        for panel, (_, across) in enumerate(self.panels):
            for a, b in product(self.powers, across):
                row = panel * len(computed) + computed.index(a)
                places.append(row * len(computed) + computed.index(b))
                roots.append(1.0 if np.isinf(b) else 1 / b)
        return np.array(places), np.array(roots)
