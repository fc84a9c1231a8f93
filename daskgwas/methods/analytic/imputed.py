"""Wu and Pankow's tests for imputed genotypes: `acl-wald`, `pom-wald` and `mlm-score`.

Each gives a test of all the traits, and two of one degree of freedom: for an effect that is common
to the traits in their own units, and for one that is common in standard deviations.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods import objections
from daskgwas.methods.analytic.genotype_fits import (
    GenotypeFits,
    Predictors,
    coded_dosages,
    genotype_fits,
)
from daskgwas.methods.analytic.study import AnalyticStudy, linear_fits
from daskgwas.methods.analytic.tally import Tally, tallied
from daskgwas.methods.base import AnalyticMethod, BlockTest, StudyData, StudyShape, VariantBlock
from daskgwas.models.fits import ordinal
from daskgwas.models.fits.batched import diagonals, factorise, factorise_information
from daskgwas.models.fits.linear import LinearFits
from daskgwas.models.fits.ordinal import ADJACENT_CATEGORIES, PROPORTIONAL_ODDS, Family
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.distributions import chi2_neglog10p, normal_neglog10p

ONE_DEGREE_TESTS = ("common", "scaled")


@dataclass(frozen=True)
class Estimates:
    """(variants, traits) values, their covariance, and two directions in which to test them."""

    values: Floats
    covariance: Floats
    directions: Floats

    def statistics(self) -> tuple[Floats, Integers, Floats]:
        """Return Q, its degrees of freedom, and T and T' as (variants, 2)."""
        factors = factorise(self.covariance)
        values, directions = factors.whiten(self.values), factors.whiten(self.directions)
        z = np.einsum("vt,vtd->vd", values, directions) / np.linalg.norm(directions, axis=1)
        return np.square(values).sum(axis=1), factors.rank, z

    def record(self, rows: Integers, tally: Tally) -> None:
        stat, rank, z = self.statistics()
        extras = dict(zip(ONE_DEGREE_TESTS, normal_neglog10p(z).T, strict=True))
        tally.record(rows, stat, chi2_neglog10p(stat, rank), **extras)


def mlm_estimates(study: AnalyticStudy, fits: LinearFits) -> Estimates:
    """Return scores over each trait's residual variance, and their empirical covariance."""
    trait_ss = fits.trait_ss()
    factors = np.where(trait_ss > 0, fits.n[:, None] / (trait_ss * study.scales), 0)
    covariance = fits.empirical_covariance() * factors[:, :, None] * factors[:, None, :]
    directions = np.stack([diagonals(covariance), np.sqrt(diagonals(covariance))], axis=2)
    return Estimates(fits.scores * factors, covariance, directions)


def wald_estimates(
    family: Family, fits: GenotypeFits, directions: Floats, tally: Tally
) -> Estimates:
    """Return the slopes of the standardised traits, and their sandwich covariance."""
    coefficients, columns = fits.full(family, tally).coefficients, fits.predictors.all
    arguments = family, fits.probabilities, ordinal.log_odds(coefficients, columns), columns
    bread = factorise_information(
        ordinal.expected_information(*arguments), fits.predictors.n_traits
    )
    tally.fail(fits.rows[bread.kept[:, fits.traits].sum(axis=1) < fits.rank], "separation")
    picks = np.eye(coefficients.shape[1])[:, fits.traits]
    inverse = bread.solve(np.broadcast_to(picks, (len(coefficients), *picks.shape)))
    covariance = inverse.mT @ ordinal.empirical_information(*arguments) @ inverse
    return Estimates(coefficients[:, fits.traits], covariance, directions)


