"""Splitting for a test with several panels, such as daSPU's thresholds.

One population for them all would give each panel a small share of its members, and charge every
step for every panel. So each climbs alone, and a few of its draws are measured on all the panels,
to tell how their tails overlap.
"""

from collections.abc import Collection, Sequence

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.splitting.chains import ScoreNull
from daskgwas.nulls.splitting.runs import FLOOR, Climb, SplitRun

# The draws of each level that are measured on every panel, from all the panels together.
_JOINT_DRAWS = 144
# A population of ten times a candidate's probability holds enough of its tail.
_MASS_PER_TAIL = 10


def split_panels(
    nulls: Sequence[ScoreNull],
    targets: Floats,
    rng: np.random.Generator,
    floor: float = FLOOR,
    chosen: Collection[int] | None = None,
    depth: float = 0,
) -> list[SplitRun]:
    """Make a run for each panel, or for the `chosen`, that passes its columns of `targets`.

    The overlap needs every panel's tail, so all climb as far as the furthest, and at least to where
    a candidate's -log10 p is `depth`.
    """
    firsts = np.cumsum([0, *(len(null.panel.powers) for null in nulls)]).tolist()
    n_kept = -(-_JOINT_DRAWS // len(nulls)) if len(nulls) > 1 else 0
    climbs = {}
    for panel in range(len(nulls)) if chosen is None else sorted(chosen):
        own = targets[:, firsts[panel] : firsts[panel + 1]]
        climbs[panel] = Climb(nulls[panel], own.shape[1], rng, floor, n_kept)
        climbs[panel].pass_targets(own)
    if not n_kept:
        return [SplitRun(*climbs[0].draws())]

    # Masses of one level differ a little between panels.
    mass = min(2 * min(climb.mass for climb in climbs.values()), _MASS_PER_TAIL * 10**-depth)
    runs = []
    for panel, climb in climbs.items():
        climb.pass_mass(mass)
        states, weights = climb.sample()
        joint = np.hstack([null.statistics(states) for null in nulls], dtype=np.float32)
        runs.append(SplitRun(*climb.draws(), firsts[panel], joint, weights))
    return runs
