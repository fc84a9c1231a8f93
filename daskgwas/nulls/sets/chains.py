"""A set's permutation null, as multilevel splitting moves through it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.splitting.chains import reordering_null
from daskgwas.nulls.splitting.moves import Shuffles
from daskgwas.nulls.splitting.runs import MovingNull, States, Walk

# A walk holds a chain's scores and all the traits. Past these, each step computes scores afresh.
_MOST_SCORES, _MOST_TRAIT_VALUES = 2**23, 2**27


def moving_null(draws: SetDraws) -> MovingNull:
    n_samples, n_variants = draws.rows.shape
    width = draws.null.n_traits * min(2, len(draws.null.statistic.panels))
    if n_variants * width > _MOST_SCORES or n_samples * width > _MOST_TRAIT_VALUES:
        return reordering_null(draws.statistics, n_samples, draws.null.groups)
    return _MovingSet(draws, Shuffles(np.arange(n_samples, dtype=np.int32), draws.null.groups))


@dataclass(frozen=True)
class _MovingSet:
    draws: SetDraws
    moves: Shuffles

    @property
    def n_candidates(self) -> int:
        return len(self.draws.observed)

    def draw(self, n_draws: int, rng: np.random.Generator) -> Integers:
        return self.moves.draw(n_draws, rng)

    def statistics(self, states: Integers) -> Floats:
        return self.draws.statistics(states)

    def chains(self, starts: Integers, levels: Floats, rng: np.random.Generator) -> "_SetChains":
        return _SetChains(self, starts, levels)


@dataclass
class _SetChains:
    null: _MovingSet
    states: Integers
    levels: Floats

    def walk(self, n_stretches: int, n_steps: int, stride: float, rng: np.random.Generator) -> Walk:
        draws, moves, walks = self.null.draws, self.null.moves, []
        _, n_swaps = moves.sizes(stride)
        for start in self.states:
            swaps = moves.pairs(n_stretches * n_steps, n_swaps, rng)
            swaps = swaps.reshape(n_stretches, n_steps, n_swaps, 2)
            walks.append(
                draws.null.statistic.walk(draws.rows, draws.lengths, start, swaps, self.levels)
            )
        states, statistics, n_made = zip(*walks, strict=True)
        self.states = np.array([own[-1] for own in states])
        return Walk(_by_stretch(states), _by_stretch(statistics), np.array(n_made))


def _by_stretch(by_chain: Sequence[States]) -> States:
    return np.stack(by_chain, axis=1).reshape(-1, by_chain[0].shape[1])
