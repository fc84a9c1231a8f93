"""Newton's method on many concave likelihoods at once.

Each problem takes its own steps and stops by its own rule, so its answer does not depend on the
others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.fits.batched import factorise_information

# Given some problems' numbers and (m, k) coefficients: log likelihood, gradient and information.
Objective = Callable[[Integers, Floats], tuple[Floats, Floats, Floats]]

MAX_ITERATIONS = 100
# The step that promises less than this gain is the last. It squares the remaining error.
_LAST_GAIN = 1e-9
# A step may move a coefficient this far, plus the size of the largest one.
_FIRST_REACH = 5.0
_STILL_MOVING = 1e-2


@dataclass(frozen=True)
class Maximum:
    """Where each likelihood is largest.

    Attributes
    ----------
    unbounded
        (problems, k): coefficients that were still moving when the likelihood had stopped rising,
        as under separation. The other coefficients and the likelihood are then still right.
    """

    coefficients: Floats
    loglik: Floats
    converged: Booleans
    unbounded: Booleans


def maximise(objective: Objective, start: Floats) -> Maximum:
    """Maximise from (problems, k) starting values, for columns whose mean square is about 1."""
    best, steps = start.astype(float), np.zeros(start.shape)
    loglik, slopes = np.full(len(start), -np.inf), np.zeros(start.shape)
    converged = np.zeros(len(start), dtype=bool)
    for _ in range(MAX_ITERATIONS):
        active = np.flatnonzero(~converged)
        if not len(active):
            break
        trial = best[active] + steps[active]
        with np.errstate(all="ignore"):
            value, gradient, information = objective(active, trial)
        # Armijo's rule, with an allowance for rounding.
        wanted = loglik[active] + 1e-4 * np.vecdot(slopes[active], steps[active])
        rose = np.isfinite(value) & (value >= wanted - 1e-12 * np.abs(value))
        steps[active[~rose]] /= 2

        rows, gradient, information = active[rose], gradient[rose], information[rose]
        step = factorise_information(information).solve(gradient)
        gain = (step * gradient).sum(axis=1) / 2
        reach = _FIRST_REACH + np.abs(trial[rose]).max(axis=1)
        step /= np.maximum(np.abs(step).max(axis=1) / reach, 1)[:, None]
        best[rows], loglik[rows] = trial[rose], value[rose]
        steps[rows], slopes[rows] = step, gradient
        converged[rows] = gain < _LAST_GAIN
        loglik[rows] += gain * converged[rows]
    return Maximum(
        best + steps * converged[:, None], loglik, converged, np.abs(steps) > _STILL_MOVING
    )
