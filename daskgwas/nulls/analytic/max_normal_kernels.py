"""The compiled loop of `max_normal`."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.statistics.compiled import kernel, larger


@kernel
def crossings(normals: Floats, correlation: Floats, leaders_per_point: int) -> Floats:
    """Return the values above which a leader is the largest of (k, points) correlated normals.

    Every normal leads an equal run of the points.
    """
    size, n_points = normals.shape
    run = max(1, n_points * leaders_per_point // size)
    result = np.zeros((size, run))
    for leader in range(size):
        start = min(leader * run % n_points, n_points - run)
        lead, crossing = normals[leader, start : start + run], result[leader]
        for other in range(size):
            if other == leader:
                continue
            r = correlation[leader, other]
            above, below = 1 / (1 - r), -1 / (1 + r)
            follow = normals[other, start : start + run]
            for point in range(run):
                rest = follow[point] - r * lead[point]
                crossing[point] = larger(crossing[point], larger(rest * above, rest * below))
    return result.ravel()