def slope_directions(study: AnalyticStudy, block: VariantBlock, tally: Tally) -> Floats:
    """Return Σ⁻¹1 and Σ⁻¹S for the standardised traits, with Σ from each variant's samples."""
    chosen = study.independent
    standardise = (study.scales / study.deviations)[chosen]
    directions = np.empty((len(block.genotypes), len(chosen), 2))
    for fits in linear_fits(study.scaled, block, tally, matrices=True):
        products = fits.trait_products()[:, chosen[:, None], chosen]
        products = products * np.outer(standardise, standardise)
        effects = np.broadcast_arrays(1 / study.deviations[chosen], np.sqrt(diagonals(products)))
        directions[fits.rows] = factorise(products).solve(np.stack(effects, axis=2))
    return directions


def coded_block(block: VariantBlock, coding: str, tally: Tally) -> VariantBlock:
    """Return the block with the dosages that --coding calls for."""
    if coding == "additive":
        return block

    def recode() -> VariantBlock:
        return VariantBlock(Genotypes(coded_dosages(block.genotypes, coding)), block.basis)

    coded = block.shared((coded_block, coding), recode)
    dosages = coded.genotypes.dosages
    constant = np.fmax.reduce(dosages, axis=1) == np.fmin.reduce(dosages, axis=1)
    tally.fail(np.flatnonzero(constant), "one_genotype")
    return coded


def prepare_mlm(data: StudyData) -> BlockTest:
    study = AnalyticStudy.of(data)

    def test(block: VariantBlock, tally: Tally) -> None:
        coded = coded_block(block, study.options.coding, tally)
        for fits in linear_fits(study.scaled, coded, tally, matrices=True):
            mlm_estimates(study, fits).record(fits.rows, tally)

    return tallied(test, ONE_DEGREE_TESTS)


def prepare_wald(family: Family, data: StudyData) -> BlockTest:
    study, predictors, coding = AnalyticStudy.of(data), Predictors.of(data), data.options.coding

    def test(block: VariantBlock, tally: Tally) -> None:
        directions = slope_directions(study, coded_block(block, coding, tally), tally)
        for fits in genotype_fits(predictors, block, tally, coding):
            counts = fits.probabilities.sum(axis=2)
            carriers = counts.sum(axis=1) - counts.max(axis=1)
            tally.fail(fits.rows[carriers <= fits.rank], "too_few_carriers")
            wald_estimates(family, fits, directions[fits.rows], tally).record(fits.rows, tally)

    return tallied(test, ONE_DEGREE_TESTS)


def _review_wald(name: str, shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_samples(name, shape, per_trait=2)
    objections.require_complete_traits(name, shape)
    return objections.liberal_fit(name, shape, "mlm-score")


def _review_mlm(shape: StudyShape, options: MethodOptions) -> list[str]:
    if options.coding != "additive":
        objections.require_unrelated(
            f"mlm-score with --coding {options.coding}", shape, "--coding additive"
        )
    objections.require_samples("mlm-score", shape)
    objections.require_complete_traits("mlm-score", shape)
    objections.require_at_most("mlm-score", shape, objections.MOST_TRAITS_IN_A_MATRIX, "manova")
    return objections.large_sample_doubts("mlm-score", shape)


METHODS = (
    AnalyticMethod(
        name="acl-wald",
        paper="Wu and Pankow (2017)",
        summary="Wald test in the adjacent-category model of genotype probabilities; liberal",
        review=partial(_review_wald, "acl-wald"),
        prepare=partial(prepare_wald, ADJACENT_CATEGORIES),
        extra_p_values=ONE_DEGREE_TESTS,
    ),
    AnalyticMethod(
        name="pom-wald",
        paper="Wu and Pankow (2017)",
        summary="Wald test in the proportional odds model of genotype probabilities; liberal",
        review=partial(_review_wald, "pom-wald"),
        prepare=partial(prepare_wald, PROPORTIONAL_ODDS),
        extra_p_values=ONE_DEGREE_TESTS,
    ),
    AnalyticMethod(
        name="mlm-score",
        paper="Wu and Pankow (2017)",
        summary="Score test of the dosage, with an empirical covariance",
        review=_review_mlm,
        prepare=prepare_mlm,
        closed_form=True,
        extra_p_values=ONE_DEGREE_TESTS,
    ),
)
