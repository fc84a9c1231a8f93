"""Multilevel splitting: a weighted sample of the null that reaches far into its tail.

One population serves all of a panel's candidate statistics. It is uniform over the draws in which
any candidate passes its level, and the levels rise together so that each stays equally rare. Chains
are few and long, and the states along them all count (Dau and Chopin 2022).
"""

import bisect
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from daskgwas.arrays import Booleans, Floats
from daskgwas.nulls.candidates import TIE_TOLERANCE

# -log10 of the smallest p-value that is resolved.
FLOOR = 30.0
# Of a full run's chains.
LIGHT_SHARE = 3 / 8

_SURVIVING_SHARE = 0.25
_FEWEST_CHAINS = 32
_STATES_PER_CHAIN = 12
_STEPS_PER_STATE = 4
_TARGET_ACCEPTANCE = 0.35

States = NDArray[Any]


class Chains(Protocol):
    """Markov chains that leave the null, cut down to the draws above some levels, unchanged."""

    @property
    def states(self) -> States:
        """(chains, samples). Later steps may overwrite it."""

    @property
    def statistics(self) -> Floats:
        """(chains, candidates), none negative."""

    def steps(self, count: int, stride: float, rng: np.random.Generator) -> Booleans:
        """Try moves of about `stride` samples, and return (count, chains): which were made.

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
    light: bool = False,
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
        light: bool = False,
    ) -> None:
        """`n_kept` states of each level are kept for `sample`. A `light` run has fewer chains."""
        self._null, self._rng, self._floor, self._n_kept = null, rng, floor, n_kept
        self._n_chains = _n_chains(null.n_candidates, light)
        self._levels = np.full(null.n_candidates, -1.0)
        self._shells: list[_Shell] = []
        self.mass = 1.0
        states = null.draw(self._n_chains * _STATES_PER_CHAIN, rng)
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
        states, statistics, acceptance = _advance(chains, self._stride, self._rng)
        change = np.clip(acceptance / _TARGET_ACCEPTANCE, 0.5, 1.5)
        self._stride = float(np.clip(self._stride * change, 0.05, self._longest_stride))
        self._raise_levels(states, statistics)

    def _raise_levels(self, states: States, statistics: Floats) -> None:
        self._levels = _next_levels(statistics, self._levels)
        survives = np.asarray((statistics > self._levels).any(axis=1))
        for inside in (~survives, survives):
            kept = states[self._pick(inside, self._n_kept)]
            own = statistics[inside].astype(np.float32)
            self._shells.append(_Shell(own, self.mass * inside.mean(), kept))
        self._starts: States = states[self._pick(survives, self._n_chains)]

    def _pick(self, among: Booleans, count: int) -> NDArray[np.intp]:
        """Pick draws at even intervals, chain by chain, which keeps the most lines of descent."""
        if not count or not among.any():
            return np.empty(0, dtype=np.intp)
        by_chain = np.arange(len(among)).reshape(-1, self._n_chains).T.ravel()
        eligible = by_chain[among[by_chain]]
        places = (np.arange(count) + self._rng.random()) * (len(eligible) / count)
        return eligible[np.minimum(places.astype(np.intp), len(eligible) - 1)]


def _n_chains(n_candidates: int, light: bool) -> int:
    """Candidates overlap, so the population need not grow in proportion to their number."""
    full = 32 * round(2 * n_candidates ** (1 / 3))
    return max(_FEWEST_CHAINS, int(full * LIGHT_SHARE)) if light else full


def _next_levels(statistics: Floats, levels: Floats) -> Floats:
    """Raise the levels so that as many draws pass each, and the chosen share passes any.

    A level never splits a tie.
    """
    from daskgwas.nulls.splitting.move_kernels import passing_share

    n_draws = len(statistics)
    by_candidate = np.ascontiguousarray(statistics.T)
    descending = np.sort(by_candidate, axis=1)[:, ::-1].astype(np.float64) * (1 + TIE_TOLERANCE)

    def passed_by(count: int) -> Floats:
        return np.maximum(levels, descending[:, count])

    def share(count: int) -> float:
        return passing_share(by_candidate, passed_by(count))

    count = bisect.bisect_right(range(n_draws - 1), _SURVIVING_SHARE, key=share) - 1
    # Where a large tie straddles the share, keep it for one more level if that is any progress.
    fewer, more = share(count), share(count + 1)
    if (fewer < _SURVIVING_SHARE / 2 and more < 0.9) or (fewer == 0 and more < 1):
        count += 1
    lowest = passed_by(count)
    next_draws = by_candidate.min(axis=1, where=by_candidate > lowest[:, None], initial=np.inf)
    gaps = np.where(np.isfinite(next_draws), next_draws * (1 - TIE_TOLERANCE) - lowest, 0).clip(0)
    # For one candidate the bottom of the gap is unbiased. For many that seldom pass together it
    # is the top: the bottom would make p-values 1% too small for each level.
    overlap = min(1.0, count / max(share(count) * n_draws, 1))
    return lowest + (1 - overlap) * gaps


def _advance(
    chains: Chains, stride: float, rng: np.random.Generator
) -> tuple[States, Floats, float]:
    """Return states along the chains, their statistics, and the share of moves accepted."""
    states = np.empty((_STATES_PER_CHAIN, *chains.states.shape), chains.states.dtype)
    statistics, accepted = [], []
    for block in states:
        accepted.append(chains.steps(_STEPS_PER_STATE, stride, rng))
        block[:] = chains.states
        statistics.append(np.array(chains.statistics))
    return states.reshape(-1, states.shape[2]), np.concatenate(statistics), float(np.mean(accepted))
