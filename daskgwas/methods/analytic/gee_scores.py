"""Scores of the traits' marginal models and their covariances (Zhang et al. 2014).

pooled
    One covariance of the traits for all samples.
sandwich
    Equations 1 and 3: outer products of every coefficient's scores, conditioned on the covariates'.
efficient
    Outer products of the variant's scores, after projecting the covariates out under the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.analytic.study import AnalyticStudy, block_calls, linear_fits
from daskgwas.methods.analytic.tally import Tally
from daskgwas.methods.base import VariantBlock
from daskgwas.models.fits.batched import diagonals, factorise_information, in_chunks
from daskgwas.models.fits.linear import LinearFits
from daskgwas.models.fits.marginal import MarginalFits, adjust

_CHUNK = 2**19
# When the carriers of a rare allele include no case, the empirical variance of a binary trait's
# score collapses and the statistic explodes. So it keeps this share of the model's variance.
_LEAST_VARIANCE = 0.5


@dataclass(frozen=True)
class BlockScores:
    """Scores of some variants, in units of the scaled traits, and their covariance.

    The covariance is `scale` times `shape`. Variants with one shape share a single row of it.
    A trait with nothing left among a variant's samples has no variance.
    """

    rows: Integers
    values: Floats
    scale: Floats
    shape: Floats


class GeeScores:
    """Scores under working independence.

    With `wald`, a score is the estimated effect times its information, and the covariance comes
    from the full model's residuals, so that the quadratic form is Wald's statistic.
    """

    def __init__(self, study: AnalyticStudy, covariance: str, wald: bool = False) -> None:
        self.study, self.wald = study, wald
        # With the full model's information as its bread, Wald's sandwich is the efficient form.
        self.covariance = "efficient" if wald and covariance == "sandwich" else covariance
        self._closed_form = study.all_linear and self.covariance != "sandwich"
        traits = range(0 if self._closed_form else study.n_traits)
        self._models = [study.marginal_model(trait) for trait in traits]

    def __call__(self, block: VariantBlock, tally: Tally) -> Iterator[BlockScores]:
        study = self.study
        size = study.n_samples * study.n_traits
        if self.covariance == "sandwich":
            size *= study.covariates.count
        for fits in linear_fits(study.scaled, block, tally, matrices=True):
            if self._closed_form:
                yield self._from_linear_fits(fits)
            else:
                for rows in in_chunks(fits.rows[fits.testable], size, _CHUNK):
                    yield self._from_marginal_fits(block, rows, tally)

    def _from_linear_fits(self, fits: LinearFits) -> BlockScores:
        if self.covariance == "efficient":
            shape = fits.empirical_covariance(with_effects=self.wald)
            return BlockScores(fits.rows, fits.scores, np.ones(len(shape)), shape)
        shape = fits.trait_products()
        if self.wald:
            effects = fits.scores / fits.genotype_ss[:, None]
            shape = shape - effects[:, :, None] * fits.scores[:, None, :]
        return BlockScores(fits.rows, fits.scores, fits.genotype_ss / (fits.n - 1), shape)

    def _from_marginal_fits(self, block: VariantBlock, rows: Integers, tally: Tally) -> BlockScores:
        calls, study = block_calls(block), self.study
        genotypes, called = calls.filled[rows], ~calls.missing[rows]
        fits = [model.fit(genotypes, called, self.wald) for model in self._models]
        for fit in fits:
            tally.fail(rows[~fit.converged], "no_convergence")
            tally.fail(rows[fit.separated], "separation")
        values = np.column_stack([self._score(fit) for fit in fits])
        residuals = np.stack([fit.residuals for fit in fits], axis=1)
        scale = np.ones(len(rows))
        if self.covariance == "efficient":
            shape = _gram(residuals * np.stack([fit.genotype for fit in fits], axis=1))
        else:
            adjusted = called * adjust(genotypes, 1.0 * called, study.covariates)
            if self.covariance == "sandwich":
                standardised = residuals / study.deviations[:, None]
                shape = _conditional_covariance(standardised, adjusted, study.covariates.values)
                shape *= np.outer(study.deviations, study.deviations)
            else:
                shape, scale = _gram(residuals), np.vecdot(adjusted, adjusted) / (called.sum(1) - 1)
        if self.covariance != "pooled" and not self.wald:
            least = _LEAST_VARIANCE * np.column_stack([fit.information for fit in fits])
            shortfall = np.maximum(least * study.binary - diagonals(shape), 0)
            shape += shortfall[:, :, None] * np.eye(study.n_traits)
        tally.fail(rows[~diagonals(shape).any(axis=1)], "constant_traits")
        return BlockScores(
            rows, values / study.scales, scale, shape / np.outer(*[study.scales] * 2)
        )

    def _score(self, fit: MarginalFits) -> Floats:
        return fit.effect * fit.information if self.wald else np.vecdot(fit.residuals, fit.genotype)


def _gram(rows: Floats) -> Floats:
    return rows @ rows.mT


def _conditional_covariance(residuals: Floats, genotypes: Floats, covariates: Floats) -> Floats:
    """Return V22 - V21·V11⁻¹·V12 for (variants, traits, samples) residuals."""
    count, n_traits, n_samples = residuals.shape
    scores = np.empty((count, covariates.shape[1] + 1, n_traits, n_samples))
    np.multiply(residuals[:, None], covariates.T[:, None, :], out=scores[:, :-1])
    np.multiply(residuals, genotypes[:, None], out=scores[:, -1])
    products = _gram(scores.reshape(count, -1, n_samples))
    factor = factorise_information(products).lower[:, -n_traits:, -n_traits:]
    return _gram(factor * residuals.any(axis=2, keepdims=True))
