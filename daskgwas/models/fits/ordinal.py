"""Regressions of a genotype on covariates and traits (O'Reilly et al. 2012; Wu and Pankow 2017).

Each step up from one genotype to the next has its own intercept, and all share the slopes, which
are positive where a column goes with more copies of the counted allele. The fits maximise
Σ p·log P(G = g) over the probabilities p of each sample's genotypes, which are all 0 for a
missing call. With two genotypes, both models are the logistic one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.fits.batched import Columns
from daskgwas.models.fits.logistic import bounded, chances
from daskgwas.models.fits.newton import Maximum, maximise

# A genotype is absent when its probabilities add up to less than this.
_ABSENT = 1e-6


@dataclass(frozen=True)
class Terms:
    """A log likelihood and its derivatives by the log odds of each step.

    Attributes
    ----------
    scores
        (variants, steps, samples).
    weights
        (variants, steps, samples): the information between a step and a shift of all steps.
    corner
        (variants, steps, steps): the information between the intercepts.
    """

    loglik: Floats
    scores: Floats
    weights: Floats
    corner: Floats


@dataclass(frozen=True)
class Family:
    """A model, in terms of (variants, steps, samples) log odds.

    Attributes
    ----------
    intercepts
        The fit without slopes, from (variants, genotypes) counts.
    expected
        From the log odds and the observed probabilities: those at which the information is the
        expected information.
    terms
        From the same.
    """

    intercepts: Callable[[Floats], Floats]
    expected: Callable[[Floats, Floats], Floats]
    terms: Callable[[Floats, Floats], Terms]


def by_genotypes_present(probabilities: Floats) -> Iterator[tuple[Integers, Floats]]:
    """Group (variants, 3, samples) into rows and their probabilities, without absent genotypes."""
    present = probabilities.sum(axis=2) > _ABSENT
    for count in np.unique(present.sum(axis=1)):
        rows = np.flatnonzero(present.sum(axis=1) == count)
        levels = np.nonzero(present[rows])[1].reshape(len(rows), count)
        yield rows, probabilities[rows[:, None], levels]


def fit_ordinal(
    family: Family, probabilities: Floats, columns: Columns, nested: Floats | None = None
) -> Maximum:
    """Fit the intercepts and then the slopes. `nested` gives the first few to start from."""

    def objective(rows: Integers, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        observed = probabilities if len(rows) == len(probabilities) else probabilities[rows]
        terms = family.terms(log_odds(coefficients, columns), observed)
        information = _assemble(terms.weights, terms.corner, columns)
        return terms.loglik, _gradient(terms.scores, columns), information

    start = family.intercepts(probabilities.sum(axis=2)) if nested is None else nested
    size = probabilities.shape[1] - 1 + columns.count
    return maximise(objective, np.pad(start, ((0, 0), (0, size - start.shape[1]))))


def log_odds(coefficients: Floats, columns: Columns) -> Floats:
    steps = coefficients.shape[1] - columns.count
    return coefficients[:, :steps, None] + (coefficients[:, steps:] @ columns.values.T)[:, None]


def gradient(family: Family, probabilities: Floats, odds: Floats, columns: Columns) -> Floats:
    return _gradient(family.terms(odds, probabilities).scores, columns)


def expected_information(
    family: Family, probabilities: Floats, odds: Floats, columns: Columns
) -> Floats:
    terms = family.terms(odds, family.expected(odds, probabilities))
    return _assemble(terms.weights, terms.corner, columns)


def empirical_information(
    family: Family, probabilities: Floats, odds: Floats, columns: Columns
) -> Floats:
    """Return the sum over samples of the outer product of each one's score."""
    scores = family.terms(odds, probabilities).scores
    weights = scores * scores.sum(axis=1, keepdims=True)
    return _assemble(weights, scores @ scores.mT, columns)


def certainty(probabilities: Floats, odds: Floats) -> Floats:
    """Return the variance of proportional odds scores, relative to that of exact genotypes.

    Averaging over uncertain genotypes shrinks a score. For hard calls the ratio is 1.
    """
    above = np.pad(
        chances(odds)[0], ((0, 0), (1, 1), (0, 0)), constant_values=((0, 0), (1, 0), (0, 0))
    )
    residuals = 1 - above[:, :-1] - above[:, 1:]
    weighted = probabilities * residuals
    means = weighted.sum(axis=1)
    return np.vecdot(means, means) / np.vecdot(weighted, residuals).sum(axis=1)


