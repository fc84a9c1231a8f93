"""The compiled loops of `rings`. `powers` are the candidates', with infinity as 0."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import inlined, kernel
from daskgwas.statistics.power_kernels import add_any_powers, add_eight_powers


@inlined
def _sum_powers(scores: Floats, totals: Floats) -> None:
    totals[:] = 0
    if totals.shape[1] > 9:
        add_any_powers(scores, totals)
    else:
        add_eight_powers(scores, totals)


@kernel
def sum_rows(table: Floats, states: Integers, powers: Integers) -> tuple[Floats, Floats]:
    """Return each state's scores, and their |SPU(γ)| as (states, candidates)."""
    scores = np.zeros((len(states), table.shape[1]), dtype=np.float32)
    # Ring by ring, so that a ring's rows stay in the cache.
    for ring in range(states.shape[1]):
        for state in range(len(states)):
            row = states[state, ring]
            for column in range(table.shape[1]):
                scores[state, column] += table[row, column]
    totals = np.empty((len(states), max(8, powers.max()) + 1))
    _sum_powers(scores, totals)
    sums = np.empty((len(states), len(powers)))
    for state in range(len(states)):
        for candidate, power in enumerate(powers):
            sums[state, candidate] = abs(totals[state, power])
    return scores, sums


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
    before, n_made = np.empty(n_turns, dtype=np.int32), np.zeros(n_chains, dtype=np.int64)
    visited = np.empty((n_stretches, *states.shape), dtype=states.dtype)
    measured = np.empty((n_stretches, n_chains, len(powers)))
    for chain in range(n_chains):
        # This also brings the rows that the chain will give up into the cache.
        scores, sums = sum_rows(table, states[chain : chain + 1], powers)
        for stretch in range(n_stretches):
            for turns in rows[chain, stretch]:
                for column in range(table.shape[1]):
                    trial[0, column] = scores[0, column]
                for turn, new in enumerate(turns):
                    old = before[turn] = states[chain, ring_of[new]]
                    states[chain, ring_of[new]] = new
                    for column in range(table.shape[1]):
                        trial[0, column] += table[new, column] - table[old, column]
                _sum_powers(trial, totals)
                passes = False
                for candidate, power in enumerate(powers):
                    passes |= abs(totals[0, power]) > levels[candidate]
                if passes:
                    n_made[chain] += 1
                    for column in range(table.shape[1]):
                        scores[0, column] = trial[0, column]
                    for candidate, power in enumerate(powers):
                        sums[0, candidate] = abs(totals[0, power])
                else:
                    for turn in range(n_turns - 1, -1, -1):
                        states[chain, ring_of[turns[turn]]] = before[turn]
            for ring in range(states.shape[1]):
                visited[stretch, chain, ring] = states[chain, ring]
            for candidate in range(len(powers)):
                measured[stretch, chain, candidate] = sums[0, candidate]
    return visited, measured, n_made
