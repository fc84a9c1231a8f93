"""Permutations of many people, at a cost that does not depend on their number.

The people are dealt at random into rings, and the residual's values evenly among the rings. Turning
each ring by a random amount then gives a uniform permutation, whose scores are the sum of one row
for each ring from a table that is made once. Draws from one deal are slightly correlated, so every
batch of draws and every run of splitting deals anew, and the runs' spread includes the deal's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.splitting.runs import Walk
from daskgwas.statistics.power_sums import power_codes, power_exponents, sums_to_norms

# With fewer people, shuffling them all is as quick. With fewer rings, the far tail is out of reach.
FEWEST_SAMPLES, _FEWEST_RINGS = 2000, 8
DRAWS_PER_DEAL = 8192
_MOST_RINGS, _SMALLEST_RING = 128, 32
# A deal's error in log p at a score z is about z² / sqrt(2 rows).
_USUAL_ROWS, _FEWEST_ROWS, _MOST_CELLS = 2**14, 2**13, 2**25
_CACHED_COLUMNS = 256


def count_rings(n_samples: int, most: float = np.inf) -> int:
    """Return how many rings suit so many people, or 0 if whole draws must serve."""
    n_rings = int(min(most + 0.5, _MOST_RINGS, n_samples // _SMALLEST_RING))
    return n_rings if n_samples >= FEWEST_SAMPLES and n_rings >= _FEWEST_RINGS else 0


@dataclass(frozen=True)
class RingNull:
    """One deal's null on one panel. A state holds each ring's row of the table.

    Attributes
    ----------
    table
        (rows, columns): the scores of each turn of each ring.
    firsts
        Each ring's first row, and then the number of rows.
    """

    table: Floats
    firsts: Integers
    powers: tuple[float, ...]

    @property
    def n_candidates(self) -> int:
        return len(self.powers)

    def draw(self, n_draws: int, rng: np.random.Generator) -> Integers:
        turns = rng.random((n_draws, len(self.firsts) - 1)) * np.diff(self.firsts)
        return (self.firsts[:-1] + turns).astype(np.int32)

    def statistics(self, states: Integers) -> Floats:
        from daskgwas.nulls.schemes.ring_kernels import add_state_powers

        powers = power_codes(self.powers)
        totals = np.zeros((len(states), max(8, powers.max()) + 1))
        for first in range(0, self.table.shape[1], _CACHED_COLUMNS):
            columns = np.ascontiguousarray(self.table[:, first : first + _CACHED_COLUMNS])
            add_state_powers(columns, states, totals)
        return sums_to_norms(np.abs(totals[:, powers]), power_exponents(self.powers))

    def chains(self, starts: Integers, levels: Floats, rng: np.random.Generator) -> "_RingChains":
        return _RingChains(self, starts, levels)


def ring_nulls(
    residuals: Floats,
    basis: Floats,
    panels: Sequence[Panel],
    n_rings: int,
    rng: np.random.Generator,
) -> list[RingNull]:
    """Deal the people once, and make each panel's table for one (samples,) unit residual."""
    n_samples, n_columns = basis.shape
    # Among so many people, projecting a permutation off the covariates always takes this share.
    values = (
        np.sort(residuals).astype(np.float32) * ((n_samples - 1) / (n_samples - n_columns)) ** 0.5
    )
    people = rng.permutation(n_samples)
    most = _most_rows(panels)
    n_shuffles = -(-min(_USUAL_ROWS, most) // n_samples)
    turns = [
        _turns(values[ring::n_rings], n_shuffles, most // n_rings, rng) for ring in range(n_rings)
    ]
    return _tabulate(turns, people, panels)


def normal_ring_nulls(
    basis: Floats, panels: Sequence[Panel], n_rings: int, rng: np.random.Generator
) -> list[RingNull]:
    """Do the same for normal values, of which every turn has its own.

    Turns of one sample would share its length, whose error swamps a sum over many traits.
    """
    n_samples, n_columns = basis.shape
    n_turns = min(_USUAL_ROWS, _most_rows(panels)) // n_rings
    values = rng.standard_normal((n_turns, n_samples), dtype=np.float32)
    values -= values.mean(axis=0)
    values *= (n_turns / (n_turns - 1) / (n_samples - n_columns)) ** 0.5
    ends = np.cumsum([len(range(ring, n_samples, n_rings)) for ring in range(n_rings - 1)])
    return _tabulate(np.split(values, ends, axis=1), np.arange(n_samples), panels)


def _most_rows(panels: Sequence[Panel]) -> int:
    width = sum(sum(panel.widths) for panel in panels)
    return int(np.clip(_MOST_CELLS // max(width, 1), _FEWEST_ROWS, 2 * _USUAL_ROWS))


def _tabulate(turns: list[Floats], people: Integers, panels: Sequence[Panel]) -> list[RingNull]:
    """Score each ring's (turns, people) values. The people go to the rings in turn."""
    n_rings = len(turns)
    firsts = np.cumsum([0, *map(len, turns)])
    nulls = []
    for panel in panels:
        table = np.empty((firsts[-1], sum(panel.widths)), dtype=np.float32)
        for tile, end in zip(panel.tiles, np.cumsum(panel.widths), strict=True):
            for ring, matrix in enumerate(turns):
                rows = table[firsts[ring] : firsts[ring + 1], end - tile.shape[1] : end]
                np.matmul(matrix, tile[people[ring::n_rings]], out=rows)
        nulls.append(RingNull(table, firsts, panel.powers))
    return nulls


@lru_cache(2)
def _shifts(n_turns: int, size: int) -> Integers:
    return np.add.outer(range(n_turns), range(size)) % size


def _turns(values: Floats, n_shuffles: int, most: int, rng: np.random.Generator) -> Floats:
    """Return (turns, people): every turn of some shuffles of a ring's values, or `most` of them."""
    size, shuffles = len(values), np.array([rng.permutation(values) for _ in range(n_shuffles)])
    matrix = shuffles.take(_shifts(min(size, most), size), axis=1).reshape(-1, size)
    if most >= size:
        return matrix
    # All the turns would give each person the ring's mean value. Some must be made to.
    spread = (most * (size - 1) / (size * (most - 1))) ** 0.5
    return (matrix - matrix.mean(axis=0)) * np.float32(spread) + values.mean()


@dataclass(frozen=True)
class _RingChains:
    """Chains that keep their scores, so that a step costs two rows for each ring that it turns."""

    null: RingNull
    states: Integers
    levels: Floats

    def walk(self, n_stretches: int, n_steps: int, stride: float, rng: np.random.Generator) -> Walk:
        from daskgwas.nulls.schemes.ring_kernels import turn_rings

        null, size = self.null, (len(self.states), n_stretches, n_steps, max(1, round(stride)))
        powers, exponents = power_codes(null.powers), power_exponents(null.powers)
        rows = rng.integers(len(null.table), size=size, dtype=np.int32)
        rules = powers, self.levels**exponents
        states, sums, n_made = turn_rings(null.table, null.firsts, rows, rules, self.states)
        norms = sums_to_norms(sums.reshape(-1, len(powers)), exponents)
        return Walk(states.reshape(len(norms), -1), norms, n_made)
