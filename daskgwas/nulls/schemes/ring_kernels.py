"""The compiled loops of `rings`. `powers` are the candidates', with infinity as 0."""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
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
    chains: tuple[Integers, Floats, Floats],
) -> Booleans:
    """Try (steps, chains, turns) new rows. Keep a step that leaves a candidate above its level."""
    powers, levels = rules
    states, scores, sums = chains
    n_steps, n_chains, n_turns = rows.shape
    trial = np.empty((1, table.shape[1]), dtype=np.float32)
    totals = np.empty((1, max(8, powers.max()) + 1))
    rings, before = np.empty(n_turns, dtype=np.int64), np.empty(n_turns, dtype=np.int64)
    accepted = np.zeros((n_steps, n_chains), dtype=np.bool_)
    for chain in range(n_chains):
        for step in range(n_steps):
            for column in range(table.shape[1]):
                trial[0, column] = scores[chain, column]
            for turn in range(n_turns):
                new = rows[step, chain, turn]
                # The rings' sizes are nearly equal, so the guess is at most a few out.
                ring = new * (len(firsts) - 1) // len(table)
                while firsts[ring] > new:
                    ring -= 1
                while firsts[ring + 1] <= new:
                    ring += 1
                old = states[chain, ring]
                rings[turn], before[turn], states[chain, ring] = ring, old, new
                for column in range(table.shape[1]):
                    trial[0, column] += table[new, column] - table[old, column]
            _sum_powers(trial, totals)
            for candidate, power in enumerate(powers):
                accepted[step, chain] |= abs(totals[0, power]) > levels[candidate]
            if accepted[step, chain]:
                for column in range(table.shape[1]):
                    scores[chain, column] = trial[0, column]
                for candidate, power in enumerate(powers):
                    sums[chain, candidate] = abs(totals[0, power])
            else:
                for turn in range(n_turns - 1, -1, -1):
                    states[chain, rings[turn]] = before[turn]
    return accepted
