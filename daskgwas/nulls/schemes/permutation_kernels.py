"""Compiled shuffles. Each draw has its own random stream, so draws can be made in any order."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


@kernel
def mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def shuffle_rows(
    members: Floats, order: Integers, firsts: Integers, key: np.uint64, start: int, out: Floats
) -> None:
    """Fill row i of `out` with draw `start + i`, a shuffle of one of the members in turn.

    `order` lists the samples group by group, and `firsts` where each one's group starts in it.
    """
    n_samples = len(order)
    partners = np.empty(n_samples, dtype=np.uint32)
    for row in range(len(out)):
        draw = start + row
        state = mix(key + _GOLDEN * np.uint64(draw))
        for place in range(n_samples):
            bits = mix(state + _GOLDEN * np.uint64(place)) >> _HALF
            choices = np.uint64(place - firsts[place] + 1)
            partners[place] = order[np.uint64(firsts[place]) + ((bits * choices) >> _HALF)]
        # The inside-out form of Fisher and Yates's shuffle.
        member = draw % len(members)
        for place in range(n_samples):
            sample, partner = order[place], partners[place]
            out[row, sample] = out[row, partner]
            out[row, partner] = members[member, sample]
