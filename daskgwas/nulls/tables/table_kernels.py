"""The compiled look-up of a null table."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.statistics.compiled import kernel


@kernel
def count_draws(statistics: Floats, quantiles: Floats, ranks: Floats) -> Floats:
    """Count the draws that reach each statistic, in a straight line between the stored ranks."""
    counts = np.empty(statistics.shape)
    for candidate in range(len(quantiles)):
        descending = quantiles[candidate]
        for row in range(len(statistics)):
            value, reached, end = statistics[row, candidate], 0, len(ranks)
            while reached < end:
                middle = (reached + end) // 2
                if descending[middle] >= value:
                    reached = middle + 1
                else:
                    end = middle
            count = ranks[reached - 1] if reached else 0.0
            if 0 < reached < len(ranks):
                above = descending[reached - 1]
                skipped = ranks[reached] - ranks[reached - 1] - 1
                count += (above - value) / (above - descending[reached]) * skipped
            counts[row, candidate] = count
    return counts
