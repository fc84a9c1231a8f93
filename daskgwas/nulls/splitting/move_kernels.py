"""Compiled parts of a step of the chains."""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.compiled import inlined, kernel
from daskgwas.statistics.moving_scores import TileScores, try_tile

# A permuted residual with less of its squared length outside the covariates has no score.
SHORTEST_SQUARE = 1e-6

# The candidates' powers with infinity as 0, and their levels.
Rules = tuple[Integers, Floats]
# The chains' (columns, chains) loadings on the covariates' basis, and their candidates. Those and
# the levels are |SPU(γ)| after projecting and renormalising.
ChainArrays = tuple[Floats, Floats]
# (stretches, steps, pairs, 2) samples, the (stretches, steps, chains) first pair that each chain
# swaps, and how many it swaps.
Plan = tuple[Integers, Integers, int]


@kernel
def reflected_subset(
    states: Floats, subset: Integers, groups: Integers, uniforms: Floats
) -> Floats:
    """Return each state's values on the subset, with each run of one group in it reflected.

    The state's uniform number places the mirror. A reflection undoes itself, as a move must.
    """
    values, start = np.empty((len(states), len(subset)), dtype=states.dtype), 0
    for end in range(1, len(subset) + 1):
        if end < len(subset) and groups[subset[end]] == groups[subset[start]]:
            continue
        for chain in range(len(states)):
            other = start + int(uniforms[chain] * (end - start))
            for place in range(start, end):
                values[chain, np.uintp(place)] = states[chain, np.uintp(subset[np.uintp(other)])]
                other = other - 1 if other > start else end - 1
        start = end
    return values


@kernel
def differences_from(states: Floats, subset: Integers, values: Floats) -> Floats:
    differences = np.empty_like(values)
    for chain in range(len(states)):
        for place, sample in enumerate(subset):
            differences[chain, place] = values[chain, place] - states[chain, sample]
    return differences


@kernel
def keep_values(states: Floats, subset: Integers, values: Floats, accepted: Booleans) -> None:
    for chain in np.flatnonzero(accepted):
        for place, sample in enumerate(subset):
            states[chain, sample] = values[chain, place]


@kernel
def accept_moves(
    changes: Floats, shifts: Floats, totals: Floats, rules: Rules, chains: ChainArrays
) -> Booleans:
    """Say which moves leave any candidate above its level, and record their loadings and sums.

    A move adds (chains, rows) `changes` @ (rows, columns) `shifts` to the loadings, after which
    the power sums are `totals`.
    """
    (powers, levels), (loadings, sums) = rules, chains
    # With the chains innermost, the loops fill vector registers however few the covariates.
    moved, by_row, squares = loadings.copy(), np.ascontiguousarray(changes.T), np.ones(len(sums))
    for column in range(len(moved)):
        for row in range(len(shifts)):
            for chain in range(len(sums)):
                moved[column, chain] += shifts[row, column] * by_row[row, chain]
        for chain in range(len(sums)):
            squares[chain] -= moved[column, chain] ** 2
    scales, trial = np.empty(totals.shape[1]), np.empty(len(powers))
    accepted = np.zeros(len(sums), dtype=np.bool_)
    for chain, square in enumerate(squares):
        scale = scales[0] = inverse = 1 / np.sqrt(square) if square > SHORTEST_SQUARE else 0.0
        for power in range(1, len(scales)):
            scales[power] = scale
            scale *= inverse
        passes = False
        for candidate in range(len(powers)):
            code = np.uintp(powers[candidate])
            trial[candidate] = abs(totals[chain, code]) * scales[code]
            passes |= trial[candidate] > levels[candidate]
        if passes:
            accepted[chain] = True
            for column in range(len(moved)):
                loadings[column, chain] = moved[column, chain]
            for candidate in range(len(powers)):
                sums[chain, candidate] = trial[candidate]
    return accepted


