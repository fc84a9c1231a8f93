"""Logistic regressions of binary traits, many at once."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.fits.batched import Columns, in_chunks
from daskgwas.models.fits.newton import Maximum, maximise

_CHUNK = 2**16
_LARGEST_LOG_ODDS = 300.0


def null_probabilities(traits: Floats, basis: Floats) -> Floats:
    """Regress each of (samples, traits) 0/1 columns on the covariates, leaving out its NaNs.

    Returns every sample's fitted probabilities. Where the covariates separate a trait, they come
    within about 1e-9 of its values.
    """
    columns = Columns(basis * np.sqrt(len(basis)))
    fitted = np.empty(traits.shape)
    for chunk in in_chunks(np.arange(traits.shape[1]), len(traits), _CHUNK):
        outcomes = traits[:, chunk].T
        start = np.zeros((len(chunk), columns.count))
        fit = fit_logistic(np.nan_to_num(outcomes), 1.0 - np.isnan(outcomes), columns, start)
        fitted[:, chunk] = chances(columns.values @ fit.coefficients.T)[0]
    return fitted


def fit_logistic(
    outcomes: Floats, used: Floats, columns: Columns, start: Floats, own: Floats | None = None
) -> Maximum:
    """Fit (problems, samples) outcomes on the samples where `used` is 1 rather than 0.

    `own` gives each problem a further column of its own, whose coefficient comes last.
    """

    def objective(rows: Integers, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        log_odds = coefficients[:, : columns.count] @ columns.values.T
        if own is not None:
            log_odds += coefficients[:, -1:] * own[rows]
        trials = used[rows]
        loglik, residuals, weights = binomial_terms(log_odds, outcomes[rows] * trials, trials)
        gradient, information = residuals @ columns.values, columns.grams(weights)
        if own is None:
            return loglik, gradient, information
        column = own[rows]
        weights *= column
        cross = np.column_stack([weights @ columns.values, np.vecdot(weights, column)])
        information = np.pad(information, ((0, 0), (0, 1), (0, 1)))
        information[:, -1, :] = information[:, :, -1] = cross
        return loglik, np.column_stack([gradient, np.vecdot(residuals, column)]), information

    return maximise(objective, start)


def chances(log_odds: Floats) -> tuple[Floats, Floats]:
    """Return the probabilities of success and of failure, each with full relative precision."""
    odds = np.exp(bounded(log_odds))
    failure = np.reciprocal(odds + 1)
    odds *= failure
    return odds, failure


def bounded(log_odds: Floats) -> Floats:
    """Clip log odds so that the product of two odds is finite. Looking first is quicker."""
    if -_LARGEST_LOG_ODDS < log_odds.min(initial=0) <= log_odds.max(initial=0) < _LARGEST_LOG_ODDS:
        return log_odds
    return log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)


def binomial_terms(
    log_odds: Floats, successes: Floats, trials: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each row's log likelihood, and each sample's residual and information."""
    log_odds = bounded(log_odds)
    success, failure = chances(log_odds)
    loglik = np.vecdot(successes, log_odds) + np.vecdot(trials, np.log(failure))
    expected = trials * success
    return loglik, successes - expected, expected * failure
