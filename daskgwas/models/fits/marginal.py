"""One trait's own regression on each variant: linear or logistic, on the samples that have both.

This is the general path, for binary and incomplete traits. `linear` is the fast one for the rest.
"""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.models.fits.batched import Columns, factorise_information
from daskgwas.models.fits.linear import SMALLEST_SHARE
from daskgwas.models.fits.logistic import binomial_terms, fit_logistic
from daskgwas.models.fits.newton import Maximum

_SMALLEST_LOGISTIC_SS = 1e-6


@dataclass(frozen=True)
class MarginalFits:
    """Fits of one trait against some variants.

    Attributes
    ----------
    residuals
        (variants, samples) on the trait's scale. 0 for a sample that was left out, and all 0 where
        the covariates leave nothing of the trait or of the genotype.
    genotype
        (variants, samples), adjusted for the covariates with the model's weights.
    information
        The weighted sum of squares of `genotype`, and 0 where nothing is left.
    effect
        The variant's coefficient, which is 0 in the null model.
    loglik
        Of a logistic fit that includes the variant.
    """

    residuals: Floats
    genotype: Floats
    information: Floats
    effect: Floats
    loglik: Floats
    converged: Booleans
    separated: Booleans


class MarginalModel:
    """A trait, NaN where missing, and covariates whose columns have a mean square of 1."""

    def __init__(self, trait: Floats, binary: bool, covariates: Columns) -> None:
        self.binary, self.covariates = binary, covariates
        self._observed = ~np.isnan(trait)
        self._values = np.nan_to_num(trait)
        self._start: Floats = np.zeros((1, covariates.count))
        if binary:
            self._start = self.fit_null_logistic(self._observed[None]).coefficients

    def fit(self, genotypes: Floats, called: Booleans, with_effect: bool) -> MarginalFits:
        """Fit (variants, samples) genotypes, under the null or with the variant in the model."""
        used = 1.0 * (called & self._observed)
        effect: Floats = np.zeros(len(used))
        loglik: Floats = np.zeros(len(used))
        converged, separated = np.ones(len(used), dtype=bool), np.zeros(len(used), dtype=bool)
        if not self.binary:
            weights = used
            residuals = used * adjust(self._values, used, self.covariates)
        elif with_effect:
            outcomes = np.broadcast_to(self._values, used.shape)
            start = np.tile(np.append(self._start, 0), (len(used), 1))
            fit = fit_logistic(outcomes, used, self.covariates, start, genotypes)
            effect, loglik = fit.coefficients[:, -1], fit.loglik
            converged, separated = fit.converged, fit.unbounded[:, -1]
            log_odds = fit.coefficients[:, :-1] @ self.covariates.values.T
            log_odds += effect[:, None] * genotypes
            _, residuals, weights = binomial_terms(log_odds, self._values * used, used)
        else:
            coefficients, gaps = np.repeat(self._start, len(used), axis=0), ~called.all(axis=1)
            fit = self.fit_null_logistic(called[gaps])
            coefficients[gaps], converged[gaps] = fit.coefficients, fit.converged
            log_odds = coefficients @ self.covariates.values.T
            _, residuals, weights = binomial_terms(log_odds, self._values * used, used)

        adjusted = adjust(genotypes, weights, self.covariates)
        information = np.vecdot(weights * adjusted, adjusted)
        smallest = SMALLEST_SHARE * np.vecdot(genotypes, genotypes) * weights.mean(axis=1)
        usable = (information > smallest) & self._varies(residuals)
        residuals[~usable], information[~usable] = 0, 0
        if with_effect and not self.binary:
            effect = np.vecdot(residuals, adjusted) / np.where(usable, information, 1)
            residuals -= effect[:, None] * adjusted * used
        return MarginalFits(residuals, adjusted, information, effect, loglik, converged, separated)

    def fit_null_logistic(self, called: Booleans) -> Maximum:
        outcomes = np.broadcast_to(self._values, called.shape)
        start = np.repeat(self._start, len(called), axis=0)
        return fit_logistic(outcomes, 1.0 * (called & self._observed), self.covariates, start)

    def _varies(self, residuals: Floats) -> Booleans:
        total = self._values @ self._values
        smallest = _SMALLEST_LOGISTIC_SS if self.binary else SMALLEST_SHARE * total
        return np.vecdot(residuals, residuals) > smallest


def adjust(values: Floats, weights: Floats, covariates: Columns) -> Floats:
    """Return the residuals of a weighted regression for each row of (m, samples) weights."""
    factors = factorise_information(covariates.grams(weights))
    fitted = factors.solve((weights * values) @ covariates.values)
    return values - fitted @ covariates.values.T
