"""The compiled loops of a null table."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE, Found
from daskgwas.statistics.compiled import inlined, kernel

_TOGETHER, _LOG_10 = 64, np.log(10)

# The fields of a `NullTable`, and each candidate's median and 99th percentile.
Table = tuple[Floats, Floats, Integers, Floats, Floats, Floats]


@kernel
def lower_to_counts(smallest: Integers, ascending: Floats, order: Integers) -> None:
    """Lower each draw's `smallest` to the number of draws at least as large, itself included."""
    first = 0
    for place, value in enumerate(ascending):
        while ascending[first] < value * np.float32(1 - TIE_TOLERANCE):
            first += 1
        smallest[order[place]] = min(smallest[order[place]], len(ascending) - first)


@kernel
def look_up(statistics: Floats, rows: Integers, table: Table, out: Found) -> None:
    """Write the p-values of some rows of (variants, candidates) statistics."""
    ranks, quantiles, families, family_counts, union_counts, scales = table
    neglog10p, log10_se, bound, candidates, winners = out
    sizes, n_draws = np.bincount(families), ranks[-1]
    by_family, counts = np.empty(len(sizes)), np.empty((_TOGETHER, len(families)))
    # The draws cannot tell apart p-values below that of a draw that leads one candidate.
    resolution = min(1.0, len(families) / (n_draws + 1))
    for first in range(0, len(rows), _TOGETHER):
        some = rows[first : first + _TOGETHER]
        _count_draws(statistics, some, quantiles, ranks, counts)
        for place, row in enumerate(some):
            best = _refer_families(counts[place], families, sizes, ranks, family_counts, by_family)
            p = (1 + _refer(best, ranks, union_counts)) / (n_draws + 1)
            least = np.inf
            for candidate, family in enumerate(families):
                count = counts[place, candidate]
                rarity = np.float32((n_draws + 1) / (count + 1))
                candidates[row, candidate] = np.log(rarity) / _LOG_10
                if by_family[family] <= best:
                    # Among equal counts, the statistic that stands furthest out wins.
                    excess = _excess(statistics[row, candidate], scales[candidate])
                    order = count + 0.5 / (1 + excess)
                    if order < least:
                        least, winners[row] = order, candidate
            bound[row], p = p <= resolution, min(max(p, resolution), 1.0)
            neglog10p[row] = np.log(1 / p) / _LOG_10
            # The union's size follows the winner's own count, which therefore sets the error.
            exceedances = counts[place, winners[row]]
            log10_se[row] = np.sqrt((1 - p + 1 / n_draws) / (exceedances + 1)) / _LOG_10


@inlined
def _excess(statistic: float, scale: Floats) -> float:
    spread = scale[1] - scale[0]
    return max(statistic - scale[0], 0.0) / spread if spread > 0 else 0.0


@inlined
def _count_draws(
    statistics: Floats, rows: Integers, quantiles: Floats, ranks: Floats, counts: Floats
) -> None:
    """Count the draws that reach each statistic, in a straight line between the stored ranks."""
    values, places = np.empty(len(rows), dtype=np.float32), np.empty(len(rows), dtype=np.uintp)
    for candidate, descending in enumerate(quantiles):
        for place, row in enumerate(rows):
            values[place] = statistics[row, candidate] * np.float32(1 - TIE_TOLERANCE)
            places[place] = 0
        # Searches that run side by side, without branches, do not wait for one another.
        size = len(ranks)
        while size > 1:
            half = np.uintp(size // 2)
            for place in range(len(rows)):
                places[place] += half * np.uintp(descending[places[place] + half] >= values[place])
            size -= size // 2
        for place, value in enumerate(values):
            last = np.intp(places[place])
            count = ranks[last] if descending[last] >= value else 0.0
            if count and last + 1 < len(ranks):
                above, skipped = descending[last], ranks[last + 1] - ranks[last] - 1
                count += (above - value) / (above - descending[last + 1]) * skipped
            counts[place, candidate] = count


@inlined
def _refer_families(
    counts: Floats, families: Integers, sizes: Integers, ranks: Floats, nulls: Floats, found: Floats
) -> float:
    """Return the smallest of the families' counts. `found` gets those of any that may have it."""
    for family in range(len(sizes)):
        found[family] = np.inf
    # Referring a count never lowers it, and raises it to no more than `limit`.
    limit = best = np.inf
    for candidate, family in enumerate(families):
        found[family] = min(found[family], counts[candidate])
        limit = min(limit, (counts[candidate] + 1) * sizes[family])
    for family in range(len(sizes)):
        if sizes[family] > 1 and found[family] <= limit:
            found[family] = _refer(found[family], ranks, nulls[family])
        best = min(best, found[family])
    return best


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
