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
# A tile of traits, and the covariates' basis.
Matrices = tuple[Floats, Floats]
# Each step's (stretches, steps, samples) subset, a (stretches, steps, chains) uniform number, each
# sample's group, and how many of the subset's pairs a chain swaps. With none, it reflects them.
Plan = tuple[Integers, Floats, Integers, int]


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
def walk_tile(
    plan: Plan,
    matrices: Matrices,
    states: Floats,
    scores: TileScores,
    rules: Rules,
    chains: ChainArrays,
) -> tuple[Floats, Floats, Integers]:
    """Return the states and the sums after each stretch, and each chain's number of moves."""
    (subsets, uniforms, groups, n_swaps), kept, sums = plan, scores[1], chains[1]
    visited = np.empty((len(subsets), states.size), dtype=states.dtype)
    measured, n_made = np.empty((len(subsets), sums.size)), np.zeros(len(states), dtype=np.int64)
    totals = np.empty((len(kept), max(8, rules[0].max()) + 1))
    for stretch in range(len(subsets)):
        for step, subset in enumerate(subsets[stretch]):
            if n_swaps:
                changes = _swap_changes(states, subset, uniforms[stretch, step], n_swaps)
                traits, shifts = (
                    _differences(matrices[0], subset),
                    _differences(matrices[1], subset),
                )
                rows, values = np.arange(len(traits)), changes
            else:
                values = reflected_subset(states, subset, groups, uniforms[stretch, step])
                changes = differences_from(states, subset, values)
                traits, shifts, rows = matrices[0], matrices[1][subset], subset
            totals[:] = 0
            try_tile(traits, rows, changes, scores, totals)
            accepted = accept_moves(changes, shifts, totals, rules, chains)
            if n_swaps:
                _keep_swaps(states, subset, changes, accepted)
            else:
                keep_values(states, subset, values, accepted)
            for chain, made in enumerate(accepted):
                n_made[chain] += made
                kept[chain] ^= made
        _copy(states.ravel(), visited[stretch])
        _copy(sums.ravel(), measured[stretch])
    return visited, measured, n_made


@inlined
def _swap_changes(states: Floats, subset: Integers, uniforms: Floats, n_swaps: int) -> Floats:
    """Return what each pair's first sample gains. A chain swaps in turn from a random pair."""
    n_pairs = len(subset) // 2
    changes = np.empty((len(states), n_pairs), dtype=states.dtype)
    for chain in range(len(states)):
        first = int(uniforms[chain] * n_pairs)
        for pair in range(n_pairs):
            a, b = _pair(subset, pair)
            swaps = pair - first + n_pairs * (pair < first) < n_swaps
            changes[chain, pair] = (states[chain, b] - states[chain, a]) * swaps
    return changes


@inlined
def _keep_swaps(states: Floats, subset: Integers, changes: Floats, accepted: Booleans) -> None:
    for chain in np.flatnonzero(accepted):
        for pair in range(changes.shape[1]):
            (a, b), stays = _pair(subset, pair), changes[chain, pair] == 0
            u, v = states[chain, a], states[chain, b]
            states[chain, a], states[chain, b] = u if stays else v, v if stays else u


@inlined
def _differences(matrix: Floats, subset: Integers) -> Floats:
    differences = np.empty((len(subset) // 2, matrix.shape[1]), dtype=matrix.dtype)
    for pair in range(len(differences)):
        a, b = _pair(subset, pair)
        for column in range(matrix.shape[1]):
            differences[pair, column] = matrix[a, column] - matrix[b, column]
    return differences


@inlined
def _pair(subset: Integers, pair: int) -> tuple[np.uintp, np.uintp]:
    return np.uintp(subset[2 * pair]), np.uintp(subset[2 * pair + 1])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    """Numba's own assignment of arrays is several times slower."""
    for place in range(len(source)):
        target[place] = source[place]
