"""Tests of a set that fit the trait on all its variants, or on their sum (Pan 2009)."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.base import StudyShape
from daskgwas.methods.sets.base import PAN, OneTraitMethod, SetOutcome
from daskgwas.methods.sets.null_models import NullModel
from daskgwas.methods.sets.score_tests import CONSTANT_SUM
from daskgwas.methods.sets.scores import SetScores, Untestable
from daskgwas.models.design import residualise
from daskgwas.models.fits.batched import Columns
from daskgwas.models.fits.least_squares import RELATIVE_TOLERANCE
from daskgwas.models.fits.logistic import fit_logistic
from daskgwas.options.methods import MethodOptions

SEPARATION = "separation"
NOT_CONVERGED = "no_convergence"


def sum_lrt(scores: SetScores) -> SetOutcome:
    adjusted = scores.adjusted
    total = scores.signs @ adjusted
    if total @ total <= RELATIVE_TOLERANCE * np.square(adjusted).sum():
        raise Untestable(CONSTANT_SUM)
    return _likelihood_ratio(scores.model, total[None] / np.linalg.norm(total))


def lrt(scores: SetScores) -> SetOutcome:
    return _likelihood_ratio(scores.model, scores.linear_span.rows)


def hotelling(scores: SetScores) -> SetOutcome:
    """T² of cases against controls is the F test of a linear regression, which takes covariates."""
    from daskgwas.statistics.distributions import wilks_neglog10p

    span = scores.linear_span.rows
    unexplained, df = _unexplained(scores.model, span), scores.model.residual_df
    stat = (df - 1) * (1 - unexplained) / unexplained
    return stat, wilks_neglog10p(unexplained, len(span), df - len(span))


def _likelihood_ratio(model: NullModel, span: Floats) -> SetOutcome:
    from daskgwas.statistics.distributions import chi2_neglog10p

    if model.kind == "binary":
        stat = np.array([_deviance_drop(model, span)])
    else:
        stat = -len(model.basis) * np.log(_unexplained(model, span))
    return stat, chi2_neglog10p(stat, len(span))


def _unexplained(model: NullModel, span: Floats) -> Floats:
    residuals = residualise(model.values, model.basis)
    explained = np.square(span @ residuals).sum(axis=0) / np.square(residuals).sum(axis=0)
    return np.maximum(1 - explained, 1e-15)


def _deviance_drop(model: NullModel, span: Floats) -> float:
    outcomes = model.values.T
    columns = Columns(np.hstack([model.basis, span.T]) * np.sqrt(len(model.basis)))
    fit = fit_logistic(outcomes, np.ones_like(outcomes), columns, np.zeros((1, columns.count)))
    if fit.loglik[0] > -1e-3:
        raise Untestable(SEPARATION)
    if not fit.converged[0]:
        raise Untestable(NOT_CONVERGED)
    return max(0.0, 2 * (fit.loglik[0] - np.log1p(-np.abs(model.residuals)).sum()))


def _review_lrt(shape: StudyShape, options: MethodOptions) -> list[str]:
    return [
        "lrt gives too many small p-values unless the people far outnumber a set's variants: Pan "
        "(2009) found twice the nominal rate with 16 variants in 400 people. ssu holds its level."
    ]


METHODS = (
    OneTraitMethod(
        name="sum-lrt",
        paper=PAN,
        summary="Likelihood ratio test of the sum of the genotypes",
        run=sum_lrt,
        score_based=False,
    ),
    OneTraitMethod(
        name="lrt",
        paper=PAN,
        summary="Joint likelihood ratio test of all the variants (L-G)",
        run=lrt,
        score_based=False,
        review=_review_lrt,
    ),
    OneTraitMethod(
        name="hotelling",
        paper=PAN,
        summary="Hotelling's T², or the F test of all the variants",
        run=hotelling,
        score_based=False,
    ),
)
