"""The proportional odds model of a trait with any number of levels, given the covariates.

logit P(Y ≤ j) = α_j - η, where η is linear in the covariates.
"""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.fits.logistic import chances
from daskgwas.models.fits.newton import maximise


@dataclass(frozen=True)
class OrdinalFit:
    """A further covariate g has the score g'r, with variance g'(diag(w) - C I⁺ C')g.

    Attributes
    ----------
    residuals
        r = P(Y < y) - P(Y > y).
    weights, cross, information
        w, C and I: the expected information of each η, between it and the parameters, and
        among the parameters.
    """

    loglik: float
    gradient: Floats
    residuals: Floats
    weights: Floats
    cross: Floats
    information: Floats


def fit_ordinal(values: Floats, basis: Floats) -> OrdinalFit:
    """Fit complete values with two or more levels, on a basis whose first column is constant."""
    _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
    covariates = basis[:, 1:] * np.sqrt(len(basis))
    below = np.cumsum(counts)[:-1] / len(values)
    start = np.append(np.log(below / (1 - below)), np.zeros(covariates.shape[1]))

    def objective(rows: Integers, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        fit = _evaluate(parameters[0], levels, covariates)
        return np.array([fit.loglik]), fit.gradient[None], fit.information[None]

    return _evaluate(maximise(objective, start[None]).coefficients[0], levels, covariates)


def _evaluate(parameters: Floats, levels: Integers, covariates: Floats) -> OrdinalFit:
    n_cuts, people = levels.max(), np.arange(len(levels))
    cuts = np.concatenate([[-np.inf], parameters[:n_cuts], [np.inf]])
    up_to, above = chances(cuts - (covariates @ parameters[n_cuts:])[:, None])
    # This form of a difference of cumulative probabilities stays accurate in both tails.
    chance = up_to[:, 1:] * above[:, :-1] * -np.expm1(-np.diff(cuts))
    density = (up_to * above)[:, 1:-1]
    by_cut = density * (chance[:, :-1] + chance[:, 1:])
    weights = by_cut.sum(axis=1)
    cross = np.hstack([-by_cut, weights[:, None] * covariates])

    lower, upper = density / chance[:, :-1], density / chance[:, 1:]
    information = np.zeros((len(parameters), len(parameters)))
    information[n_cuts:] = covariates.T @ cross
    information[:, n_cuts:] = information[n_cuts:].T.copy()
    neighbours = np.diag((upper[:, :-1] * density[:, 1:]).sum(axis=0), 1)
    own = np.diag((density * (lower + upper)).sum(axis=0))
    information[:n_cuts, :n_cuts] = own - neighbours - neighbours.T

    residuals = up_to[people, levels] - above[people, levels + 1]
    steps = levels[:, None] - np.arange(n_cuts)
    cut_scores = (lower * (steps == 0) - upper * (steps == 1)).sum(axis=0)
    gradient = np.append(cut_scores, residuals @ covariates)
    loglik = np.log(chance[people, levels]).sum()
    return OrdinalFit(loglik, gradient, residuals, weights, cross, information)
