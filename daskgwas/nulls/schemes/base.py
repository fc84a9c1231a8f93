"""What a null scheme is: it draws, says what it pools, and gives splitting its moves."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from daskgwas import plugins
from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, suggestion
from daskgwas.models.residuals import Residuals
from daskgwas.nulls import schemes
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes.rings import DRAWS_PER_DEAL
from daskgwas.nulls.splitting.runs import MovingNull

# Returns draws `start` to `start + count` as (count, samples).
Sampler = Callable[[int, int], Floats]


def stream_key(*parts: int | str) -> int:
    """Return a 64-bit key for a random stream, the same in every process."""
    text = "/".join(map(str, parts))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


@dataclass(frozen=True)
class Exchange:
    """What a null is made from.

    Attributes
    ----------
    members
        (variants, samples): the unit residuals that it stands for. Draws take each in turn.
    basis
        (samples, columns), orthonormal. The members and the panels are orthogonal to it.
    groups
        Samples are exchanged only inside their group.
    """

    members: Floats
    basis: Floats
    groups: Integers | None = None


class NullScheme(ABC):
    """A value of --null. A module of this package lists its own in `SCHEMES`.

    Attributes
    ----------
    permutes
        Whether it rearranges the people, and so can honour --permute-within.
    follows_variants
        Whether the null depends on the variant. If not, one serves them all.
    as_published
        A paper's procedure: no weights, pooling or splitting, and each variant on its own people.
    keeps_covariates
        Whether the panels keep the variance that is due to the covariates.
    """

    name: str
    summary: str
    permutes = follows_variants = as_published = keeps_covariates = False

    @property
    def follows_kurtosis(self) -> bool:
        """Whether its strata are steps of one scale, on which each variant has its own place.

        Only then may neighbouring strata share tail curves, and a lead gain from its own.
        """
        return self.follows_variants

    @abstractmethod
    def sampler(self, exchange: Exchange, key: int) -> Sampler:
        """Return the draws of the random stream `key`."""

    def draw(
        self, exchange: Exchange, panels: Sequence[Panel], key: int, start: int, stop: int
    ) -> Floats:
        """Return the candidates' statistics for a range of draws, as (draws, candidates)."""
        if not self.n_rings(exchange):
            return draw_statistics(self.sampler(exchange, key), panels, start, stop)
        batches = []
        for first in range(start, stop, DRAWS_PER_DEAL):
            rng = np.random.default_rng([key, first])
            nulls = self.moving(exchange, panels, rng.integers(2**31).item(), rng)
            states = nulls[0].draw(min(DRAWS_PER_DEAL, stop - first), rng)
            batches.append(np.hstack([null.statistics(states) for null in nulls], dtype=np.float32))
        return np.vstack(batches)

    def moving(
        self, exchange: Exchange, panels: Sequence[Panel], run: int, rng: np.random.Generator
    ) -> Sequence[MovingNull]:
        """Return each panel's null, as one run of splitting moves through it."""
        raise InputError(f"--null {self.name} has no splitting. Pass --refine 0 and --max-draws.")

    def strata(self, residuals: Residuals) -> Integers:
        """Number the variants so that those with one number may share a null."""
        return np.zeros(len(residuals.norm), dtype=np.int16)

    def n_rings(self, exchange: Exchange) -> int:
        """Return how many `rings` its `moving` nulls turn, or 0 if they move whole vectors."""
        return 0

    def label(self, pooled: bool) -> str:
        """Return what the `_null` column says of plain draws."""
        return self.name

    def doubts(self, n_samples: int, n_covariates: int) -> list[str]:
        """Return warnings about its level in a study of this shape."""
        return []

    def doubts_of_rare_alleles(self, fewest_alleles: float) -> list[str]:
        return []


@cache
def all_schemes() -> dict[str, NullScheme]:
    return plugins.entries("SCHEMES", schemes)


def find_scheme(name: str) -> NullScheme:
    if name not in (known := all_schemes()):
        raise InputError(
            f"--null is one of {', '.join(known)}, not {name!r}.{suggestion(name, known)}"
        )
    return known[name]


def draw_statistics(sampler: Sampler, panels: Sequence[Panel], start: int, stop: int) -> Floats:
    """Return the candidates' statistics for a range of draws, as (draws, candidates)."""
    first = sampler(start, min(512, stop - start))
    batch = 512 * int(np.clip(2**10 // first.shape[1], 1, 4))
    statistics = [candidate_statistics(first, panels)]
    for begin in range(start + len(first), stop, batch):
        statistics.append(candidate_statistics(sampler(begin, min(batch, stop - begin)), panels))
    return np.vstack(statistics)
