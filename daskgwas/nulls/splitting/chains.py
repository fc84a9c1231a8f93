"""The nulls that multilevel splitting moves through."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.splitting.moves import Jitters, Moves, Shuffles
from daskgwas.nulls.splitting.runs import MovingNull, States, Walk
from daskgwas.statistics.power_sums import power_codes, power_exponents, sums_to_norms


def permutation_nulls(
    residual: Floats, panels: Sequence[Panel], basis: Floats, groups: Integers | None = None
) -> list["ScoreNull"]:
    """Permute a residual, within `groups` if given, project it off `basis` and renormalise it.

    Given (variants, samples) residuals, the null is their average.
    """
    unit = (residual / np.linalg.norm(residual, axis=-1, keepdims=True)).astype(np.float32)
    basis = np.ascontiguousarray(basis)
    return [ScoreNull(Shuffles(unit, groups), panel, basis) for panel in panels]


def gaussian_nulls(panels: Sequence[Panel], basis: Floats) -> list["ScoreNull"]:
    """Draw z / sqrt(df), with z standard normal, and leave its length as it falls."""
    n_samples, n_columns = basis.shape
    deviation, no_basis = (n_samples - n_columns) ** -0.5, np.empty((n_samples, 0))
    return [ScoreNull(Jitters(n_samples, deviation), panel, no_basis) for panel in panels]


def reordering_null(
    statistics: Callable[[Integers], Floats], n_samples: int, groups: Integers | None = None
) -> MovingNull:
    """Permute the samples for any statistics, which are computed afresh at each step.

    `statistics` maps (draws, samples) orders to (draws, candidates), none negative.
    """
    return _ReorderingNull(Shuffles(np.arange(n_samples, dtype=np.int32), groups), statistics)


@dataclass(frozen=True)
class ScoreNull:
    """Power sums of scores. The panel is orthogonal to `basis`, which changes only the length."""

    moves: Moves
    panel: Panel
    basis: Floats

    @property
    def n_candidates(self) -> int:
        return len(self.panel.powers)

    def draw(self, n_draws: int, rng: np.random.Generator) -> States:
        return self.moves.draw(n_draws, rng)

    def statistics(self, states: States) -> Floats:
        from daskgwas.nulls.splitting.move_kernels import SHORTEST_SQUARE

        squares = 1 - np.square(states @ self.basis.astype(states.dtype)).sum(axis=1)
        lengths = np.sqrt(np.where(squares > SHORTEST_SQUARE, squares, np.inf))
        return candidate_statistics(states, [self.panel]) / lengths[:, None]

    def chains(self, starts: States, levels: Floats, rng: np.random.Generator) -> "_ScoreChains":
        return _ScoreChains(self, starts, levels)


class SteppingChains(ABC):
    """Chains that walk one step at a time, and keep their `states` and `statistics`."""

    states: States
    statistics: Floats

    @abstractmethod
    def step(self, stride: float, rng: np.random.Generator) -> Booleans:
        """Try a move in each chain, and say which were made."""

    def walk(self, n_stretches: int, n_steps: int, stride: float, rng: np.random.Generator) -> Walk:
        states, statistics, made = [], [], []
        for _ in range(n_stretches):
            made += [self.step(stride, rng) for _ in range(n_steps)]
            states.append(self.states.copy())
            statistics.append(self.statistics.copy())
        return Walk(np.vstack(states), np.vstack(statistics), np.sum(made, axis=0))


class _ScoreChains(SteppingChains):
    """Chains that keep their scores, so that a step costs only the samples that it changes.

    Their `statistics` are power sums, whose roots are taken at the end of a walk.
    """

    def __init__(self, null: ScoreNull, states: States, levels: Floats) -> None:
        from daskgwas.nulls.splitting import move_kernels
        from daskgwas.statistics.moving_scores import MovingScores

        self._null, self._kernels = null, move_kernels
        self.states = states
        powers = null.panel.powers
        self._exponents, self._powers = power_exponents(powers), power_codes(powers)
        self._levels = levels**self._exponents
        tiles = null.panel.tiles
        self._only_tile = tiles[0] if len(tiles) == 1 else None
        # The first scores come from BLAS. A plain sum over all the samples would split ties.
        self._scores = MovingScores(states, tiles, int(self._powers.max()))
        self.statistics = np.empty((len(states), len(powers)))
        self._chains = null.basis.T @ states.T, self.statistics
        # A step that changes nothing measures the starts.
        nothing = np.zeros((len(states), 1), dtype=states.dtype)
        self._try(np.zeros(1, dtype=np.intp), nothing, np.full(len(powers), -1.0))

    def step(self, stride: float, rng: np.random.Generator) -> Booleans:
        subset, values = self._null.moves.propose(self.states, stride, rng)
        changes = self._kernels.differences_from(self.states, subset, values)
        accepted = self._try(subset, changes, self._levels)
        self._kernels.keep_values(self.states, subset, values, accepted)
        return accepted

    def walk(self, n_stretches: int, n_steps: int, stride: float, rng: np.random.Generator) -> Walk:
        moves = self._null.moves
        if self._only_tile is None or not isinstance(moves, Shuffles):
            states, sums, n_made = super().walk(n_stretches, n_steps, stride, rng)
        else:
            # Python between the steps would have threads queue for the GIL.
            subsets, n_swaps = moves.plan(n_stretches * n_steps, stride, rng)
            uniforms = rng.random((n_stretches, n_steps, len(self.states)))
            states, sums, n_made = self._kernels.walk_tile(
                (subsets.reshape(n_stretches, n_steps, -1), uniforms, moves.groups, n_swaps),
                (self._only_tile, self._null.basis),
                self.states,
                self._scores.arrays(0),
                (self._powers, self._levels),
                self._chains,
            )
        norms = sums_to_norms(sums.reshape(-1, len(self._powers)), self._exponents)
        return Walk(states.reshape(len(norms), -1), norms, n_made)

    def _try(self, subset: Integers, changes: Floats, levels: Floats) -> Booleans:
        totals = self._scores.try_changes(changes, self._null.panel.rows(subset))
        shifts, rules = self._null.basis.take(subset, axis=0), (self._powers, levels)
        accepted = self._kernels.accept_moves(changes, shifts, totals, rules, self._chains)
        self._scores.keep(accepted)
        return accepted


@dataclass(frozen=True)
class _ReorderingNull:
    moves: Shuffles
    measure: Callable[[Integers], Floats]

    @property
    def n_candidates(self) -> int:
        return self.measure(self.moves.values).shape[1]

    def draw(self, n_draws: int, rng: np.random.Generator) -> States:
        return self.moves.draw(n_draws, rng)

    def statistics(self, states: States) -> Floats:
        return self.measure(states)

    def chains(
        self, starts: States, levels: Floats, rng: np.random.Generator
    ) -> "_ReorderingChains":
        return _ReorderingChains(self, levels, starts, self.measure(starts))


@dataclass
class _ReorderingChains(SteppingChains):
    null: _ReorderingNull
    levels: Floats
    states: States
    statistics: Floats

    def step(self, stride: float, rng: np.random.Generator) -> Booleans:
        subset, values = self.null.moves.propose(self.states, stride, rng)
        trial = self.states.copy()
        trial[:, subset] = values
        statistics = self.null.measure(trial)
        accepted = np.asarray((statistics > self.levels).any(axis=1))
        self.states[accepted], self.statistics[accepted] = trial[accepted], statistics[accepted]
        return accepted
