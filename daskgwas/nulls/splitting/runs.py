"""Multilevel splitting: a weighted sample of the null that reaches far into its tail.

One population serves all of a panel's candidate statistics. It is uniform over the draws in which
any candidate passes its level, and the levels rise together so that each stays equally rare. Chains
are few and long, and the states along them all count (Dau and Chopin 2022).
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from daskgwas.arrays import Booleans, Floats, Integers

# -log10 of the smallest p-value that is resolved.
FLOOR = 30.0
# Of a full run's chains.
LIGHT_SHARE = 3 / 8

_SURVIVING_SHARE = 0.25
_FEWEST_CHAINS = 32
_STATES_PER_CHAIN = 12
_STEPS_PER_STATE = 4
_TARGET_ACCEPTANCE = 0.45

States = NDArray[Any]
# The range of -log10 p in which a run's populations have fewer chains.
Light = tuple[float, float]
FULL, LIGHT = (0.0, 0.0), (0.0, np.inf)


class Walk(NamedTuple):
    """The states after each stretch of steps, as (stretches x chains, samples), stretch by stretch.

    `statistics` are their candidates, none negative, and `n_made` counts each chain's moves.
    """

    states: States
    statistics: Floats
    n_made: Integers


class Chains(Protocol):
    """Markov chains that leave the null, cut down to the draws above some levels, unchanged."""

    def walk(self, n_stretches: int, n_steps: int, stride: float, rng: np.random.Generator) -> Walk:
        """Try `n_steps` moves in each stretch, of about `stride` samples.

        A move is made where some candidate stays above its level.
        """


class MovingNull(Protocol):
    """A null distribution that can be drawn from and moved through."""

    @property
    def n_candidates(self) -> int: ...

    def draw(self, n_draws: int, rng: np.random.Generator) -> States:
        """Return independent draws as (draws, samples)."""

    def statistics(self, states: States) -> Floats:
        """Return (draws, candidates), none negative."""

    def chains(self, starts: States, levels: Floats, rng: np.random.Generator) -> Chains:
        """Start a chain from each state."""


@dataclass(frozen=True)
class SplitRun:
    """Draws whose weights sum to 1. The weight of those in any event estimates its probability.

    Attributes
    ----------
    statistics
        (draws, candidates), for one panel's candidates.
    first
        The place of its first candidate among those of all the panels.
    joint_statistics, joint_weights
        Where there are other panels: a few of the draws, with every panel's candidates.
    """

    statistics: Floats
    weights: Floats
    first: int = 0
    joint_statistics: Floats = field(default_factory=lambda: np.empty((0, 0)))
    joint_weights: Floats = field(default_factory=lambda: np.empty(0))


def split(
    null: MovingNull,
    targets: Floats,
    rng: np.random.Generator,
    floor: float = FLOOR,
    light: Light = FULL,
) -> SplitRun:
    """Split until the levels pass all of `targets`, reach the floor, or can rise no further.

    `targets` holds the observed statistics that need p-values, as (variants, candidates).
    """
    splitting = Splitting(null, rng, floor, light=light)
    splitting.pass_targets(targets)
    return SplitRun(*splitting.draws())


@dataclass(frozen=True)
class _Shell:
    """The draws of a population between two levels, their probability, and a few of them whole."""

    statistics: Floats
    mass: float
    sample: States


class Splitting:
    """One run in the making. Between levels it holds only the starts of its next chains.

    Attributes
    ----------
    mass
        The probability of the event that the latest population was drawn from.
    """

    def __init__(
        self,
        null: MovingNull,
        rng: np.random.Generator,
        floor: float,
        n_kept: int = 0,
        light: Light = FULL,
    ) -> None:
        """`n_kept` states of each level are kept for `sample`."""
        self._null, self._rng, self._floor, self._n_kept = null, rng, floor, n_kept
        self._light = light
        self._levels = np.full(null.n_candidates, -1.0)
        self._shells: list[_Shell] = []
        self.mass = 1.0
        states = null.draw(self._n_chains(self.mass) * _STATES_PER_CHAIN, rng)
        self._stride = self._longest_stride = max(8.0, states.shape[1] / 8)
        self._raise_levels(states, null.statistics(states))

    def pass_targets(self, targets: Floats) -> None:
        while self._can_rise and (targets > self._levels).any():
            self._rise()

    def pass_mass(self, mass: float) -> None:
        while self._can_rise and self.mass > mass:
            self._rise()

    def draws(self) -> tuple[Floats, Floats]:
        """Return the statistics of all the draws, and their weights."""
        return self._weighted([shell.statistics for shell in self._shells])

    def sample(self) -> tuple[States, Floats]:
        """Return the kept states, and weights with which they stand for all the draws."""
        return self._weighted([shell.sample for shell in self._shells])

    @property
    def _can_rise(self) -> bool:
        return self._shells[-1].mass >= 10**-self._floor

    def _weighted(self, parts: list[States]) -> tuple[States, Floats]:
        sizes = np.array([len(part) for part in parts])
        weights = [shell.mass for shell in self._shells] / np.maximum(sizes, 1)
        return np.concatenate(parts), np.repeat(weights, sizes)

    def _rise(self) -> None:
        # A new population takes the place of the survivors.
        self.mass = self._shells.pop().mass
        chains = self._null.chains(self._starts, self._levels, self._rng)
        walk = chains.walk(_STATES_PER_CHAIN, _STEPS_PER_STATE, self._stride, self._rng)
        acceptance = walk.n_made.sum() / (len(walk.states) * _STEPS_PER_STATE)
        change = min(max(acceptance / _TARGET_ACCEPTANCE, 0.5), 1.5)
        self._stride = min(max(self._stride * change, 0.05), self._longest_stride)
        self._raise_levels(walk.states, walk.statistics)

    def _raise_levels(self, states: States, statistics: Floats) -> None:
        from daskgwas.nulls.splitting.level_kernels import next_levels

        by_candidate = np.ascontiguousarray(statistics.T, dtype=np.float32)
        ascending = np.sort(by_candidate, axis=1)
        self._levels, survives = next_levels(
            by_candidate, ascending, self._levels, _SURVIVING_SHARE
        )
        for inside in (~survives, survives):
            own = statistics.compress(inside, axis=0).astype(np.float32, copy=False)
            kept = states[self._pick(inside, self._n_kept)]
            self._shells.append(_Shell(own, self.mass * len(own) / len(inside), kept))
        self._starts: States = states[self._pick(survives, self._n_chains(self._shells[-1].mass))]

    def _pick(self, among: Booleans, count: int) -> NDArray[np.intp]:
        """Pick draws at even intervals, chain by chain, which keeps the most lines of descent."""
        if not count or not among.any():
            return np.empty(0, dtype=np.intp)
        by_chain = np.arange(len(among)).reshape(_STATES_PER_CHAIN, -1).T.ravel()
        eligible = by_chain[among[by_chain]]
        places = (np.arange(count) + self._rng.random()) * (len(eligible) / count)
        return eligible.take(places.astype(np.intp), mode="clip")

    def _n_chains(self, mass: float) -> int:
        """Candidates overlap, so the population need not grow in proportion to their number."""
        full = 32 * round(2 * len(self._levels) ** (1 / 3))
        is_light = 10 ** -self._light[0] >= mass > 10 ** -self._light[1]
        return max(_FEWEST_CHAINS, int(full * LIGHT_SHARE)) if is_light else full
