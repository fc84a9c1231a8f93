"""Small random changes that leave a null unchanged.

All chains change the same few samples in a step, each in its own way, so that one small matrix
product updates every chain's scores.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.splitting.runs import States


class Moves(Protocol):
    def draw(self, n_draws: int, rng: np.random.Generator) -> States: ...

    def propose(
        self, states: States, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, States]:
        """Return a subset of the samples, and each chain's new values for it."""


@dataclass
class Subsets:
    """Deals out the samples a few at a time, each once in a pass, with groups kept together."""

    groups: Integers
    _left: Integers = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    def deal(self, size: int, rng: np.random.Generator) -> Integers:
        if len(self._left) < size:
            order = rng.permutation(len(self.groups))
            if self.groups.any():
                places = rng.permutation(self.groups.max() + 1)[self.groups[order]]
                order = order[np.argsort(places, kind="stable")]
            self._left = order
        subset, self._left = self._left[:size], self._left[size:]
        return subset


class Shuffles:
    """Rearrangements of some values, within groups of samples if they are given.

    With several rows of values, the draws take each in turn.
    """

    def __init__(self, values: States, groups: Integers | None = None) -> None:
        self.values = np.atleast_2d(values)
        labels = np.zeros(values.shape[-1]) if groups is None else groups
        self.groups = np.unique(labels, return_inverse=True)[1]
        self._subsets = Subsets(self.groups)

    def draw(self, n_draws: int, rng: np.random.Generator) -> States:
        states = self.values[np.arange(n_draws) % len(self.values)]
        order = np.argsort(self.groups, kind="stable")
        for block in np.array_split(states, 1 + states.size // 2**22):
            block[:, order] = self._shuffled(block, order, rng)
        return states

    def propose(
        self, states: States, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, States]:
        subset = self._subsets.deal(_subset_size(stride), rng)
        return subset, self._shuffled(states, subset, rng)

    def plan(
        self, count: int, n_chains: int, stride: float, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """Return the subsets of several steps, and the random numbers that will shuffle them."""
        size = min(_subset_size(stride), len(self.groups))
        together = min(count, len(self.groups) // size)
        dealt = [self._subsets.deal(together * size, rng) for _ in range(-(-count // together))]
        subsets = np.concatenate(dealt).reshape(-1, size)[:count]
        return subsets, rng.random((count, n_chains, subsets.shape[1]))

    def _shuffled(self, states: States, subset: Integers, rng: np.random.Generator) -> States:
        from daskgwas.nulls.splitting.move_kernels import shuffled_subset

        return shuffled_subset(states, subset, self.groups, rng.random((len(states), len(subset))))


def _subset_size(stride: float) -> int:
    return max(3, round(stride))


class Jitters:
    """Independent normal values with one standard deviation."""

    def __init__(self, n_samples: int, deviation: float) -> None:
        self.n_samples = n_samples
        self.deviation = deviation
        self._subsets = Subsets(np.zeros(n_samples, dtype=np.intp))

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
