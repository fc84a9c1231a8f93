"""A compact null, summarised from draws, and the p-values that it gives.

Everything is counted in draws: a statistic's count is the number of draws at least as large.
An adaptive test takes the smallest count within each family of candidates, refers it to the same
minimum among the draws, and repeats that over the families.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import PValues, promised_error
from daskgwas.statistics.sorting import sorted_with_order

_FEW_DRAWS = 10
_EXACT_RANKS = 400
_GRID_RATIO = 1.0025


@dataclass(frozen=True)
class NullTable:
    """Order statistics of the draws at `ranks`: the whole far tail, then a geometric grid.

    Attributes
    ----------
    ranks
        From 1 to the number of draws.
    quantiles
        (candidates, ranks): the rank-th largest statistic.
    families
        Each candidate's family, numbered from 0.
    family_counts
        (families, ranks): how many draws have a count of at most that rank in the family.
    union_counts
        How many draws have a family count of at most that rank in any family.
    """

    ranks: Floats
    quantiles: Floats
    families: Integers
    family_counts: Floats
    union_counts: Floats

    @property
    def n_draws(self) -> int:
        return int(self.ranks[-1])

    def p_values(self, statistics: Floats) -> PValues:
        """Refer (variants, candidates) statistics to the draws at least as large. Ties count."""
        found = PValues.empty(*statistics.shape)
        self.look_up(statistics, np.arange(len(statistics)), found)
        return found

    def look_up(self, statistics: Floats, rows: Integers, out: PValues) -> None:
        """Write the `p_values` of some of the rows."""
        from daskgwas.nulls.tables.table_kernels import look_up

        look_up(np.ascontiguousarray(statistics, dtype=np.float32), rows, self._arrays, out.arrays)

    @cached_property
    def _arrays(self) -> Any:
        scales = np.ascontiguousarray(self._scales.T)
        return (
            self.ranks,
            self.quantiles,
            self.families,
            self.family_counts,
            self.union_counts,
            scales,
        )

    def at_ranks(self, ranks: ArrayLike) -> Floats:
        """Return the statistics that so many draws reach, as (ranks, candidates)."""
        return self.quantiles.take(np.searchsorted(self.ranks, ranks), axis=1, mode="clip").T

    def excess(self, statistics: Floats) -> Floats:
        return excess(statistics, *self._scales)

    @property
    def _scales(self) -> Floats:
        return self.at_ranks([self.n_draws / 2, self.n_draws / 100])

    def end(self, p: float) -> Floats:
        """Return the statistics beyond which there are few draws, or a share of less than `p`."""
        return self.at_ranks([max(_FEW_DRAWS, p * self.n_draws)])[0]


def excess(statistics: Floats, median: Floats, percentile: Floats) -> Floats:
    """Measure statistics from the null's median, in units that reach its 99th percentile.

    This puts the candidates on one scale beyond the last draw, which orders bounds.
    """
    return (
        (statistics - median) / np.where(percentile > median, percentile - median, np.inf)
    ).clip(0)


def summarise(draws: Floats, families: Integers) -> NullTable:
    """Summarise the statistics of the draws, given as (draws, candidates)."""
    from daskgwas.nulls.tables.table_kernels import lower_to_counts

    n_draws = len(draws)
    ranks = _stored_ranks(n_draws)
    quantiles = np.empty((draws.shape[1], len(ranks)), dtype=np.float32)
    family_counts = []
    smallest = np.full(n_draws, n_draws)
    for family in range(families.max() + 1):
        within = np.full(n_draws, n_draws)
        for candidate in np.flatnonzero(families == family):
            ascending, order = sorted_with_order(draws[:, candidate])
            quantiles[candidate] = ascending[-ranks]
            lower_to_counts(within, ascending, order)
        cumulative = np.bincount(within, minlength=n_draws + 1).cumsum()
        family_counts.append(cumulative[ranks])
        np.minimum(smallest, cumulative[within], out=smallest)
    union_counts = np.bincount(smallest, minlength=n_draws + 1).cumsum()[ranks]
    return NullTable(
        ranks.astype(float),
        quantiles,
        families,
        np.array(family_counts, dtype=float),
        union_counts.astype(float),
    )


def draws_needed(table: NullTable, p_values: PValues) -> Floats:
    """Return how many draws would give each p-value its promised error."""
    return table.n_draws * (p_values.log10_se / promised_error(p_values.neglog10p)) ** 2


def stratum_draws_needed(table: NullTable, largest: Floats) -> float:
    """Return the draws that serve every p-value down to that of the largest statistics."""
    weaker = np.minimum(table.at_ranks(np.geomspace(1, table.n_draws, 200)), largest)
    statistics = np.vstack([largest, weaker])
    return float(draws_needed(table, table.p_values(statistics)).max())


def _stored_ranks(n_draws: int) -> Integers:
    steps = np.arange(int(np.log(max(n_draws / _EXACT_RANKS, 1)) / np.log(_GRID_RATIO)) + 2)
    ranks = np.append(np.arange(1, _EXACT_RANKS), np.round(_EXACT_RANKS * _GRID_RATIO**steps))
    return np.unique(ranks.clip(max=n_draws)).astype(np.int64)
