"""Regressions of a block's genotypes on the traits, fitted once for the tests that need them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.analytic.study import AnalyticStudy
from daskgwas.methods.analytic.tally import Tally
from daskgwas.methods.base import StudyData, VariantBlock
from daskgwas.models.fits import ordinal
from daskgwas.models.fits.batched import Columns, Factors, factorise_information, in_chunks
from daskgwas.models.fits.newton import Maximum
from daskgwas.models.fits.ordinal import PROPORTIONAL_ODDS, Family
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.pom import fit_pom
from daskgwas.models.residuals import NOTHING_LEFT

# Small enough for a chunk's work arrays to stay in the processor's cache.
_CHUNK = 2**15
_PERFECT_FIT = -1e-6


class Predictors:
    """The covariates but for the intercept, and then the independent traits, at unit variance."""

    def __init__(self, study: AnalyticStudy) -> None:
        chosen = study.independent
        self.n_traits, self.basis = len(chosen), study.basis
        self.covariates = Columns(study.covariates.values[:, 1:])
        traits = study.residuals[:, chosen] / study.deviations[chosen]
        self.all = Columns(np.hstack([self.covariates.values, traits]))

    @staticmethod
    def of(data: StudyData) -> "Predictors":
        return data.shared(Predictors, lambda: Predictors(AnalyticStudy.of(data)))


class GenotypeFits:
    """Some variants with the same number of genotypes present, and their fits."""

    def __init__(self, rows: Integers, probabilities: Floats, predictors: Predictors) -> None:
        self.rows, self.probabilities, self.predictors = rows, probabilities, predictors
        self.traits = slice(-predictors.n_traits, None)
        self._full: dict[Family, Maximum] = {}

    @cached_property
    def null(self) -> Maximum:
        """The proportional odds fit on the covariates."""
        covariates = self.predictors.covariates
        return ordinal.fit_ordinal(PROPORTIONAL_ODDS, self.probabilities, covariates, self._start())

    def _start(self) -> Floats:
        """Return the compiled null fit, which takes a fraction of the time, in this one's terms."""
        basis, steps = self.predictors.basis, self.probabilities.shape[1] - 1
        dosages = np.arange(steps + 1.0) @ self.probabilities
        dosages[~self.probabilities.any(axis=1)] = np.nan
        fit = fit_pom(Genotypes(dosages, self.probabilities[:, 1]), basis)
        start = -np.hstack([fit.intercepts[:, :steps], fit.slopes / np.sqrt(len(basis))])
        plain = PROPORTIONAL_ODDS.intercepts(self.probabilities.sum(axis=2))
        failed = ~(fit.converged & np.isfinite(start).all(axis=1))
        start[failed, :steps], start[failed, steps:] = plain[failed], 0
        return start

    @cached_property
    def null_odds(self) -> Floats:
        return ordinal.log_odds(self.null.coefficients, self.predictors.covariates)

    @cached_property
    def null_information(self) -> Factors:
        """The expected information of all the predictors at the null fit."""
        arguments = self.probabilities, self.null_odds, self.predictors.all
        information = ordinal.expected_information(PROPORTIONAL_ODDS, *arguments)
        return factorise_information(information, self.predictors.n_traits)

    @cached_property
    def rank(self) -> Integers:
        """The number of traits that the null fit leaves something of."""
        return self.null_information.kept[:, self.traits].sum(axis=1)

    def full(self, family: Family, tally: Tally) -> Maximum:
        """Fit the covariates and traits, and give a reason to each variant whose fit fails."""
        if family not in self._full:
            nested = self.null.coefficients if family is PROPORTIONAL_ODDS else None
            columns = self.predictors.all
            self._full[family] = ordinal.fit_ordinal(family, self.probabilities, columns, nested)
        fit = self._full[family]
        # A trait that is redundant among a variant's samples has a coefficient that means nothing.
        moving = fit.unbounded[:, self.traits] & self.null_information.kept[:, self.traits]
        tally.fail(self.rows[moving.any(axis=1) | (fit.loglik > _PERFECT_FIT)], "separation")
        tally.fail(self.rows[~fit.converged], "no_convergence")
        return fit


def genotype_fits(
    predictors: Predictors,
    block: VariantBlock,
    tally: Tally,
    coding: str = "additive",
) -> Iterator[GenotypeFits]:
    """Yield a block's chunks, and give a reason to each variant whose null fit fails."""

    def split() -> list[GenotypeFits]:
        chunks = []
        size = max(len(predictors.all.values), predictors.all.count**2 // 8)
        for rows in in_chunks(np.arange(len(block.genotypes)), size, 8 * _CHUNK):
            probabilities = coded_probabilities(block.genotypes[rows], coding)
            for alike, present in ordinal.by_genotypes_present(probabilities):
                for part in in_chunks(np.arange(len(alike)), size, _CHUNK):
                    chunks.append(GenotypeFits(rows[alike[part]], present[part], predictors))
        return chunks

    for fits in block.shared((GenotypeFits, coding), split):
        if fits.probabilities.shape[1] < 2:
            tally.fail(fits.rows, "one_genotype")
            continue
        tally.fail(fits.rows[fits.null.loglik > _PERFECT_FIT], NOTHING_LEFT)
        tally.fail(fits.rows[~fits.null.converged], "no_convergence")
        tally.fail(fits.rows[fits.rank == 0], "constant_traits")
        yield fits


def coded_probabilities(genotypes: Genotypes, coding: str) -> Floats:
    """Return (variants, 3, samples), with heterozygotes moved to the class that they act as."""
    probabilities = genotypes.probabilities()
    if coding != "additive":
        probabilities[:, 2 if coding == "dominant" else 0] += probabilities[:, 1]
        probabilities[:, 1] = 0
    return probabilities


def coded_dosages(genotypes: Genotypes, coding: str) -> Floats:
    """Return the chance of the "dominant" or "recessive" genotype, NaN where missing."""
    chances = coded_probabilities(genotypes, coding)[:, 2]
    return np.where(np.isnan(genotypes.dosages), np.nan, chances)
