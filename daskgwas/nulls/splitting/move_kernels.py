"""Compiled parts of a step of the chains."""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.compiled import kernel
from daskgwas.statistics.moving_scores import TileScores, try_tile

# A permuted residual with less of its squared length outside the covariates has no score.
SHORTEST_SQUARE = 1e-6

# The covariates' basis, the candidates' powers with infinity as 0, and their levels.
Rules = tuple[Floats, Integers, Floats]
# The states, their loadings on the basis, and their candidates. Those and the levels are
# |SPU(γ)| after projecting and renormalising.
ChainArrays = tuple[Floats, Floats, Floats]


@kernel
def shuffled_subset(states: Floats, subset: Integers, groups: Integers, uniforms: Floats) -> Floats:
    """Return each state's values on the subset, shuffled within each run of one group in it."""
    starts = np.zeros(len(subset), dtype=np.int64)
    for place in range(1, len(subset)):
        same = groups[subset[place]] == groups[subset[place - 1]]
        starts[place] = starts[place - 1] if same else place
    values = np.empty(uniforms.shape, dtype=states.dtype)
    for row in range(len(values)):
        for place in range(len(subset)):
            other = starts[place] + int(uniforms[row, place] * (place - starts[place] + 1))
            values[row, place] = values[row, other]
            values[row, other] = states[row, subset[place]]
    return values


@kernel
def differences_from(states: Floats, subset: Integers, values: Floats) -> Floats:
    differences = np.empty_like(values)
    for chain in range(len(states)):
        for place in range(len(subset)):
            differences[chain, place] = values[chain, place] - states[chain, subset[place]]
    return differences


@kernel
def accept_moves(
    subset: Integers, values: Floats, totals: Floats, rules: Rules, chains: ChainArrays
) -> Booleans:
    """Make each move that leaves any candidate above its level, and say which those are.

    A move gives the subset new values, after which the power sums are `totals`.
    """
    basis, powers, levels = rules
    states, loadings, sums = chains
    moved = np.empty(basis.shape[1])
    scales, trial = np.empty(totals.shape[1]), np.empty(len(powers))
    accepted = np.zeros(len(states), dtype=np.bool_)
    for chain in range(len(states)):
        square = 1.0
        for column in range(len(moved)):
            loading = loadings[chain, column]
            for place, sample in enumerate(subset):
                loading += (values[chain, place] - states[chain, sample]) * basis[sample, column]
            moved[column] = loading
            square -= loading**2
        scales[0] = scales[1] = 1 / np.sqrt(square) if square > SHORTEST_SQUARE else 0.0
        for power in range(2, len(scales)):
            scales[power] = scales[power - 1] * scales[0]
        for candidate, power in enumerate(powers):
            trial[candidate] = abs(totals[chain, power]) * scales[power]
            accepted[chain] |= trial[candidate] > levels[candidate]
        if accepted[chain]:
            for place, sample in enumerate(subset):
                states[chain, sample] = values[chain, place]
            for column in range(loadings.shape[1]):
                loadings[chain, column] = moved[column]
            for candidate in range(len(powers)):
                sums[chain, candidate] = trial[candidate]
    return accepted


@kernel
def shuffle_steps(
    plan: tuple[Integers, Integers, Floats],
    tile: Floats,
    scores: TileScores,
    rules: Rules,
    chains: ChainArrays,
) -> Booleans:
    """Take several whole steps on a panel of one tile. `plan` is subsets, groups and uniforms."""
    subsets, groups, uniforms = plan
    states, kept = chains[0], scores[1]
    accepted = np.empty((len(subsets), len(states)), dtype=np.bool_)
    highest = max(8, rules[1].max())
    for step in range(len(subsets)):
        subset = subsets[step]
        values = shuffled_subset(states, subset, groups, uniforms[step])
        totals = np.zeros((len(kept), highest + 1))
        try_tile(tile, subset, differences_from(states, subset, values), scores, totals)
        made = accept_moves(subset, values, totals, rules, chains)
        for chain in range(len(states)):
            accepted[step, chain] = made[chain]
            kept[chain] ^= made[chain]
    return accepted


@kernel
def passing_share(by_candidate: Floats, levels: Floats) -> float:
    """Return the share of the draws in (candidates, draws) that pass any candidate's level."""
    passes = np.zeros(by_candidate.shape[1], dtype=np.bool_)
    for candidate, level in enumerate(levels):
        for draw in range(len(passes)):
            passes[draw] |= by_candidate[candidate, draw] > level
    return np.count_nonzero(passes) / len(passes)
