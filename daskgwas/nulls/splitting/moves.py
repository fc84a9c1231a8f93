"""Small random changes that leave a null unchanged.

All chains change the same few samples in a step, each in its own way, so that one small matrix
product updates every chain's scores. Chains that may also pair them alike halve that product.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.splitting.runs import States
from daskgwas.nulls.tables.strata import effective_carriers

_FEWEST_PAIRS, _STEPS_PLANNED = 3, 16
_LONG_STRIDE, _MANY_CARRIERS = 1 / 12, 20


class Moves(Protocol):
    def draw(self, n_draws: int, rng: np.random.Generator) -> States: ...

    def propose(
        self, states: States, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, States]:
        """Return a subset of the samples, and each chain's new values for it."""


@dataclass
class Subsets:
    """Deals out the samples a few at a time, each once in a pass."""

    n_samples: int
    _left: Integers = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    def deal(self, size: int, rng: np.random.Generator) -> Integers:
        if len(self._left) < size:
            self._left = rng.permutation(self.n_samples)
        subset, self._left = self._left[:size], self._left[size:]
        return subset


def group_layout(groups: Integers) -> tuple[Integers, Integers]:
    """List the samples group by group, with the place at which each one's group starts."""
    order = np.argsort(groups, kind="stable")
    firsts = np.searchsorted(groups[order], groups[order])
    return order.astype(np.uint32), firsts.astype(np.uint32)


class Shuffles:
    """Rearrangements of some values, within groups of samples if they are given.

    With several rows of values, the draws take each in turn. A move swaps random pairs.
    """

    def __init__(self, values: States, groups: Integers | None = None) -> None:
        self.values = np.ascontiguousarray(np.atleast_2d(values))
        labels = np.zeros(values.shape[-1]) if groups is None else groups
        self.groups = np.unique(labels, return_inverse=True)[1]
        self._layout = order, firsts = group_layout(self.groups)
        # In that order, every second sample of a group pairs with the one before it.
        self._seconds = np.flatnonzero((np.arange(len(order)) - firsts) % 2)
        self._planned: list[Integers] = []

    def draw(self, n_draws: int, rng: np.random.Generator) -> States:
        from daskgwas.nulls.schemes.permutation_kernels import shuffle_rows

        states = np.zeros((n_draws, len(self.groups)), dtype=self.values.dtype)
        shuffle_rows(self.values, *self._layout, rng.integers(2**64, dtype=np.uint64), 0, states)
        return states

    def propose(
        self, states: States, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, States]:
        from daskgwas.nulls.splitting.move_kernels import reflected_subset

        if not self._planned or len(self._planned[-1]) != 2 * self._n_pairs(stride):
            self._planned = list(self._subsets(_STEPS_PLANNED, stride, rng))
        subset = self._planned.pop()
        return subset, reflected_subset(states, subset, self.groups, rng.random(len(states)))

    def plan(self, n_steps: int, stride: float, rng: np.random.Generator) -> tuple[Integers, int]:
        """Return (steps, samples), and how many of their pairs a chain swaps if all pair alike."""
        if not self.may_pair_alike(stride):
            return self._subsets(n_steps, stride, rng), 0
        n_pairs, n_swaps = self.sizes(stride)
        return self.pairs(n_steps, n_pairs, rng).reshape(n_steps, -1), n_swaps

    def _subsets(self, n_steps: int, stride: float, rng: np.random.Generator) -> Integers:
        """Return (steps, samples), group by group, which each chain will pair in its own way."""
        subsets = self.pairs(n_steps, self._n_pairs(stride), rng).reshape(n_steps, -1)
        if not self.groups.any():
            return subsets
        return np.take_along_axis(subsets, np.argsort(self.groups[subsets], kind="stable"), axis=1)

    def _n_pairs(self, stride: float) -> int:
        return min(max(2, round(stride / 2)), max(1, len(self._seconds)))

    def may_pair_alike(self, stride: float) -> bool:
        """Say whether all chains may swap the same pairs of these unit residuals.

        With few carriers or short strides few swaps lead upward, and related chains would all miss
        them together.
        """
        is_long = stride >= len(self.groups) * _LONG_STRIDE
        return is_long and 1 / np.mean(1 / effective_carriers(self.values)) >= _MANY_CARRIERS

    def sizes(self, stride: float) -> tuple[int, int]:
        """Return how many pairs a step offers, and how many of them a chain swaps.

        Each chain swaps them in turn from a random one, so that equal chains soon part.
        """
        n_swaps = max(1, round(stride / 2))
        n_pairs = min(max(_FEWEST_PAIRS, n_swaps + 1), max(1, len(self._seconds)))
        return n_pairs, min(n_swaps, max(1, n_pairs - 1))

    def pairs(self, n_steps: int, n_pairs: int, rng: np.random.Generator) -> Integers:
        """Return (steps, pairs, 2) samples. None comes again until nearly all have come."""
        if not len(self._seconds):
            return np.zeros((n_steps, n_pairs, 2), dtype=np.intp)
        in_a_pass = len(self._seconds) // n_pairs
        passes = np.arange(-(-n_steps // in_a_pass))[:, None]
        orders = np.argsort(self.groups + rng.random((len(passes), len(self.groups))))
        seconds = rng.permuted(self._seconds + len(self.groups) * passes, axis=1)
        places = seconds[:, : in_a_pass * n_pairs].reshape(-1, n_pairs, 1)[:n_steps]
        return orders.take(places - np.arange(2))


class Jitters:
    """Independent normal values with one standard deviation."""

    def __init__(self, n_samples: int, deviation: float) -> None:
        self.n_samples = n_samples
        self.deviation = deviation
        self._subsets = Subsets(n_samples)

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        return self.deviation * rng.standard_normal((n_draws, self.n_samples), dtype=np.float32)

    def propose(
        self, states: Floats, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """Renew a subset of the samples in part, which is as far as renewing `stride` wholly."""
        subset = self._subsets.deal(max(8, round(2 * stride)), rng)
        kept = max(0.0, 1 - stride / len(subset))
        noise = rng.standard_normal((len(states), len(subset)), dtype=np.float32)
        spread = self.deviation * (1 - kept**2) ** 0.5
        return subset, kept * states.take(subset, axis=1) + spread * noise