@kernel
def swap_walk(
    plan: Plan,
    matrices: tuple[Floats, Floats],
    states: Floats,
    scores: TileScores,
    rules: Rules,
    chains: ChainArrays,
) -> tuple[Floats, Floats, Integers]:
    """Walk on a panel of one tile, which comes in `matrices` with the covariates' basis.

    Returns the states and the sums after each stretch, and each chain's number of moves.
    """
    (pairs, firsts, n_swaps), (tile, basis), kept, sums = plan, matrices, scores[1], chains[1]
    n_stretches, n_steps, n_pairs, _ = pairs.shape
    visited = np.empty((n_stretches, states.size), dtype=states.dtype)
    measured, n_made = np.empty((n_stretches, sums.size)), np.zeros(len(states), dtype=np.int64)
    traits, shifts = (
        np.empty((n_pairs, tile.shape[1]), tile.dtype),
        np.empty((n_pairs, basis.shape[1])),
    )
    changes, rows = np.empty((len(states), n_pairs), states.dtype), np.arange(n_pairs)
    totals = np.empty((len(kept), max(8, rules[0].max()) + 1))
    for stretch in range(n_stretches):
        for step in range(n_steps):
            offered = pairs[stretch, step].astype(np.uintp)
            _differences(tile, offered, traits)
            _differences(basis, offered, shifts)
            for chain, first in enumerate(firsts[stretch, step]):
                for pair in range(n_pairs):
                    change = states[chain, offered[pair, 1]] - states[chain, offered[pair, 0]]
                    changes[chain, pair] = change * (
                        pair - first + n_pairs * (pair < first) < n_swaps
                    )
            totals[:] = 0
            try_tile(traits, rows, changes, scores, totals)
            for chain, made in enumerate(accept_moves(changes, shifts, totals, rules, chains)):
                if not made:
                    continue
                n_made[chain] += 1
                kept[chain] ^= 1
                for pair in range(n_pairs):
                    a, b, stays = offered[pair, 0], offered[pair, 1], changes[chain, pair] == 0
                    u, v = states[chain, a], states[chain, b]
                    states[chain, a], states[chain, b] = u if stays else v, v if stays else u
        _copy(states.ravel(), visited[stretch])
        _copy(sums.ravel(), measured[stretch])
    return visited, measured, n_made


@kernel
def reflection_walk(
    plan: tuple[Integers, Integers, Floats],
    matrices: tuple[Floats, Floats],
    states: Floats,
    scores: TileScores,
    rules: Rules,
    chains: ChainArrays,
) -> tuple[Floats, Floats, Integers]:
    """Walk as `swap_walk` does. `plan` has each step's arguments of `reflected_subset`."""
    (subsets, groups, uniforms), (tile, basis), kept, sums = plan, matrices, scores[1], chains[1]
    visited = np.empty((len(subsets), states.size), dtype=states.dtype)
    measured, n_made = np.empty((len(subsets), sums.size)), np.zeros(len(states), dtype=np.int64)
    totals = np.empty((len(kept), max(8, rules[0].max()) + 1))
    for stretch in range(len(subsets)):
        for step, subset in enumerate(subsets[stretch]):
            values = reflected_subset(states, subset, groups, uniforms[stretch, step])
            changes = differences_from(states, subset, values)
            totals[:] = 0
            try_tile(tile, subset, changes, scores, totals)
            accepted = accept_moves(changes, basis[subset], totals, rules, chains)
            keep_values(states, subset, values, accepted)
            for chain, made in enumerate(accepted):
                n_made[chain] += made
                kept[chain] ^= made
        _copy(states.ravel(), visited[stretch])
        _copy(sums.ravel(), measured[stretch])
    return visited, measured, n_made


@inlined
def _differences(matrix: Floats, pairs: Integers, out: Floats) -> None:
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        for column in range(matrix.shape[1]):
            out[pair, column] = matrix[a, column] - matrix[b, column]


@inlined
def _copy(source: Floats, target: Floats) -> None:
    """Numba's own assignment of arrays is several times slower."""
    for place in range(len(source)):
        target[place] = source[place]
