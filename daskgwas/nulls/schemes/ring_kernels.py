"""The compiled loops of `rings`. `powers` are the candidates', with infinity as 0."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import inlined, kernel
from daskgwas.statistics.power_kernels import add_any_powers, add_eight_powers

_TOGETHER = 256


@inlined
def _add_powers(scores: Floats, totals: Floats) -> None:
    if totals.shape[1] > 9:
        add_any_powers(scores, totals)
    else:
        add_eight_powers(scores, totals)


@kernel
def _scores(table: Floats, states: Integers) -> Floats:
    scores = np.zeros((len(states), table.shape[1]), dtype=np.float32)
    # Ring by ring, so that a ring's rows stay in the cache.
    for ring in range(states.shape[1]):
        for state in range(len(states)):
            row = states[state, ring]
            for column in range(table.shape[1]):
                scores[state, column] += table[row, column]
    return scores


@kernel
def add_state_powers(table: Floats, states: Integers, totals: Floats) -> None:
    """Add to each state's largest absolute score, and to its sum of each power."""
    for first in range(0, len(states), _TOGETHER):
        some = slice(first, first + _TOGETHER)
        _add_powers(_scores(table, states[some]), totals[some])


@kernel
def turn_rings(
    table: Floats,
    firsts: Integers,
    rows: Integers,
    rules: tuple[Integers, Floats],
    states: Integers,
) -> tuple[Integers, Floats, Integers]:
    """Try (chains, stretches, steps, turns) new rows, keeping steps that leave any level passed.

    Returns the states and the sums after each stretch, and each chain's number of moves.
    """
    powers, levels = rules
    n_chains, n_stretches, _, n_turns = rows.shape
    ring_of = np.repeat(np.arange(len(firsts) - 1).astype(np.int16), np.diff(firsts))
    trial = np.empty((1, table.shape[1]), dtype=np.float32)
    totals = np.empty((1, max(8, powers.max()) + 1))
    kept = np.empty_like(totals)
    before, n_made = np.empty(n_turns, dtype=np.int32), np.zeros(n_chains, dtype=np.int64)
    visited = np.empty((n_stretches, *states.shape), dtype=states.dtype)
    measured = np.empty((n_stretches, n_chains, len(powers)))
    for chain in range(n_chains):
        # This also brings the rows that the chain will give up into the cache.
        scores = _scores(table, states[chain : chain + 1])
        kept[:] = 0
        _add_powers(scores, kept)
        for stretch in range(n_stretches):
            for turns in rows[chain, stretch]:
                for column in range(table.shape[1]):
                    trial[0, column] = scores[0, column]
                for turn, new in enumerate(turns):
                    old = before[turn] = states[chain, ring_of[new]]
                    states[chain, ring_of[new]] = new
                    for column in range(table.shape[1]):
                        trial[0, column] += table[new, column] - table[old, column]
                totals[:] = 0
                _add_powers(trial, totals)
                passes = False
                for candidate, power in enumerate(powers):
                    passes |= abs(totals[0, power]) > levels[candidate]
                if passes:
                    n_made[chain] += 1
                    scores, trial, kept, totals = trial, scores, totals, kept
                else:
                    for turn in range(n_turns - 1, -1, -1):
                        states[chain, ring_of[turns[turn]]] = before[turn]
            for ring in range(states.shape[1]):
                visited[stretch, chain, ring] = states[chain, ring]
            for candidate, power in enumerate(powers):
                measured[stretch, chain, candidate] = abs(kept[0, power])
    return visited, measured, n_made
