"""Compiled parts of a step of the chains."""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.compiled import kernel

# A permuted residual with less of its squared length outside the covariates has no score.
SHORTEST_SQUARE = 1e-6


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
    moves: tuple[Integers, Floats, Floats, Floats],
    powers: Integers,
    levels: Floats,
    chains: tuple[Floats, Floats, Floats],
) -> Booleans:
    """Make each move that leaves any candidate above its level, and say which those are.

    `moves` is the samples that change, then for each chain their values, its loadings on the
    covariates and its power sums, with infinity as power 0. `chains` is the states, their loadings
    and their candidates. Those and the `levels` are |SPU(γ)| after projecting and renormalising.
    """
    subset, values, moved_loadings, totals = moves
    states, loadings, sums = chains
    scales, trial = np.empty(totals.shape[1]), np.empty(len(powers))
    accepted = np.zeros(len(states), dtype=np.bool_)
    for chain in range(len(states)):
        square = 1.0
        for column in range(loadings.shape[1]):
            square -= moved_loadings[chain, column] ** 2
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
                loadings[chain, column] = moved_loadings[chain, column]
            for candidate in range(len(powers)):
                sums[chain, candidate] = trial[candidate]
    return accepted
