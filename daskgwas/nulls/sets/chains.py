"""A set's permutation null, as multilevel splitting moves through it."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.splitting.chains import reordering_null
from daskgwas.nulls.splitting.moves import Shuffles
from daskgwas.nulls.splitting.runs import MovingNull

# Up to this many scores in a chain, chains keep them. Otherwise each step computes them afresh.
_MOST_SCORES = 2**18
_CACHED_SCORES = 2**16


def moving_null(draws: SetDraws) -> MovingNull:
    n_samples, n_variants = draws.rows.shape
    statistic = draws.null.statistic
    if n_variants * statistic.n_traits * min(2, len(statistic.panels)) > _MOST_SCORES:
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


class _SetChains:
    """Chains that keep their scores, so that a step costs only the samples that it changes."""

    def __init__(self, null: _MovingSet, states: Integers, levels: Floats) -> None:
        self._null, self._levels, self.states = null, levels, states
        statistic, rows = null.draws.null.statistic, null.draws.rows
        self._columns = [statistic.basis, *(np.hstack(list(t)) for t, _ in statistic.panels)]
        self._scores = [
            np.stack([rows[order].T @ columns for order in states])[:, None]
            for columns in self._columns
        ]
        self.statistics = null.draws.statistics(states)

    def steps(self, count: int, stride: float, rng: np.random.Generator) -> Booleans:
        return np.array([self._step(stride, rng) for _ in range(count)])

    def _step(self, stride: float, rng: np.random.Generator) -> Booleans:
        subset, values = self._null.moves.propose(self.states, stride, rng)
        before, moved = self.states[:, subset], [columns[subset] for columns in self._columns]
        accepted = np.empty(len(values), dtype=bool)
        at_once = max(1, _CACHED_SCORES // self._scores[1][0].size)
        for first in range(0, len(values), at_once):
            chains = slice(first, first + at_once)
            accepted[chains] = self._try(chains, before[chains], values[chains], moved)
        self.states[:, subset] = np.where(accepted[:, None], values, before)
        return accepted

    def _try(
        self, chains: slice, before: Integers, after: Integers, moved: list[Floats]
    ) -> Booleans:
        from daskgwas.statistics.set_kernels import add_where

        draws = self._null.draws
        differences = (draws.rows[after] - draws.rows[before]).transpose(0, 2, 1)[:, None]
        on_basis, *on_panels = (
            (scores[chains], differences @ columns)
            for scores, columns in zip(self._scores, moved, strict=True)
        )
        in_one_piece = [[scores] for scores in on_panels]
        statistics = draws.null.statistic.of_scores(on_basis, in_one_piece, draws.lengths)
        accepted = np.asarray((statistics > self._levels).any(axis=1))
        np.copyto(self.statistics[chains], statistics, where=accepted[:, None])
        for scores in (on_basis, *on_panels):
            add_where(*scores, accepted)
        return accepted
