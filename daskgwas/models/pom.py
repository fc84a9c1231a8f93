"""The proportional odds model of a genotype given the covariates (Kim and Pan 2017).

logit P(G ≤ j) = α_j + Zδ. Uncertain genotypes weigh each level by its probability (Wu and
Pankow 2017), and a missing call is left out.
"""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.models.genotypes import Genotypes


@dataclass(frozen=True)
class PomFit:
    """Null fits of a block of variants.

    Attributes
    ----------
    intercepts
        (variants, 2). With two genotypes present the model is logistic: the first is -inf
        without genotype 0, the second is inf without genotype 2, and they are equal without 1.
    slopes
        (variants, columns): δ for the columns of the basis after the constant one.
    residuals
        (variants, samples): P(G < g) - P(G > g), and 0 for a missing call. Positive means more
        copies of the counted allele. They have the dtype of the dosages.
    converged
        Whether the likelihood stopped rising, which it also does under separation.
    """

    intercepts: Floats
    slopes: Floats
    residuals: Floats
    converged: Booleans

    def cumulative(self, basis: Floats) -> Floats:
        """Return P(G ≤ 0) and P(G ≤ 1) as (variants, 2, samples)."""
        log_odds = self.intercepts[:, :, None] + (self.slopes @ basis[:, 1:].T)[:, None, :]
        return np.exp(-np.logaddexp(0, -log_odds))


def fit_pom(genotypes: Genotypes, basis: Floats) -> PomFit:
    """Fit each variant on the covariates.

    Parameters
    ----------
    genotypes
        (variants, samples).
    basis
        (samples, columns), from `orthonormal_basis`.

    Examples
    --------
    Without covariates, a residual is the share of people below a genotype less the share above it.

    >>> fit = fit_pom(Genotypes(np.array([[0.0, 0.0, 1.0, 2.0]])), np.full((4, 1), 0.5))
    >>> fit.residuals.round(2)
    array([[-0.5 , -0.5 ,  0.25,  0.75]])
    """
    from daskgwas.models import residual_kernels

    dosages = np.ascontiguousarray(genotypes.dosages)
    if genotypes.heterozygote is None and genotypes.haploid is None:
        heterozygote = dosages[:0]
    else:
        heterozygote = np.ascontiguousarray(genotypes.one_copy(), dtype=dosages.dtype)
    parameters = np.zeros((len(dosages), basis.shape[1] + 1))
    residuals = np.empty_like(dosages)
    converged = np.empty(len(dosages), dtype=bool)
    residual_kernels.pom_fits(
        dosages, heterozygote, np.ascontiguousarray(basis.T), parameters, residuals, converged
    )
    return PomFit(parameters[:, :2], parameters[:, 2:], residuals, converged)


def expected_information(
    cumulative: Floats, called: Booleans, basis: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the expected information at the null fits (Kim and Pan, Appendix B).

    The covariance of the scores X'r is X'(diag(w) - C I⁺ C')X.

    Returns
    -------
    w
        (variants, samples).
    C
        (variants, samples, parameters), for the two intercepts and the slopes.
    I
        (variants, parameters, parameters). It is singular for a logistic fit.
    """
    low, high = cumulative[:, 0], cumulative[:, 1]
    shared = called * high * (1 - low)
    by_intercept = np.stack([shared * low, shared * (1 - high)], axis=2)
    weights = by_intercept.sum(axis=2)
    middle = (called * (high - low)).sum(axis=1)
    # Without heterozygotes the two intercepts are one parameter.
    merged = middle <= 0
    by_intercept[merged] = weights[merged, :, None] * [1, 0]
    cross = np.concatenate([by_intercept, weights[:, :, None] * basis[:, 1:]], axis=2)
    information = np.zeros((len(cross), cross.shape[2], cross.shape[2]))
    information[:, 2:] = basis[:, 1:].T @ cross
    information[:, :2, 2:] = information[:, 2:, :2].transpose(0, 2, 1)
    information[:, [0, 1], [0, 1]] = by_intercept.sum(axis=1)
    # The term log(1 - exp(α0 - α1)) of each heterozygote curves by F0 (1 - F1) F1 (1 - F0) / P1².
    gap = np.where(high > low, high - low, np.inf)
    curvature = (shared * low * (1 - high) / gap).sum(axis=1)
    information[:, :2, :2] += curvature[:, None, None] * np.array([[1, -1], [-1, 1]])
    return weights, cross, information
