"""Find the few values that stand far apart from all the others of their column."""

import numpy as np

from daskgwas.arrays import Booleans, Floats

_LARGEST_SHARE = 0.05


def stand_apart(values: Floats, deviations: float) -> Booleans:
    """Mark the values of (people, columns) that are twice as far from the median as any other.

    They must also lie `deviations` standard deviations of the others from it. Their own size
    inflates no yardstick, so they cannot hide in a small study, or behind each other.
    """
    counts = np.isfinite(values).sum(axis=0)
    medians = np.take_along_axis(np.sort(values, axis=0), counts[None] // 2, axis=0)
    distances = np.nan_to_num(np.abs(values - medians))
    rising = np.sort(distances, axis=0)
    most = min(max(2, int(_LARGEST_SHARE * len(values))), len(values) - 1)
    far, others = rising[-most:], slice(-most - 1, -1)
    n_others = counts - np.arange(most, 0, -1)[:, None]
    spreads = np.sqrt(np.cumsum(rising**2, axis=0)[others] / n_others.clip(1))
    is_break = (far > 2 * rising[others]) & (far > deviations * spreads) & (spreads > 0)
    return distances >= np.where(is_break & (n_others >= 10), far, np.inf).min(axis=0)
