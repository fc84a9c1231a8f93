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
        nobody = np.zeros(1, dtype=np.intp)
        self.statistics = self._try(nobody, states.take(nobody, axis=1))[0]

    def steps(self, count: int, stride: float, rng: np.random.Generator) -> Booleans:
        return np.array([self._step(stride, rng) for _ in range(count)])

    def _step(self, stride: float, rng: np.random.Generator) -> Booleans:
        from daskgwas.statistics.set_kernels import keep_changes

        subset, values = self._null.moves.propose(self.states, stride, rng)
        statistics, changes, moved = self._try(subset, values)
        accepted = np.asarray((statistics > self._levels).any(axis=1))
        for scores, columns in zip(self._scores, moved, strict=True):
            keep_changes(scores, changes, columns, accepted)
        self.statistics[accepted] = statistics[accepted]
        self.states[np.ix_(accepted, subset)] = values[accepted]
        return accepted

    def _try(self, subset: Integers, values: Integers) -> tuple[Floats, Floats, list[Floats]]:
        """Return the statistics after a move, and the two factors of its change to the scores."""
        from daskgwas.statistics.set_kernels import moved_rows

        draws = self._null.draws
        changes = moved_rows(draws.rows, self.states.take(subset, axis=1), values)
        moved = [columns[subset] for columns in self._columns]
        statistics = draws.null.statistic.changed(self._scores, changes, moved, draws.lengths)
        return statistics, changes, moved
