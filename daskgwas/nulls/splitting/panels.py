"""Splitting for a test with several panels, such as daSPU's thresholds.

One population for them all would give each panel a small share of its members, and charge every
step for every panel. So each is split alone, and a few of its draws are measured on all the panels,
to tell how their tails overlap.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.splitting.runs import FLOOR, FULL, Light, MovingNull, SplitRun, Splitting, split

# The draws of each level that are measured on every panel, from all the panels together.
_JOINT_DRAWS = 144
# A population of ten times a candidate's probability holds enough of its tail.
_MASS_PER_TAIL = 10


def split_panels(
    nulls: Sequence[MovingNull],
    targets: Floats,
    rng: np.random.Generator,
    floor: float = FLOOR,
    chosen: Collection[int] | None = None,
    depth: float = 0,
    light: Light = FULL,
) -> list[SplitRun]:
    """Make a run for each panel, or for the `chosen`, that passes its columns of `targets`.

    The overlap needs every panel's tail, so all go as far as the furthest, and at least to where
    a candidate's -log10 p is `depth`.
    """
    if len(nulls) == 1:
        return [split(nulls[0], targets, rng, floor, light)]
    firsts, n_kept = _firsts(nulls), -(-_JOINT_DRAWS // len(nulls))
    splittings = {}
    for panel in range(len(nulls)) if chosen is None else sorted(chosen):
        own = targets[:, firsts[panel] : firsts[panel + 1]]
        splittings[panel] = Splitting(nulls[panel], rng, floor, n_kept, light)
        splittings[panel].pass_targets(own)

    # Masses of one level differ a little between panels.
    mass = min(
        2 * min(splitting.mass for splitting in splittings.values()), _MASS_PER_TAIL * 10**-depth
    )
    runs = []
    for panel, splitting in splittings.items():
        splitting.pass_mass(mass)
        states, weights = splitting.sample()
        joint = np.hstack([null.statistics(states) for null in nulls], dtype=np.float32)
        runs.append(SplitRun(*splitting.draws(), firsts[panel], joint, weights))
    return runs


def split_apart(
    nulls: Sequence[MovingNull],
    targets: Floats,
    rng: np.random.Generator,
    floor: float,
    chosen: Collection[int],
    light: Light,
) -> list[SplitRun]:
    """Make runs as `split_panels` does, where the overlap is known: each only as far as it must."""
    firsts, runs = _firsts(nulls), []
    for panel in sorted(chosen):
        run = split(nulls[panel], targets[:, firsts[panel] : firsts[panel + 1]], rng, floor, light)
        runs.append(replace(run, first=firsts[panel]))
    return runs


def _firsts(nulls: Sequence[MovingNull]) -> list[int]:
    return list(accumulate((null.n_candidates for null in nulls), initial=0))
