"""The null distribution of USAT (Ray et al. 2016).

Under the null, MANOVA's statistic is Σ z² and SSU's is Σ λz², for the same standard normals z and
the eigenvalues λ of the scores' covariance. USAT takes the smallest p-value of the mixtures
ω·MANOVA + (1 - ω)·SSU. Statistics are (variants,), and eigenvalues (variants, traits).
"""

import numpy as np
import scipy

from daskgwas.arrays import Floats
from daskgwas.nulls.analytic.weighted_chi2 import (
    saddlepoint_neglog10p,
    three_moment_neglog10p,
    three_moment_quantile,
    weighted_chi2_neglog10p,
)
from daskgwas.statistics.distributions import LOG_10, chi2_neglog10p, to_neglog10

OMEGAS = np.linspace(0, 1, 11)
_NEARLY_ONE = 1e-9
_PAPER_NODES = 64


def mixture_neglog10p(manova: Floats, ssu: Floats, eigenvalues: Floats, paper: bool) -> Floats:
    """Return -log10 p of each mixture, as (variants, 11)."""
    stats = OMEGAS * manova[:, None] + (1 - OMEGAS) * ssu[:, None]
    tail = saddlepoint_neglog10p if paper else weighted_chi2_neglog10p
    mixed = tail(stats[:, :-1], _mixture_weights(eigenvalues)[:, :-1])
    return np.column_stack([mixed, chi2_neglog10p(manova, eigenvalues.shape[1])])


def smallest_neglog10p(strongest: Floats, eigenvalues: Floats, paper: bool) -> Floats:
    """Refer `strongest`, -log10 of the smallest mixture's p-value, to its null distribution."""
    level = np.maximum(strongest, _NEARLY_ONE)
    weights = _mixture_weights(eigenvalues)
    quantiles = three_moment_quantile(level[:, None], weights)
    if paper:
        log_rest = _log_rest_if_independent(quantiles, eigenvalues)
    else:
        from daskgwas.nulls.analytic.usat_kernels import log_rests

        log_rest = log_rests(-LOG_10 * level, weights, quantiles, OMEGAS)
    result = to_neglog10(np.logaddexp(-LOG_10 * level, log_rest))
    return np.clip(result, strongest - np.log10(len(OMEGAS)), strongest)


def _mixture_weights(eigenvalues: Floats) -> Floats:
    return OMEGAS[:, None] + (1 - OMEGAS[:, None]) * eigenvalues[:, None, :]


def _log_rest_if_independent(quantiles: Floats, eigenvalues: Floats) -> Floats:
    """The paper's chance that another mixture passes its quantile when MANOVA does not."""
    half_df = eigenvalues.shape[1] / 2
    nodes, node_weights = np.polynomial.legendre.leggauss(_PAPER_NODES)
    # The integral runs over the square root of MANOVA's statistic, whose density is smooth.
    high = np.sqrt(quantiles[:, -1:])
    low = np.minimum(max(np.sqrt(2 * half_df) - 6, 0), high / 2)
    roots = low + (high - low) * (nodes + 1) / 2
    log_density = (2 * half_df - 1) * np.log(roots) - roots**2 / 2
    log_density -= (half_df - 1) * np.log(2) + scipy.special.gammaln(half_df)
    omegas = OMEGAS[:-1]
    needed = (quantiles[:, None, :-1] - omegas * roots[:, :, None] ** 2) / (1 - omegas)
    log_tail = -LOG_10 * three_moment_neglog10p(needed.min(axis=2), eigenvalues[:, None, :])
    return scipy.special.logsumexp(
        log_density + log_tail, b=node_weights * (high - low) / 2, axis=1
    )
