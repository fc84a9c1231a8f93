"""Draws from the null of the unit residuals, and their statistics."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.residuals import normalise
from daskgwas.nulls.candidates import Panel, candidate_statistics

# Returns draws `start` to `start + count` as (count, samples).
Sampler = Callable[[int, int], Floats]


def stream_key(*parts: int | str) -> int:
    """Return a 64-bit key for a random stream, the same in every process."""
    text = "/".join(map(str, parts))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


@dataclass(frozen=True)
class Permutations:
    """Permutations of the members' residuals, each member in turn.

    Attributes
    ----------
    members
        (members, samples), of unit length.
    basis
        Each draw is projected off this and given unit length again: it is studentised.
        With None it is left as it is.
    groups
        Samples are exchanged only inside their group.
    """

    members: Floats
    basis: Floats | None
    groups: Integers | None
    key: int

    def __call__(self, start: int, count: int) -> Floats:
        from daskgwas.nulls.schemes.permutation_kernels import shuffle_rows

        vectors = np.zeros((count, self.members.shape[1]), dtype=self.members.dtype)
        shuffle_rows(self.members, *self._layout, np.uint64(self.key), start, vectors)
        if self.basis is not None:
            normalise(vectors, self.basis)
        return vectors

    @cached_property
    def _layout(self) -> tuple[Integers, Integers]:
        groups = np.zeros(self.members.shape[1]) if self.groups is None else self.groups
        order = np.argsort(groups, kind="stable")
        firsts = np.searchsorted(groups[order], groups[order])
        return order.astype(np.uint32), firsts.astype(np.uint32)


@dataclass(frozen=True)
class GaussianDraws:
    """Vectors whose scores on adjusted traits X follow N(0, X'X / df)."""

    n_samples: int
    residual_df: int
    key: int

    def __call__(self, start: int, count: int) -> Floats:
        generator = np.random.default_rng([self.key, start])
        vectors = generator.standard_normal((count, self.n_samples), dtype=np.float32)
        return vectors * np.float32(self.residual_df**-0.5)


def draw_statistics(sampler: Sampler, panels: Sequence[Panel], start: int, stop: int) -> Floats:
    """Return the candidates' statistics for a range of draws, as (draws, candidates)."""
    first = sampler(start, min(512, stop - start))
    batch = 512 * int(np.clip(2**10 // first.shape[1], 1, 4))
    statistics = [candidate_statistics(first, panels)]
    for begin in range(start + len(first), stop, batch):
        statistics.append(candidate_statistics(sampler(begin, min(batch, stop - begin)), panels))
    return np.vstack(statistics)
