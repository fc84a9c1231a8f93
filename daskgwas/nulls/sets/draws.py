"""Null draws for a set of variants, whose residuals all move together.

A batch deals the residuals at random among a few parts of the samples, and shuffles each part
`side` times. Scores add over the parts, so `side` matrix products serve any choice of one shuffle
for each part, and every such choice is a uniform permutation. The batch takes `side`² choices that
form an orthogonal array: no two of them share more than one shuffle, which keeps their correlation
low and lets it be measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.schemes.base import NullScheme
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.statistics.set_powers import SetPowers, TraitPowers, padded

PARTS = 4
_LONGEST_SIDE = 31
_LARGEST_BATCH = 2**24  # residuals held at once
_CACHED_SCORES = 2**10  # rows of scores made at once


@cache
def crossing(side: int) -> Integers:
    """Return (parts, side²): the shuffle of each part that each draw takes. `side` must be odd."""
    a, b = np.divmod(np.arange(side**2), side)
    return np.stack([a, *((b + step * a) % side for step in range(PARTS - 1))])


def sample_order(n_samples: int, groups: Integers | None) -> Integers:
    """Order the samples by group and then at random, so that no part is unusual."""
    chance = np.random.default_rng(0).random(n_samples)
    return np.lexsort([chance] if groups is None else [chance, groups])


@dataclass(frozen=True)
class SetNull:
    """What the nulls of all sets share.

    Attributes
    ----------
    statistic
        Its traits and basis have their rows in `order`.
    order, groups
        The sample at each place, and its group of exchangeable places.
    """

    statistic: SetPowers
    n_traits: int
    order: Integers
    groups: Integers
    gaussian: bool
    residual_df: int

    @classmethod
    def of_panels(
        cls,
        panels: Sequence[TraitPowers],
        n_traits: int,
        basis: Floats,
        powers: tuple[float, ...],
        groups: Integers | None = None,
        scheme: NullScheme = STUDENTISED,
    ) -> Self:
        """Take panels as `SetPowers` does, with their rows already in `sample_order`."""
        order = sample_order(len(basis), groups)
        studentising = basis[order] if scheme.permutes and not scheme.as_published else basis[:, :0]
        statistic = SetPowers(panels, studentising.astype(np.float32, order="C"), powers)
        in_order = np.zeros(len(order), dtype=int) if groups is None else groups[order]
        residual_df = len(basis) - basis.shape[1]
        return cls(statistic, n_traits, order, in_order, not scheme.permutes, residual_df)

    @classmethod
    def of_traits(
        cls,
        traits: Floats,
        basis: Floats,
        powers: tuple[float, ...],
        groups: Integers | None = None,
        scheme: NullScheme = STUDENTISED,
    ) -> Self:
        """Take (samples, traits) that are orthogonal to the basis."""
        scaled = traits[sample_order(len(basis), groups)] / np.sqrt((traits**2).mean(axis=0).max())
        tile: Floats = scaled.astype(np.float32, order="C")
        panel = [tile], powers if traits.shape[1] > 1 else (1.0,)
        return cls.of_panels([panel], traits.shape[1], basis, powers, groups, scheme)

    @cached_property
    def group_starts(self) -> Integers:
        """Where each group starts, and then the number of places."""
        return np.append(np.unique(self.groups, return_index=True)[1], len(self.groups))

    @cached_property
    def part_starts(self) -> Integers:
        """Where each part starts, and then the number of places.

        No group smaller than a part is cut, since its shuffles could then be few or none.
        """
        even, groups = np.arange(1, PARTS) * len(self.groups) // PARTS, self.group_starts
        after = np.searchsorted(groups, even, side="right")
        is_small = groups[after] - groups[after - 1] < len(self.groups) / PARTS
        return np.r_[0, np.where(is_small, groups[after - 1], even), len(self.groups)]


class SetDraws:
    """One set's observed statistics and null draws.

    Parameters
    ----------
    unit
        (variants, samples): residuals of unit length.
    norms
        Their lengths before that. A variant keeps its length, and so its weight, in every draw.
    independent
        Give up the speed of crossed parts, so that even a few draws make an exact test.
    """

    def __init__(self, null: SetNull, unit: Floats, norms: Floats, independent: bool = False):
        self.null = null
        self.rows = padded(unit.T[null.order])
        self.lengths = (norms / norms.max()).astype(np.float32)
        # More shuffles than a part has samples would say little more about one deal.
        longest = min(_LONGEST_SIDE, _LARGEST_BATCH // unit.size, len(self.rows) // PARTS)
        self._longest_side = 1 if independent else longest

    @cached_property
    def observed(self) -> Floats:
        return self.statistics(np.arange(len(self.rows))[None])[0]

    def side_for(self, n_draws: float) -> int:
        """Return the longest side of a batch that has at most so many draws, or 1."""
        side = min(self._longest_side, int(n_draws**0.5))
        return max(1, side - 1 + side % 2)

    def statistics(self, orders: Integers) -> Floats:
        """Return (orders, candidates), where place i gets the residuals of place order[i]."""
        step = self._batches_at_once(1)
        parts = [orders[first : first + step, None] for first in range(0, len(orders), step)]
        return np.vstack([self._crossed(self.rows.take(part, axis=0)) for part in parts])

    def draw(self, rng: np.random.Generator, n_batches: int, side: int) -> Floats:
        """Return (n_batches * side², candidates), batch by batch."""
        step = self._batches_at_once(side)
        sizes = [min(step, n_batches - first) for first in range(0, n_batches, step)]
        return np.vstack([self._crossed(self._vectors(rng, size, side)) for size in sizes])

    def orders(self, rng: np.random.Generator, n_batches: int, side: int) -> Integers:
        """Return (batches, side, samples): orders whose parts may be crossed within a batch."""
        places = np.tile(np.arange(len(self.rows)), (n_batches, 1))
        orders = np.repeat(_shuffle_within(rng, places, self.null.group_starts), side, axis=0)
        if side > 1:
            _shuffle_within(rng, orders, np.union1d(self.null.group_starts, self.null.part_starts))
        return orders.reshape(n_batches, side, -1)

    def _batches_at_once(self, side: int) -> int:
        in_cache = min(_CACHED_SCORES // (side * self.rows.shape[1]), _CACHED_SCORES // side**2)
        return max(1, min(in_cache, _LARGEST_BATCH // (side * self.rows.size)))

    def _vectors(self, rng: np.random.Generator, n_batches: int, side: int) -> Floats:
        if not self.null.gaussian:
            return self.rows.take(self.orders(rng, n_batches, side), axis=0)
        shape = (n_batches, side, len(self.rows), len(self._covariance_root))
        return rng.standard_normal(shape, dtype=self.rows.dtype) @ self._covariance_root

    @cached_property
    def _covariance_root(self) -> Floats:
        return np.linalg.qr(self.rows, mode="r") / self.null.residual_df**0.5

    def _crossed(self, vectors: Floats) -> Floats:
        _, side, n_samples, _ = vectors.shape
        starts = self.null.part_starts if side > 1 else np.array([0, n_samples])
        picks = crossing(side)[: len(starts) - 1]
        return self.null.statistic.crossed(vectors, starts, picks, self.lengths)


def _shuffle_within(rng: np.random.Generator, orders: Integers, starts: Integers) -> Integers:
    from daskgwas.statistics.set_kernels import shuffle_within

    shuffle_within(orders, starts, rng.random(orders.shape))
    return orders
