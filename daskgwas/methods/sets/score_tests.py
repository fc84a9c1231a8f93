"""Tests of a set that need only the null fit (Pan 2009)."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.sets.base import PAN, OneTraitMethod, SetOutcome
from daskgwas.methods.sets.scores import TOO_MANY_VARIANTS, SetScores, Untestable, quadratic_tail
from daskgwas.models.fits.batched import to_correlations
from daskgwas.models.fits.least_squares import RELATIVE_TOLERANCE

CONSTANT_SUM = "constant_sum"

_MOST_CORRELATED_NORMALS = 4000


def sum_test(scores: SetScores) -> SetOutcome:
    return _one_degree(scores, scores.signs)


def weighted_score_test(scores: SetScores) -> SetOutcome:
    """Σ_k Re(F_k) / (k + 1)² of a Fourier transform F is a weighted sum of the genotypes."""
    weights = np.fft.fft(np.arange(1, len(scores) + 1) ** -2.0).real
    return _one_degree(scores, weights * scores.signs)


def _one_degree(scores: SetScores, weights: Floats) -> SetOutcome:
    from daskgwas.statistics.distributions import chi2_neglog10p

    variance = np.square(weights @ scores.factor).sum()
    if variance <= RELATIVE_TOLERANCE * (weights**2 @ scores.information):
        raise Untestable(CONSTANT_SUM)
    stat = (weights @ scores.scores) ** 2 / (variance * scores.model.dispersion)
    return stat, chi2_neglog10p(stat, 1)


def squared_scores(scores: SetScores, weights: Floats) -> SetOutcome:
    """Test Σ_j (weight_j·U_j)²."""
    stat = weights**2 @ scores.scores**2
    factor = scores.factor * weights[:, None]
    return stat, quadratic_tail(stat / scores.model.dispersion, factor, scores.options)


def ssu(scores: SetScores) -> SetOutcome:
    return squared_scores(scores, np.ones(len(scores)))


def ssuw(scores: SetScores) -> SetOutcome:
    stat, neglog10p = squared_scores(scores, scores.information**-0.5)
    return stat / scores.model.dispersion, neglog10p


def score_test(scores: SetScores) -> SetOutcome:
    from daskgwas.statistics.distributions import chi2_neglog10p

    linear = scores.model.kind == "quantitative"
    whitening = (scores.linear_span if linear else scores.span(scores.factor)).whitening
    stat = np.square(whitening @ scores.scores).sum(axis=0) / scores.model.dispersion
    return stat, chi2_neglog10p(stat, len(whitening))


def uminp(scores: SetScores) -> SetOutcome:
    from daskgwas.nulls.analytic.max_normal import max_normal_neglog10p

    if len(scores) > _MOST_CORRELATED_NORMALS:
        raise Untestable(TOO_MANY_VARIANTS)
    stat = (scores.scores**2 / scores.information[:, None]).max(axis=0) / scores.model.dispersion
    factor = scores.factor
    return stat, max_normal_neglog10p(np.sqrt(stat), to_correlations(factor @ factor.T))


METHODS = (
    OneTraitMethod(
        name="sum", paper=PAN, summary="Score test of the sum of the genotypes", run=sum_test
    ),
    OneTraitMethod(name="ssu", paper=PAN, summary="Sum of squared scores (SumSqU)", run=ssu),
    OneTraitMethod(
        name="ssuw", paper=PAN, summary="Sum of squared standardised scores (SumSqUw)", run=ssuw
    ),
    OneTraitMethod(
        name="score", paper=PAN, summary="Joint score test of all the variants", run=score_test
    ),
    OneTraitMethod(
        name="uminp", paper=PAN, summary="The best single variant, allowing for LD", run=uminp
    ),
    OneTraitMethod(
        name="wst",
        paper="Wang and Elston (2007)",
        summary="Score test of a weighted sum of the genotypes' Fourier components",
        run=weighted_score_test,
    ),
)