def _gradient(scores: Floats, columns: Columns) -> Floats:
    return np.hstack([scores.sum(axis=2), scores.sum(axis=1) @ columns.values])


def _assemble(weights: Floats, corner: Floats, columns: Columns) -> Floats:
    count, steps, n_samples = weights.shape
    cross = (weights.reshape(-1, n_samples) @ columns.values).reshape(count, steps, columns.count)
    result = np.empty((count, steps + columns.count, steps + columns.count))
    result[:, :steps, :steps], result[:, :steps, steps:] = corner, cross
    result[:, steps:, :steps] = cross.mT
    result[:, steps:, steps:] = columns.grams(weights.sum(axis=1))
    return result


def _pom_intercepts(counts: Floats) -> Floats:
    below, above = np.cumsum(counts, axis=1), np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
    return np.log(above[:, 1:] / below[:, :-1])


def _pom_expected(odds: Floats, probabilities: Floats) -> Floats:
    if odds.shape[1] == 1:
        return probabilities
    above, below = chances(odds)
    middle = above[:, :1] * below[:, 1:] * -np.expm1(np.diff(odds[:, :, :1], axis=1))
    fitted = np.concatenate([below[:, :1], middle, above[:, 1:]], axis=1)
    fitted *= probabilities.sum(axis=1, keepdims=True)
    return fitted


def _pom_terms(odds: Floats, probabilities: Floats) -> Terms:
    from daskgwas.models.fits.ordinal_kernels import binomial_steps

    # P(G = 1) = P(G ≥ 1)·P(G < 2)·(1 - exp(-gap)), where gap is the difference of the intercepts.
    # So the likelihood is a binomial one for each step, and a term in the gap alone.
    limited = bounded(odds)
    scores, weights, failures, trials = binomial_steps(np.exp(limited), probabilities)
    loglik = np.vecdot(probabilities[:, 1:], limited) + _weighted_logs(trials, failures)
    loglik, corner = loglik.sum(axis=1), weights.sum(axis=2)[:, :, None] * np.eye(odds.shape[1])
    if odds.shape[1] == 2:
        gap, middle = odds[:, 0, 0] - odds[:, 1, 0], probabilities[:, 1]
        slope, count = 1 / np.expm1(gap), middle.sum(axis=1)
        loglik += count * np.log(-np.expm1(-gap))
        push = middle * slope[:, None]
        scores[:, 0] += push
        scores[:, 1] -= push
        corner += (count * slope * (1 + slope))[:, None, None] * np.array([[1, -1], [-1, 1]])
    return Terms(loglik, scores, weights, corner)


def _acl_intercepts(counts: Floats) -> Floats:
    return np.diff(np.log(counts), axis=1)


def _acl_expected(odds: Floats, probabilities: Floats) -> Floats:
    # The link is canonical, so the observed information is the expected.
    return probabilities


def _acl_terms(odds: Floats, probabilities: Floats) -> Terms:
    from daskgwas.models.fits.ordinal_kernels import adjacent_steps

    if odds.shape[1] == 1:
        return _pom_terms(odds, probabilities)
    odds, between = bounded(odds), np.empty(len(odds))
    scores, weights, nones, called = adjacent_steps(np.exp(odds), probabilities, between)
    loglik = np.vecdot(probabilities[:, 1:], odds).sum(axis=1) + _weighted_logs(called, nones)
    loglik += np.vecdot(probabilities[:, 2], odds[:, 0])
    between = between[:, None, None]
    corner = between + (weights.sum(axis=2)[:, :, None] - 2 * between) * np.eye(2)
    return Terms(loglik, scores, weights, corner)


def _weighted_logs(counts: Floats, spent: Floats) -> Floats:
    return np.vecdot(counts, np.log(spent, out=spent))


# logit P(G ≥ j) = α_j + x'β
PROPORTIONAL_ODDS = Family(_pom_intercepts, _pom_expected, _pom_terms)
# log P(G = j) / P(G = j - 1) = α_j + x'β
ADJACENT_CATEGORIES = Family(_acl_intercepts, _acl_expected, _acl_terms)
