"""The compiled choice of a run's next levels."""

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.nulls.candidates import TIE_TOLERANCE
from daskgwas.statistics.compiled import inlined, kernel


@kernel
def next_levels(
    by_candidate: Floats, ascending: Floats, levels: Floats, wanted: float
) -> tuple[Floats, Booleans]:
    """Raise the levels so that as many draws pass each, and the `wanted` share passes any.

    The draws are (candidates, draws), and `ascending` sorts each row. A level never splits a tie.
    Also returns which draws pass.
    """
    n_draws = by_candidate.shape[1]
    count, above = 0, n_draws - 1
    while above - count > 1:
        middle = (count + above) // 2
        if _share(by_candidate, _passed_by(ascending, middle, levels)) <= wanted:
            count = middle
        else:
            above = middle
    # Where a large tie straddles the share, keep it for one more level if that is any progress.
    share = _share(by_candidate, _passed_by(ascending, count, levels))
    more = _share(by_candidate, _passed_by(ascending, count + 1, levels))
    if (share < wanted / 2 and more < 0.9) or (share == 0 and more < 1):
        count, share = count + 1, more
    # For one candidate the bottom of the gap is unbiased. For many that seldom pass together it
    # is the top: the bottom would make p-values 1% too small for each level.
    overlap = min(1.0, count / max(share * n_draws, 1))
    raised = _passed_by(ascending, count, levels)
    for candidate, lowest in enumerate(raised):
        place = np.searchsorted(ascending[candidate], lowest, side="right")
        if place < n_draws:
            gap = ascending[candidate, place] * (1 - TIE_TOLERANCE) - lowest
            raised[candidate] += (1 - overlap) * max(gap, 0.0)
    return raised, _passes(by_candidate, raised)


@inlined
def _passed_by(ascending: Floats, count: int, levels: Floats) -> Floats:
    return np.maximum(levels, ascending[:, -1 - count] * (1 + TIE_TOLERANCE))


@inlined
def _passes(by_candidate: Floats, levels: Floats) -> Booleans:
    passes = np.zeros(by_candidate.shape[1], dtype=np.bool_)
    for candidate, level in enumerate(levels):
        for draw in range(len(passes)):
            passes[draw] |= by_candidate[candidate, draw] > level
    return passes


@inlined
def _share(by_candidate: Floats, levels: Floats) -> float:
    return np.count_nonzero(_passes(by_candidate, levels)) / by_candidate.shape[1]
