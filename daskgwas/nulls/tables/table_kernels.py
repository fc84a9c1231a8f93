"""The compiled loops of a null table."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE
from daskgwas.statistics.compiled import inlined, kernel

_TOGETHER = 64


@kernel
def lower_to_counts(smallest: Integers, ascending: Floats, order: Integers) -> None:
    """Lower each draw's `smallest` to the number of draws at least as large, itself included."""
    first = 0
    for place, value in enumerate(ascending):
        while ascending[first] < value * np.float32(1 - TIE_TOLERANCE):
            first += 1
        smallest[order[place]] = min(smallest[order[place]], len(ascending) - first)


@kernel
def count_draws(statistics: Floats, quantiles: Floats, ranks: Floats) -> Floats:
    """Count the draws that reach each of (candidates, variants) statistics.

    Between the stored ranks the count follows a straight line.
    """
    counts, places = np.empty(statistics.shape), np.empty(_TOGETHER, dtype=np.uintp)
    for candidate, descending in enumerate(quantiles):
        for first in range(0, statistics.shape[1], _TOGETHER):
            # Searches that run side by side, without branches, do not wait for one another.
            values, size = statistics[candidate, first : first + _TOGETHER], len(ranks)
            places[:] = 0
            while size > 1:
                half = np.uintp(size // 2)
                for row in range(len(values)):
                    places[row] += half * np.uintp(descending[places[row] + half] >= values[row])
                size -= size // 2
            for row, value in enumerate(values):
                last = np.intp(places[row])
                count = ranks[last] if descending[last] >= value else 0.0
                if count and last + 1 < len(ranks):
                    above, skipped = descending[last], ranks[last + 1] - ranks[last] - 1
                    count += (above - value) / (above - descending[last + 1]) * skipped
                counts[candidate, first + row] = count
    return counts


@kernel
def smallest_counts(
    counts: Floats, excess: Floats, families: Integers, nulls: tuple[Floats, Floats, Floats]
) -> tuple[Floats, Integers]:
    """Refer each variant's (candidates, variants) counts through the families to the union.

    `nulls` has a table's ranks, family counts and union counts. Also returns the winners.
    """
    ranks, family_counts, union_counts = nulls
    sizes, n_variants = np.bincount(families), counts.shape[1]
    union, winners = np.empty(n_variants), np.zeros(n_variants, dtype=np.intp)
    found = np.empty(len(sizes))
    for row in range(n_variants):
        for family in range(len(sizes)):
            found[family] = np.inf
        for candidate, family in enumerate(families):
            found[family] = min(found[family], counts[candidate, row])
        # Referring a count never lowers it, and raises it to no more than this.
        limit = best = least = np.inf
        for family, size in enumerate(sizes):
            limit = min(limit, (found[family] + 1) * size)
        for family, count in enumerate(found):
            if count <= limit:
                found[family] = _refer(count, ranks, family_counts[family])
                best = min(best, found[family])
        union[row] = _refer(best, ranks, union_counts)
        # Among equal counts, the statistic that stands furthest out wins.
        for candidate, family in enumerate(families):
            if found[family] <= best:
                order = counts[candidate, row] + 0.5 / (1 + excess[candidate, row])
                if order < least:
                    least, winners[row] = order, candidate
    return union, winners


@inlined
def _refer(count: float, ranks: Floats, cumulative: Floats) -> float:
    """Count the draws whose own smallest count is smaller than an observed one.

    A draw counts itself, so an observed count of k falls among the draws with k + 1. Taking
    half of those ranks both by one rule; none is liberal, and all is conservative.
    """
    place, size = 0, len(ranks)
    while size > 1:
        place += size // 2 * (ranks[np.uintp(place + size // 2 - 1)] <= count)
        size -= size // 2
    total = 0.0
    for rank in (count, min(count + 1, ranks[-1])):
        place += ranks[place] < rank
        low, below = (ranks[place - 1], cumulative[place - 1]) if place else (0.0, 0.0)
        total += below + (rank - low) / (ranks[place] - low) * (cumulative[place] - below)
    return max(total / 2 - 0.5, count)
