"""Tests of a set that fit the trait on one variant at a time (Pan 2009).

Slopes and their sandwich covariance (Appendix D) need many carriers. For a set with a rarer
variant, the tests use the paper's first-order slopes U/I (equation 5) and the null's covariance.
"""

from collections.abc import Iterator

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.base import StudyShape
from daskgwas.methods.sets.base import PAN, OneTraitMethod, SetOutcome
from daskgwas.methods.sets.joint_fits import NOT_CONVERGED, SEPARATION
from daskgwas.methods.sets.score_tests import squared_scores, ssuw
from daskgwas.methods.sets.scores import SetScores, Untestable, quadratic_tail
from daskgwas.models.fits.batched import Columns, factorise, sum_of_squares
from daskgwas.models.fits.logistic import chances, fit_logistic
from daskgwas.options.methods import MethodOptions

FEWEST_EFFECTIVE_PEOPLE = 100


def ssb(scores: SetScores) -> SetOutcome:
    if not _fits_slopes(scores):
        return squared_scores(scores, 1 / scores.information)
    return _squared_slopes(scores, standardise=False)


def ssbw(scores: SetScores) -> SetOutcome:
    return _squared_slopes(scores, standardise=True) if _fits_slopes(scores) else ssuw(scores)


def emp(scores: SetScores) -> SetOutcome:
    weights = scores.information**-0.5
    if scores.model.kind == "quantitative" or not _fits_slopes(scores):
        return squared_scores(scores, weights)
    stat = _logistic_slopes(scores)[0] @ scores.scores
    return stat, quadratic_tail(stat, scores.factor * weights[:, None], scores.options)


def _chosen_covariance(options: MethodOptions) -> str | None:
    return options.covariance or ("sandwich" if options.tail == "paper" else None)


def _fits_slopes(scores: SetScores) -> bool:
    if chosen := _chosen_covariance(scores.options):
        return chosen == "sandwich"
    # As many people of equal leverage, half of them cases, would fix a variance as well.
    people = (scores.information**2 / sum_of_squares(scores.factor**2)).min()
    balance = 4 * scores.model.weights.mean() if scores.model.kind == "binary" else 1
    return bool(people * balance >= FEWEST_EFFECTIVE_PEOPLE)


def _squared_slopes(scores: SetScores, standardise: bool) -> SetOutcome:
    stats, tails = [], []
    for slopes, influence in marginal_slopes(scores):
        errors = np.sqrt(sum_of_squares(influence))
        if (errors <= 1e-9 * np.abs(slopes)).any():
            raise Untestable(SEPARATION)
        units = errors if standardise else np.ones(len(slopes))
        stats.append(sum_of_squares(slopes / units))
        tails.append(quadratic_tail(stats[-1], influence / units[:, None], scores.options))
    return np.array(stats), np.array(tails)


def marginal_slopes(scores: SetScores) -> Iterator[tuple[Floats, Floats]]:
    """For each trait, yield the slopes and each person's (variants, people) influence on them."""
    if scores.model.kind == "binary":
        yield _logistic_slopes(scores)
        return
    adjusted, information = scores.adjusted, scores.information
    for trait_scores, residuals in zip(scores.scores.T, scores.model.residuals.T, strict=True):
        slopes = trait_scores / information
        yield slopes, adjusted * (residuals - slopes[:, None] * adjusted) / information[:, None]


def _logistic_slopes(scores: SetScores) -> tuple[Floats, Floats]:
    return scores.shared(_logistic_slopes, lambda: _fit_logistic_slopes(scores))


def _fit_logistic_slopes(scores: SetScores) -> tuple[Floats, Floats]:
    adjusted, basis = scores.adjusted, scores.model.basis
    spreads = adjusted.std(axis=1, keepdims=True)
    own, columns = adjusted / spreads, Columns(basis * np.sqrt(len(basis)))
    outcomes = np.broadcast_to(scores.model.values.T, own.shape)
    start = np.zeros((len(own), columns.count + 1))
    fit = fit_logistic(outcomes, np.ones(own.shape), columns, start, own)
    if fit.unbounded[:, -1].any():
        raise Untestable(SEPARATION)
    if not fit.converged.all():
        raise Untestable(NOT_CONVERGED)
    slopes = fit.coefficients[:, -1:]
    case, control = chances(fit.coefficients[:, :-1] @ columns.values.T + slopes * own)
    weights = case * control
    loadings = factorise(columns.grams(weights)).solve((weights * own) @ columns.values)
    own = own - loadings @ columns.values.T
    influence = own * (outcomes - case) / (weights * own**2).sum(axis=1, keepdims=True)
    return (slopes / spreads)[:, 0], influence / spreads


def _review(shape: StudyShape, options: MethodOptions) -> list[str]:
    if _chosen_covariance(options) != "sandwich":
        return []
    return [
        "The paper's fitted slopes and sandwich covariance give too many small p-values in ssb, "
        "ssbw and emp when a variant has few carriers. Pass --covariance pooled, or a --min-maf."
    ]


METHODS = tuple(
    OneTraitMethod(
        name=run.__name__, paper=PAN, summary=summary, run=run, score_based=False, review=_review
    )
    for run, summary in (
        (ssb, "Sum of squared marginal slopes (SumSqB)"),
        (ssbw, "Sum of squared standardised marginal slopes (SumSqBw)"),
        (emp, "Sum of marginal slopes times scores: the estimated most powerful test"),
    )
)
