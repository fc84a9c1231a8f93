"""The compiled integral of `usat`.

The ratio of SSU's statistic to MANOVA's depends only on the direction of z, so it is independent of
MANOVA's, which is its squared length. Given MANOVA's statistic, the chance that some mixture passes
its quantile is therefore a tail of that ratio.
"""

import math

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.analytic.weighted_chi2_kernels import log_mean_weight_tail, quantile
from daskgwas.statistics.compiled import kernel


@kernel
def _log_rest(eigenvalues: Floats, quantiles: Floats, omegas: Floats, log_p: float) -> float:
    df, largest = len(eigenvalues), eigenvalues.max()
    spread, high = math.sqrt(2 * df), quantiles[-1]
    low = high
    for j in range(len(omegas) - 1):
        low = min(low, quantiles[j] / (omegas[j] + (1 - omegas[j]) * largest))
    low = max(low, df - 7 * spread)
    if not low < high:
        return -math.inf
    n_nodes = 24 + int(4 * (high - low) / spread)
    constant = -df / 2 * math.log(2) - math.lgamma(df / 2)
    total = 0.0
    # The midpoint rule in an angle, which crowds the nodes towards both ends.
    for node in range(n_nodes):
        angle = math.pi * (node + 0.5) / n_nodes
        manova = low + (high - low) * (1 - math.cos(angle)) / 2
        ratio = math.inf
        for j in range(len(omegas) - 1):
            ratio = min(ratio, (quantiles[j] / manova - omegas[j]) / (1 - omegas[j]))
        log_density = constant + (df / 2 - 1) * math.log(manova) - manova / 2
        log_tail = log_mean_weight_tail(eigenvalues, ratio)
        total += math.sin(angle) * math.exp(log_density + log_tail - log_p)
    return log_p + math.log(total * (high - low) * math.pi / (2 * n_nodes))


@kernel
def log_rests(log_p: Floats, weights: Floats, guesses: Floats, omegas: Floats) -> Floats:
    """Return the log chance that another mixture's p-value is below p when MANOVA's is not.

    `weights` is (variants, omegas, traits). `guesses` are rough quantiles of the mixtures at p,
    and exact for the last.
    """
    result = np.empty(len(log_p))
    for i in range(len(log_p)):
        quantiles = guesses[i].copy()
        for j in range(len(omegas) - 1):
            quantiles[j] = quantile(weights[i, j], log_p[i], guesses[i, j])
        result[i] = _log_rest(weights[i, 0], quantiles, omegas, log_p[i])
    return result
