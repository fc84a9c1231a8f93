"""The compiled products that give a set's scores, a strip of columns at a time.

They are too thin for BLAS to do well, and a strip's scores stay in the cache for their power sums.
Everything is C-ordered float32.

vectors
    (batches, shuffles, samples, variants), with variants of zeros up to a multiple of `GROUP`.
starts
    Where each part of the samples starts, and then their number.
scores
    (parts * shuffles, variants, `STRIP`): each shuffle's scores on one part, part by part.
"""

from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import inlined, kernel
from daskgwas.statistics.lanes import LANES, add, fill, load, multiply_add, repeat, store

# Registers hold a strip of scores for a group of variants.
GROUP, STRIP = 6, 2 * LANES
# Each block is summed from zero. One long float32 sum would round enough to split ties.
_BLOCK_SAMPLES = 128


@kernel
def aligned(size: int) -> Floats:
    """Return zeros that start on a cache line."""
    memory = np.zeros(size + 16, dtype=np.float32)
    return memory[(64 - np.intp(memory.ctypes.data) % 64) // 4 :][:size]


@kernel
def pack(columns: Floats, first: int, packed: Floats) -> None:
    """Copy the strip of (samples, columns) that starts at `first`, and fill it up with zeros."""
    width = columns.shape[1]
    for i in range(len(columns)):
        if first + STRIP <= width:
            store(packed, i * STRIP, load(columns, i * width + first))
            store(packed, i * STRIP + LANES, load(columns, i * width + first + LANES))
        else:
            for k in range(STRIP):
                packed[i * STRIP + k] = columns[i, first + k] if first + k < width else 0


@kernel
def make_scores(
    vectors: Floats, starts: Integers, packed: Floats, before: Floats, scores: Floats
) -> None:
    """Set one batch's scores on a packed strip. Each starts from the (variants, strip) `before`."""
    (n_shuffles, n_samples, n_variants), zero = vectors.shape, fill(np.float32(0))
    for part in range(len(starts) - 1):
        # An empty part still sets its scores.
        for first in range(starts[part], max(starts[part] + 1, starts[part + 1]), _BLOCK_SAMPLES):
            stop, is_first = min(first + _BLOCK_SAMPLES, starts[part + 1]), first == starts[part]
            for shuffle in range(n_shuffles):
                for j in range(0, n_variants, GROUP):
                    a = b = c = d = e = f = (zero, zero)
                    for i in range(first, stop):
                        x = _strip(packed, i * STRIP)
                        at = (shuffle * n_samples + i) * n_variants + j
                        a, b = _add(a, x, vectors, at), _add(b, x, vectors, at + 1)
                        c, d = _add(c, x, vectors, at + 2), _add(d, x, vectors, at + 3)
                        e, f = _add(e, x, vectors, at + 4), _add(f, x, vectors, at + 5)
                    row = (part * n_shuffles + shuffle) * n_variants + j
                    for k, (low, high) in enumerate((a, b, c, d, e, f)):
                        to = (row + k) * STRIP
                        old = _strip(before, (j + k) * STRIP) if is_first else _strip(scores, to)
                        store(scores, to, add(old[0], low))
                        store(scores, to + LANES, add(old[1], high))


@inlined
def _strip(values: Floats, at: int) -> Any:
    return load(values, at), load(values, at + LANES)


@inlined
def _add(total: Any, strip: Any, vectors: Floats, at: int) -> Any:
    value = repeat(vectors, at)
    return multiply_add(value, strip[0], total[0]), multiply_add(value, strip[1], total[1])
