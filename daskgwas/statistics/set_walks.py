"""A compiled walk through the permutations of a set, in the terms of `set_products`.

One chain's scores stay in the cache, and a step costs only the samples that it changes.
"""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import kernel
from daskgwas.statistics.lanes import LANES
from daskgwas.statistics.set_kernels import add_lanes, add_squares, add_strip, studentise
from daskgwas.statistics.set_products import STRIP, aligned, make_scores, pack


@kernel
def walk_chain(
    rows: Floats,
    lengths: Floats,
    columns: Floats,
    spans: Integers,
    powers: Integers | None,
    swaps: Integers,
    levels: Floats,
    states: Integers,
    sums: Floats,
) -> int:
    """Try each step's swaps, and make them if some sum then passes its level. Count those made.

    Parameters
    ----------
    rows, lengths
        (samples, variants) unit residuals, and the variants' weights.
    columns, spans
        The basis and then the panels, side by side; and the start and stop of each, as
        (1 + panels, 2). Each starts a strip.
    swaps
        (stretches, steps, swaps, 2) places.
    levels
        (panels, 1, powers, powers), for the absolute sums.
    states, sums
        Filled with the order of the rows, and its sums, after each stretch. `states[0]` is the
        order to start from.
    """
    state, size = states[0].copy(), rows.shape[1] * columns.shape[1]
    kept, trial, n_made = aligned(size), aligned(size), 0
    changes = np.empty((1, len(rows), rows.shape[1]), dtype=np.float32)
    for place in range(len(rows)):
        for j in range(rows.shape[1]):
            changes[0, place, j] = rows[state[place], j]
    kept_sums = _try(changes, columns, trial, kept, lengths, spans, powers, levels)
    # A swap changes its two places by opposite amounts, which halves the product.
    changes = np.empty((1, swaps.shape[2], rows.shape[1]), dtype=np.float32)
    differences = np.empty((swaps.shape[2], columns.shape[1]), dtype=np.float32)
    for stretch in range(len(swaps)):
        for pairs in swaps[stretch]:
            for swap in range(len(pairs)):
                a, b = pairs[swap, 0], pairs[swap, 1]
                _subtract(rows[state[b]], rows[state[a]], changes[0, swap])
                _subtract(columns[a], columns[b], differences[swap])
            tried = _try(changes, differences, kept, trial, lengths, spans, powers, levels)
            if _passes(tried.ravel(), levels.ravel()):
                kept, trial, kept_sums, n_made = trial, kept, tried, n_made + 1
                for swap in range(len(pairs)):
                    a, b = pairs[swap, 0], pairs[swap, 1]
                    state[a], state[b] = state[b], state[a]
        for place in range(len(state)):
            states[stretch, place] = state[place]
        for k, value in enumerate(kept_sums.ravel()):
            sums[stretch, k] = value
    return n_made


@kernel
def _try(
    changes: Floats,
    columns: Floats,
    kept: Floats,
    trial: Floats,
    lengths: Floats,
    spans: Integers,
    powers: Integers | None,
    levels: Floats,
) -> Floats:
    """Set `trial` to `kept` plus the product, both strip by strip, and return its power sums."""
    starts, picks = np.array([0, len(columns)]), (np.zeros(1, dtype=np.intp),)
    packed, sums = aligned(len(columns) * STRIP), np.zeros(levels.shape)
    weights = np.zeros((1, len(lengths)), dtype=np.float32)
    for span in range(len(spans)):
        totals = aligned(25 * LANES)
        for first in range(spans[span, 0], spans[span, 1], STRIP):
            at, width = first * changes.shape[2], min(STRIP, spans[span, 1] - first)
            pack(columns, first, packed)
            make_scores(changes, starts, packed, kept[at:], trial[at:])
            if span:
                add_strip(trial[at:], picks, width, weights, powers, totals, sums[span - 1])
            else:
                add_squares(trial[at:], picks, weights)
        if not span:
            studentise(weights, lengths)
        elif powers is None:
            add_lanes(totals, sums[span - 1].ravel())
    return sums


@kernel
def _subtract(first: Floats, second: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = first[k] - second[k]


@kernel
def _passes(sums: Floats, levels: Floats) -> bool:
    n_passed = 0
    for k in range(len(sums)):
        n_passed += abs(sums[k]) > levels[k]
    return n_passed > 0
