"""A set's permutation null, as multilevel splitting moves through it."""

import math
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.splitting.chains import SteppingChains, reordering_null
from daskgwas.nulls.splitting.moves import Shuffles
from daskgwas.nulls.splitting.runs import MovingNull

# Up to this many scores in a chain, chains keep them. Otherwise each step computes them afresh.
_MOST_SCORES = 2**18


def moving_null(draws: SetDraws) -> MovingNull:
    n_samples, n_variants = draws.rows.shape
    if n_variants * draws.null.n_traits * min(2, len(draws.null.statistic.panels)) > _MOST_SCORES:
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


class _SetChains(SteppingChains):
    """Chains that keep their scores, so that a step costs only the samples that it changes."""

    def __init__(self, null: _MovingSet, states: Integers, levels: Floats) -> None:
        from daskgwas.statistics.set_products import STRIP, aligned, keep_changes

        self._null, self._levels, self.states = null, levels, states
        rows, self._kept = null.draws.rows, []
        for matrix in null.draws.null.statistic.matrices:
            shape = -(-matrix.shape[1] // STRIP), len(states), rows.shape[1], STRIP
            scores = aligned(math.prod(shape)).reshape(shape)
            for chain, order in enumerate(states):
                keep_changes(rows[order][None, None], matrix, scores, np.array([chain]))
            self._kept.append((matrix, scores))
        nobody = np.zeros(1, dtype=np.intp)
        self.statistics = self._try(nobody, states.take(nobody, axis=1))[0]

    def step(self, stride: float, rng: np.random.Generator) -> Booleans:
        from daskgwas.statistics.set_products import keep_changes

        subset, values = self._null.moves.propose(self.states, stride, rng)
        statistics, changes, kept = self._try(subset, values)
        accepted = np.asarray((statistics > self._levels).any(axis=1))
        for columns, scores in kept:
            keep_changes(changes[accepted], columns, scores, np.flatnonzero(accepted))
        self.statistics[accepted] = statistics[accepted]
        self.states[np.ix_(accepted, subset)] = values[accepted]
        return accepted

    def _try(
        self, subset: Integers, values: Integers
    ) -> tuple[Floats, Floats, list[tuple[Floats, Floats]]]:
        """Return the statistics after a move, and what `SetPowers.changed` took."""
        from daskgwas.statistics.set_kernels import moved_rows

        draws = self._null.draws
        changes = moved_rows(draws.rows, self.states.take(subset, axis=1), values)[:, None]
        kept = [(matrix[subset], scores) for matrix, scores in self._kept]
        return draws.null.statistic.changed(changes, kept, draws.lengths), changes, kept
