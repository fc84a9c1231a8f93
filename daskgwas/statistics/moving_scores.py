"""Scores that follow small changes to their vectors, with their power sums.

A change to a few samples is a product too thin for BLAS to do well. Here it runs on a block of
traits that stays in the cache, and the powers are summed before the block leaves it.
"""

from collections.abc import Iterable

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics import lanes
from daskgwas.statistics.compiled import inlined, kernel
from daskgwas.statistics.lanes import LANES, add, load, multiply, multiply_add, repeat, store
from daskgwas.statistics.power_kernels import add_any_powers

# Registers hold a strip of scores for this many vectors.
_GROUP, _STRIP = 4, 2 * LANES
_BLOCK_TRAITS, _BLOCK_SAMPLES = 896, 64

# One tile's scores, which copy of each vector's is kept, and two scratch arrays.
TileScores = tuple[Floats, Integers, Floats, Floats]


class MovingScores:
    """The scores of (vectors, samples) on a float32 matrix that is cut into C-ordered tiles.

    Each vector has two copies of its scores, one kept and one on trial.
    """

    def __init__(self, vectors: Floats, tiles: Iterable[Floats], highest_power: int) -> None:
        padded = -(-len(vectors) // _GROUP) * _GROUP
        self._n_vectors, self._highest = len(vectors), max(8, highest_power)
        self._kept = np.zeros(padded, dtype=np.intp)
        self._scores = [_first_scores(vectors, tile, padded) for tile in tiles]
        self._scratch = (
            lanes.aligned_zeros(_BLOCK_SAMPLES * max(each.shape[3] for each in self._scores)),
            lanes.aligned_zeros(padded, 9, LANES),
        )

    def try_changes(self, changes: Floats, tiles: Iterable[tuple[Floats, Integers]]) -> Floats:
        """Add (vectors, samples) changes on trial. Each tile comes with those samples' rows in it.

        Returns (vectors, powers): the largest absolute score, then the sum of each power.
        """
        sums = np.zeros((len(self._kept), self._highest + 1))
        for number, (tile, rows) in enumerate(tiles):
            try_tile(tile, rows, changes, self.arrays(number), sums)
        return sums[: self._n_vectors]

    def arrays(self, tile: int) -> TileScores:
        return self._scores[tile], self._kept, *self._scratch

    def keep(self, accepted: Booleans) -> None:
        self._kept[: self._n_vectors] ^= accepted


def _first_scores(vectors: Floats, tile: Floats, padded: int) -> Floats:
    """Return (blocks, 2, padded vectors, traits), with the scores in the first copy."""
    n_strips = max(1, -(-tile.shape[1] // _STRIP))
    n_blocks = -(-n_strips * _STRIP // _BLOCK_TRAITS)
    width = -(-n_strips // n_blocks) * _STRIP
    starts = range(0, tile.shape[1], width)
    scores = lanes.aligned_zeros(len(starts), 2, padded, width)
    for block, start in zip(scores, starts, strict=True):
        columns = tile[:, start : start + width]
        np.matmul(vectors, columns, out=block[0, : len(vectors), : columns.shape[1]])
    return scores


@kernel
def try_tile(tile: Floats, rows: Integers, given: Floats, arrays: TileScores, sums: Floats) -> None:
    """Put the `given` changes on trial in one tile, and add its powers to `sums`."""
    scores, kept, packed, totals = arrays
    changes = np.zeros((len(kept), len(rows)), dtype=np.float32)
    for vector in range(len(given)):
        for place in range(len(rows)):
            changes[vector, place] = given[vector, place]
    n_blocks, _, n_vectors, block_width = scores.shape
    totals[:] = 0
    for block in range(n_blocks):
        width = min(block_width, tile.shape[1] - block * block_width)
        for first in range(0, len(rows), _BLOCK_SAMPLES):
            depth = min(_BLOCK_SAMPLES, len(rows) - first)
            _pack(tile, rows[first : first + depth], block * block_width, width, packed)
            for group in range(0, n_vectors, _GROUP):
                _add_product(packed, depth, width, changes, first, scores, block, kept, group)
                if first + depth < len(rows):
                    continue
                for vector in range(group, group + _GROUP):
                    side = 1 - kept[vector]
                    if sums.shape[1] > 9:
                        trial = scores[block, side, vector : vector + 1]
                        add_any_powers(trial, sums[vector : vector + 1])
                    else:
                        start = _offset(scores, block, side, vector)
                        _add_powers(scores, start, width, totals, vector * 9 * LANES)
    for vector in range(n_vectors):
        start = vector * 9 * LANES
        sums[vector, 0] = max(sums[vector, 0], lanes.largest(load(totals, start)))
        for power in range(1, 9):
            sums[vector, power] += lanes.total(load(totals, start + power * LANES))


@inlined
def _offset(scores: Floats, block: int, side: int, vector: int) -> int:
    return ((2 * block + side) * scores.shape[2] + vector) * scores.shape[3]


@inlined
def _pack(tile: Floats, rows: Integers, start: int, width: int, packed: Floats) -> None:
    """Lay a block out as (strips, rows, traits), with zeros to fill the last strip."""
    whole = width - width % _STRIP
    for place, row in enumerate(rows):
        source = row * tile.shape[1] + start
        for column in range(0, whole, _STRIP):
            target = column * len(rows) + place * _STRIP
            store(packed, target, load(tile, source + column))
            store(packed, target + LANES, load(tile, source + column + LANES))
        if whole < width:
            for column in range(_STRIP):
                value = tile[row, start + whole + column] if whole + column < width else 0
                packed[whole * len(rows) + place * _STRIP + column] = value


@inlined
def _add_product(
    packed: Floats,
    depth: int,
    width: int,
    changes: Floats,
    first: int,
    scores: Floats,
    block: int,
    kept: Integers,
    group: int,
) -> None:
    """Add to four vectors' trial scores, which the first samples start from the kept ones."""

    def offsets(on_trial: bool) -> tuple[int, int, int, int]:
        return (
            _offset(scores, block, kept[group] ^ on_trial, group),
            _offset(scores, block, kept[group + 1] ^ on_trial, group + 1),
            _offset(scores, block, kept[group + 2] ^ on_trial, group + 2),
            _offset(scores, block, kept[group + 3] ^ on_trial, group + 3),
        )

    source, target = offsets(first > 0), offsets(True)
    stride = changes.shape[1]
    for low in range(0, width, _STRIP):
        high = low + LANES
        a0, a1 = load(scores, source[0] + low), load(scores, source[0] + high)
        b0, b1 = load(scores, source[1] + low), load(scores, source[1] + high)
        c0, c1 = load(scores, source[2] + low), load(scores, source[2] + high)
        d0, d1 = load(scores, source[3] + low), load(scores, source[3] + high)
        for place in range(depth):
            x0 = load(packed, low * depth + place * _STRIP)
            x1 = load(packed, low * depth + place * _STRIP + LANES)
            at = group * stride + first + place
            change = repeat(changes, at)
            a0, a1 = multiply_add(change, x0, a0), multiply_add(change, x1, a1)
            change = repeat(changes, at + stride)
            b0, b1 = multiply_add(change, x0, b0), multiply_add(change, x1, b1)
            change = repeat(changes, at + 2 * stride)
            c0, c1 = multiply_add(change, x0, c0), multiply_add(change, x1, c1)
            change = repeat(changes, at + 3 * stride)
            d0, d1 = multiply_add(change, x0, d0), multiply_add(change, x1, d1)
        for start, left, right in (
            (target[0], a0, a1),
            (target[1], b0, b1),
            (target[2], c0, c1),
            (target[3], d0, d1),
        ):
            store(scores, start + low, left)
            store(scores, start + high, right)


@inlined
def _add_powers(scores: Floats, start: int, width: int, totals: Floats, at: int) -> None:
    top, s1, s2 = load(totals, at), load(totals, at + LANES), load(totals, at + 2 * LANES)
    s3, s4 = load(totals, at + 3 * LANES), load(totals, at + 4 * LANES)
    s5, s6 = load(totals, at + 5 * LANES), load(totals, at + 6 * LANES)
    s7, s8 = load(totals, at + 7 * LANES), load(totals, at + 8 * LANES)
    for column in range(start, start + width, LANES):
        u = load(scores, column)
        u2 = multiply(u, u)
        u3, u4 = multiply(u2, u), multiply(u2, u2)
        top = lanes.larger_size(top, u)
        s1, s2, s3, s4 = add(s1, u), add(s2, u2), add(s3, u3), add(s4, u4)
        s5, s6 = multiply_add(u4, u, s5), multiply_add(u3, u3, s6)
        s7, s8 = multiply_add(u4, u3, s7), multiply_add(u4, u4, s8)
    for power, total in enumerate((top, s1, s2, s3, s4, s5, s6, s7, s8)):
        store(totals, at + power * LANES, total)
