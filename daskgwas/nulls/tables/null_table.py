"""A compact null, summarised from draws, and the p-values that it gives.

Everything is counted in draws: a statistic's count is the number of draws at least as large.
An adaptive test takes the smallest count within each family of candidates, refers it to the same
minimum among the draws, and repeats that over the families.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE, PValues, promised_error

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

    def counts(self, statistics: Floats) -> Floats:
        """Count the draws at least as large as (variants, candidates) statistics. Ties count."""
        from daskgwas.nulls.tables.table_kernels import count_draws

        lowered = np.ascontiguousarray(statistics * np.float32(1 - TIE_TOLERANCE))
        return count_draws(lowered, self.quantiles, self.ranks)

    def p_values(self, statistics: Floats) -> PValues:
        counts = self.counts(statistics)
        by_family = self._by_family(counts)
        p = (1 + self._refer(by_family.min(axis=1), self.union_counts)) / (self.n_draws + 1)
        # The draws cannot tell apart p-values below that of a draw that leads one candidate.
        resolution = min(1.0, len(self.families) / (self.n_draws + 1))
        bound = p <= resolution
        p = p.clip(resolution, 1)
        # Among equal counts, the statistic that stands furthest out wins.
        behind = by_family[:, self.families] > by_family.min(axis=1, keepdims=True)
        order = np.where(behind, np.inf, counts - 0.5 + 0.5 / (1 + self.excess(statistics)))
        winner = order.argmin(axis=1)
        # The union's size follows the winner's own count, which therefore sets the error.
        exceedances = counts[np.arange(len(counts)), winner]
        error = np.sqrt((1 - p + 1 / self.n_draws) / (exceedances + 1)) / np.log(10)
        candidates = np.log10((self.n_draws + 1) / (counts + 1))
        return PValues(np.log10(1 / p), error, bound, candidates, winner)

    def at_ranks(self, ranks: Sequence[float]) -> Floats:
        """Return the statistics that so many draws reach, as (ranks, candidates)."""
        return self.quantiles.take(np.searchsorted(self.ranks, ranks), axis=1, mode="clip").T

    def excess(self, statistics: Floats) -> Floats:
        return excess(statistics, *self.at_ranks([self.n_draws / 2, self.n_draws / 100]))

    def near_end(self, statistics: Floats, p: float) -> Booleans:
        """Say which variants have a candidate that few draws reach, or with a p-value below `p`."""
        end = self.at_ranks([max(_FEW_DRAWS, p * self.n_draws)])
        return np.asarray((statistics > end).any(axis=1))

    def _by_family(self, counts: Floats) -> Floats:
        """Return each family's count. That of one which cannot have the smallest may be too low."""
        sizes = np.bincount(self.families)
        members = (self.families == family for family in range(len(sizes)))
        found = np.array([counts.T[own].min(axis=0) for own in members])
        # Referring a count never lowers it, and raises it to no more than this.
        rivals = found <= ((found + 1) * sizes[:, None]).min(axis=0)
        for own, rival, family_counts in zip(found, rivals, self.family_counts, strict=True):
            own[rival] = self._refer(own[rival], family_counts)
        return found.T

    def _refer(self, count: Floats, cumulative: Floats) -> Floats:
        """Count the draws whose own smallest count is smaller than an observed one.

        A draw counts itself, so an observed count of k falls among the draws with k + 1. Taking
        half of those ranks both by one rule; none is liberal, and all is conservative.
        """
        ranks, cumulative = np.append(0, self.ranks), np.append(0, cumulative)
        middle = (np.interp(count, ranks, cumulative) + np.interp(count + 1, ranks, cumulative)) / 2
        return np.maximum(middle - 0.5, count)


def excess(statistics: Floats, median: Floats, percentile: Floats) -> Floats:
    """Measure statistics from the null's median, in units that reach its 99th percentile.

    This puts the candidates on one scale beyond the last draw, which orders bounds.
    """
    return (
        (statistics - median) / np.where(percentile > median, percentile - median, np.inf)
    ).clip(0)


def summarise(draws: Floats, families: Integers) -> NullTable:
    """Summarise the statistics of the draws, given as (draws, candidates)."""
    n_draws = len(draws)
    ranks = _stored_ranks(n_draws)
    quantiles = np.empty((draws.shape[1], len(ranks)), dtype=draws.dtype)
    family_counts = []
    smallest = np.full(n_draws, n_draws)
    for family in range(families.max() + 1):
        within = np.full(n_draws, n_draws)
        for candidate in np.flatnonzero(families == family):
            counts, descending = draw_counts(draws[:, candidate])
            quantiles[candidate] = descending[ranks - 1]
            np.minimum(within, counts, out=within)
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


def draw_counts(values: Floats, tolerance: float = TIE_TOLERANCE) -> tuple[Integers, Floats]:
    """Count the draws at least as large as each, itself included. Also return them descending."""
    negated = -values
    order = negated.argsort()
    ascending = negated[order]
    counts = np.empty(len(values), dtype=np.int64)
    counts[order] = np.searchsorted(ascending, ascending * (1 - tolerance), side="right")
    return counts, -ascending


def draws_needed(table: NullTable, p_values: PValues) -> Floats:
    """Return how many draws would give each p-value its promised error."""
    return table.n_draws * (p_values.log10_se / promised_error(p_values.neglog10p)) ** 2


def stratum_draws_needed(table: NullTable, largest: Floats) -> float:
    """Return the draws that serve every p-value down to that of the largest statistics."""
    weaker = np.minimum(table.quantiles[:, :: len(table.ranks) // 400 + 1].T, largest)
    statistics = np.vstack([largest, weaker])
    return float(draws_needed(table, table.p_values(statistics)).max())


def _stored_ranks(n_draws: int) -> Integers:
    steps = np.arange(int(np.log(max(n_draws / _EXACT_RANKS, 1)) / np.log(_GRID_RATIO)) + 2)
    ranks = np.append(np.arange(1, _EXACT_RANKS), np.round(_EXACT_RANKS * _GRID_RATIO**steps))
    return np.unique(ranks.clip(max=n_draws)).astype(np.int64)
