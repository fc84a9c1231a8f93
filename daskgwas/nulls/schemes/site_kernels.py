"""The compiled move of a meta-analysis's null."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.statistics.compiled import kernel


@kernel
def jitter_on_spheres(
    states: Floats,
    subset: Integers,
    ends: Integers,
    unseen: Integers,
    radii: Floats,
    kept: float,
    rng: np.random.Generator,
) -> Floats:
    """Return each state's new values on an ascending subset of its rows.

    A site's rows in the subset, with its `unseen` dimensions, lie on a sphere of their own. A
    random length makes that point a normal vector, which keeps the correlation `kept` with its
    old self and is brought back to the sphere. `ends` are where each site's rows stop.
    """
    values, spread = np.empty((len(states), len(subset)), np.float32), np.sqrt(1 - kept**2)
    first = 0
    for site, last in enumerate(np.searchsorted(subset, ends)):
        start = ends[site - 1] if site else 0
        for chain in range(len(states) if last > first else 0):
            beyond = 0.0
            if unseen[site]:
                beyond = radii[site] ** 2
                for value in states[chain, start : ends[site]]:
                    beyond -= np.float64(value) ** 2
                beyond = max(beyond, 0.0)
            square = beyond
            for place in range(first, last):
                square += np.float64(states[chain, subset[place]]) ** 2
            stretch = kept * np.sqrt(rng.chisquare(last - first + unseen[site]) / square)
            moved = 0.0
            if unseen[site]:
                moved = (stretch * np.sqrt(beyond) + spread * rng.standard_normal()) ** 2
            if unseen[site] > 1:
                moved += spread**2 * rng.chisquare(unseen[site] - 1)
            for place in range(first, last):
                value = stretch * states[chain, subset[place]] + spread * rng.standard_normal()
                values[chain, place] = value
                moved += value**2
            shrink = np.sqrt(square / moved)
            for place in range(first, last):
                values[chain, place] *= shrink
        first = last
    return values
