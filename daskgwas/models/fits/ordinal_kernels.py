"""The compiled loops of `ordinal`, which make each sample's terms in one pass.

`odds` is (variants, steps, samples), and `probabilities` has one more row than steps. Each loop
returns the scores and weights, then chances and counts such that Σ count·log(chance) is the part
of the log likelihood that is not linear in the log odds. NumPy's exp and log are the quicker.
"""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.statistics.compiled import kernel


@kernel
def binomial_steps(odds: Floats, probabilities: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Each step is a binomial among those on either side of it. The chances overwrite `odds`."""
    scores, weights, trials = np.empty_like(odds), np.empty_like(odds), np.empty_like(odds)
    for variant in range(len(odds)):
        for step in range(odds.shape[1]):
            below, above = probabilities[variant, step], probabilities[variant, step + 1]
            row, count = odds[variant, step], trials[variant, step]
            score, weight = scores[variant, step], weights[variant, step]
            for i in range(len(row)):
                failure, size = 1 / (1 + row[i]), below[i] + above[i]
                expected = size * (row[i] * failure)
                score[i], weight[i] = above[i] - expected, expected * failure
                row[i], count[i] = failure, size
    return scores, weights, odds, trials


@kernel
def adjacent_steps(
    odds: Floats, probabilities: Floats, between: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Two adjacent-category steps. `between` gets the information between their intercepts."""
    n_variants, _, n_samples = odds.shape
    scores, weights = np.empty_like(odds), np.empty_like(odds)
    nones, called = np.empty((n_variants, n_samples)), np.empty((n_variants, n_samples))
    for v in range(n_variants):
        p, total = probabilities[v], 0.0
        for i in range(n_samples):
            size = p[0, i] + p[1, i] + p[2, i]
            none = 1 / (1 + odds[v, 0, i] + odds[v, 0, i] * odds[v, 1, i])
            one = none * odds[v, 0, i]
            two = one * odds[v, 1, i] * size
            scores[v, 1, i] = p[2, i] - two
            scores[v, 0, i] = p[2, i] - two + p[1, i] - one * size
            # The covariance of the indicators of G ≥ 1 and G ≥ 2.
            shared = none * two
            weights[v, 0, i] = none * one * size + 2 * shared
            weights[v, 1, i] = one * two + 2 * shared
            nones[v, i], called[v, i] = none, size
            total += shared
        between[v] = total
    return scores, weights, nones, called
