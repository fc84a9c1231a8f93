"""Studentised permutation: shuffle a residual, project it off the covariates, and renormalise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.residuals import Residuals, normalise
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes import rings
from daskgwas.nulls.schemes.base import Exchange, NullScheme, Sampler
from daskgwas.nulls.splitting.chains import permutation_nulls
from daskgwas.nulls.splitting.moves import group_layout
from daskgwas.nulls.splitting.runs import MovingNull
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS
from daskgwas.nulls.tables.strata import effective_carriers, shape_strata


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
        return group_layout(
            np.zeros(self.members.shape[1], int) if self.groups is None else self.groups
        )


class PermutationScheme(NullScheme):
    name = "permutation"
    summary = "Studentised permutations, shared by variants of like shape"
    permutes = follows_variants = True

    def sampler(self, exchange: Exchange, key: int) -> Sampler:
        return Permutations(exchange.members, exchange.basis, exchange.groups, key)

    def n_rings(self, exchange: Exchange) -> int:
        """A ring without a rare variant's carrier would keep its people from carrying it."""
        carriers = effective_carriers(exchange.members).min()
        return (
            0 if exchange.groups is not None else rings.count_rings(len(exchange.basis), carriers)
        )

    def moving(
        self, exchange: Exchange, panels: Sequence[Panel], run: int, rng: np.random.Generator
    ) -> Sequence[MovingNull]:
        members, basis = exchange.members, exchange.basis
        if n_rings := self.n_rings(exchange):
            return rings.ring_nulls(members[run % len(members)], basis, panels, n_rings, rng)
        # Each of the first runs has its own share of the members, so their spread counts as error.
        own = members[run % min(FIRST_RUNS, len(members)) :: FIRST_RUNS]
        return permutation_nulls(own, panels, basis, exchange.groups)

    def strata(self, residuals: Residuals) -> Integers:
        return shape_strata(residuals.skewness, residuals.kurtosis)

    def label(self, pooled: bool) -> str:
        return "pooled" if pooled else "own"


STUDENTISED = PermutationScheme()
SCHEMES = [STUDENTISED]
