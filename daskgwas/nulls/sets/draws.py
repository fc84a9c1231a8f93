"""Null draws for a set of variants, whose residuals all move together.

A batch deals the residuals at random between two halves of the samples, and shuffles each half
`side` times. Scores add over the halves, so the `side`² pairings cost `side` matrix products.
Every pairing is a uniform permutation. Those of one batch are correlated, and batches are
independent, which is how their error is measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.schemes.base import NullScheme
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.statistics.set_powers import SetPowers, TraitPowers, padded

_SIDE = 8
_LARGEST_BATCH = 2**24  # residuals held at once
_CACHED_SCORES = 2**10  # rows of scores made at once


def sample_order(n_samples: int, groups: Integers | None) -> Integers:
    """Order the samples by group and then at random, so that neither half is unusual."""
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
        statistic = SetPowers(panels, n_traits, studentising.astype(panels[0][0][0].dtype), powers)
        in_order = np.zeros(len(order), dtype=int) if groups is None else groups[order]
        return cls(statistic, order, in_order, not scheme.permutes, len(basis) - basis.shape[1])

    @classmethod
    def of_traits(
        cls,
        traits: Floats,
        basis: Floats,
        powers: tuple[float, ...],
        groups: Integers | None = None,
        scheme: NullScheme = STUDENTISED,
        dtype: type = np.float32,
    ) -> Self:
        """Take (samples, traits) that are orthogonal to the basis."""
        scaled = traits[sample_order(len(basis), groups)] / np.sqrt((traits**2).mean(axis=0).max())
        tile: Floats = padded(scaled).astype(dtype, order="C")
        panel = [tile], powers if traits.shape[1] > 1 else (1.0,)
        return cls.of_panels([panel], traits.shape[1], basis, powers, groups, scheme)

    @cached_property
    def group_starts(self) -> Integers:
        """Where each group starts, and then the number of places."""
        return np.append(np.unique(self.groups, return_index=True)[1], len(self.groups))


class SetDraws:
    """One set's observed statistics and null draws.

    Parameters
    ----------
    unit
        (variants, samples): residuals of unit length.
    norms
        Their lengths before that. A variant keeps its length, and so its weight, in every draw.
    independent
        Give up the speed of crossed halves, so that even a few draws make an exact test.
    """

    def __init__(self, null: SetNull, unit: Floats, norms: Floats, independent: bool = False):
        self.null = null
        self.rows = np.ascontiguousarray(unit.T[null.order], dtype=null.statistic.basis.dtype)
        self.lengths = norms / norms.max()
        self.side = 1 if independent else int(np.clip(_LARGEST_BATCH // unit.size, 1, _SIDE))

    @property
    def batch_size(self) -> int:
        return self.side**2

    @cached_property
    def observed(self) -> Floats:
        return self.statistics(np.arange(len(self.rows))[None])[0]

    def statistics(self, orders: Integers) -> Floats:
        """Return (orders, candidates), where place i gets the residuals of place order[i]."""
        step = self._batches_at_once(1)
        parts = [orders[first : first + step, None] for first in range(0, len(orders), step)]
        return np.vstack([self._crossed(self._gather(part)) for part in parts])

    def draw(self, rng: np.random.Generator, n_batches: int) -> Floats:
        """Return (n_batches * batch_size, candidates), batch by batch."""
        step = self._batches_at_once(self.side)
        sizes = [min(step, n_batches - first) for first in range(0, n_batches, step)]
        return np.vstack([self._crossed(self._vectors(rng, size)) for size in sizes])

    def shuffles(self, rng: np.random.Generator, n_orders: int) -> Integers:
        """Return independent permutations within the groups, as (orders, samples)."""
        places = np.tile(np.arange(len(self.rows)), (n_orders, 1))
        return _shuffle_within(rng, places, self.null.group_starts)

    def crossed_orders(self, rng: np.random.Generator, n_batches: int) -> Integers:
        """Return (batches, side, samples): orders whose halves may be paired within a batch."""
        orders = np.repeat(self.shuffles(rng, n_batches), self.side, axis=0)
        if self.side > 1:
            _shuffle_within(rng, orders, self._half_group_starts)
        return orders.reshape(n_batches, self.side, -1)

    @cached_property
    def _half_group_starts(self) -> Integers:
        return np.union1d(self.null.group_starts, [len(self.rows) // 2])

    def _batches_at_once(self, side: int) -> int:
        in_cache = _CACHED_SCORES // (side * self.rows.shape[1])
        return max(1, min(in_cache, _LARGEST_BATCH // (side * self.rows.size)))

    def _vectors(self, rng: np.random.Generator, n_batches: int) -> Floats:
        if not self.null.gaussian:
            return self._gather(self.crossed_orders(rng, n_batches))
        shape = (n_batches, len(self.rows), self.side, len(self._covariance_root))
        return rng.standard_normal(shape, dtype=self.rows.dtype) @ self._covariance_root

    @cached_property
    def _covariance_root(self) -> Floats:
        return np.linalg.qr(self.rows, mode="r") / self.null.residual_df**0.5

    def _gather(self, orders: Integers) -> Floats:
        from daskgwas.statistics.set_kernels import gather_rows

        n_batches, side, n_samples = orders.shape
        vectors = np.empty((n_batches, n_samples, side, self.rows.shape[1]), self.rows.dtype)
        gather_rows(self.rows, np.ascontiguousarray(orders), vectors)
        return vectors

    def _crossed(self, vectors: Floats) -> Floats:
        return self.null.statistic.crossed(vectors, self.lengths)


def _shuffle_within(rng: np.random.Generator, orders: Integers, starts: Integers) -> Integers:
    from daskgwas.statistics.set_kernels import shuffle_within

    shuffle_within(orders, starts, rng.random(orders.shape))
    return orders
