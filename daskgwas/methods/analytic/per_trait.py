"""Tests that combine each trait's own p-value: `minp`, `fisher` and `tates`."""

from collections.abc import Iterator

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods import objections
from daskgwas.methods.analytic.study import AnalyticStudy, block_calls, linear_fits
from daskgwas.methods.analytic.tally import Tally, tallied
from daskgwas.methods.base import AnalyticMethod, BlockTest, StudyData, StudyShape, VariantBlock
from daskgwas.models.design import by_missing_pattern, orthonormal_basis
from daskgwas.models.fits.batched import in_chunks, to_correlations
from daskgwas.models.fits.linear import Calls, LinearFits, LinearModel
from daskgwas.models.fits.marginal import MarginalModel
from daskgwas.nulls.analytic.tates import Tates
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.distributions import LOG_10, chi2_neglog10p, wilks_neglog10p

MOST_TATES_TRAITS = 200
_LOGISTIC_CHUNK = 2**16

# Some variants, some traits, and -log10 p for each pair: NaN where the pair cannot be tested.
Tile = tuple[Integers, Integers, Floats]


class TraitTests:
    """Each trait's test on the samples that have it: a t test, or Wald's in a logistic model."""

    def __init__(self, study: AnalyticStudy) -> None:
        self.study = study
        self._logistic = {k: study.marginal_model(k) for k in np.flatnonzero(study.binary).tolist()}
        self._linear = []
        if study.all_linear:
            self._linear.append((study.observed[:, 0], np.arange(study.n_traits), study.scaled))
            return
        quantitative = np.flatnonzero(~study.binary)
        for samples, places in by_missing_pattern(study.observed[:, quantitative]):
            traits = quantitative[places]
            basis = orthonormal_basis(study.design[samples])
            model = LinearModel(basis, study.residuals[np.ix_(np.flatnonzero(samples), traits)])
            self._linear.append((samples, traits, model))

    @staticmethod
    def of(data: StudyData) -> "TraitTests":
        return data.shared(TraitTests, lambda: TraitTests(AnalyticStudy.of(data)))

    def tiles(self, block: VariantBlock, tally: Tally, only_best: bool = False) -> Iterator[Tile]:
        """Test every pair once. With `only_best`, all but a row's strongest may be given as 0."""
        if not self.study.all_linear:
            # These fits serve only to give the reasons that concern the variant.
            for _ in linear_fits(self.study.scaled, block, tally):
                pass
        for samples, traits, model in self._linear:
            if self.study.all_linear:
                chunks = linear_fits(model, block, tally)
            else:
                chunks = model.fit(Calls(block.genotypes.dosages[:, samples]))
            for fits in chunks:
                yield fits.rows, traits, _t_tests(fits, only_best)
        calls = block_calls(block)
        for rows in in_chunks(np.arange(len(calls)), self.study.n_samples, _LOGISTIC_CHUNK):
            for trait, logistic in self._logistic.items():
                yield rows, np.array([trait]), _logistic_tests(logistic, calls, rows)[:, None]


def _t_tests(fits: LinearFits, only_best: bool) -> Floats:
    trait_ss = fits.trait_ss()
    explained = np.square(fits.scores) / np.where(trait_ss > 0, trait_ss, np.nan)
    explained /= np.where(fits.df > 1, fits.genotype_ss, np.nan)[:, None]
    if not only_best:
        return wilks_neglog10p(1 - explained, 1, fits.df[:, None] - 1)
    rows, best = np.arange(len(explained)), np.fmax(explained, -1).argmax(axis=1)
    result = explained * 0
    result[rows, best] = wilks_neglog10p(1 - explained[rows, best], 1, fits.df - 1)
    return result


def _logistic_tests(model: MarginalModel, calls: Calls, rows: Integers) -> Floats:
    called = ~calls.missing[rows]
    fits = model.fit(calls.filled[rows], called, with_effect=True)
    stat = np.where(fits.information > 0, fits.effect**2 * fits.information, np.nan)
    # Wald's statistic goes to 0 as an estimate goes to infinity. The likelihood ratio does not.
    apart = fits.separated
    stat[apart] = 2 * (fits.loglik[apart] - model.fit_null_logistic(called[apart]).loglik)
    return chi2_neglog10p(np.where(fits.converged, stat, np.nan), 1)


def prepare_minp(data: StudyData) -> BlockTest:
    tests = TraitTests.of(data)

    def test(block: VariantBlock, tally: Tally) -> None:
        count = len(block.genotypes)
        best, n_tested = np.zeros(count), np.zeros(count)
        for rows, _, neglog10p in tests.tiles(block, tally, only_best=True):
            best[rows] = np.fmax(best[rows], np.fmax.reduce(neglog10p, axis=1))
            n_tested[rows] += np.isfinite(neglog10p).sum(axis=1)
        tally.fail(np.flatnonzero(n_tested == 0), "constant_traits")
        tally.record(np.arange(count), best, np.maximum(best - np.log10(n_tested.clip(1)), 0))

    return tallied(test)


def prepare_fisher(data: StudyData) -> BlockTest:
    tests = TraitTests.of(data)

    def test(block: VariantBlock, tally: Tally) -> None:
        count = len(block.genotypes)
        stat, n_tested = np.zeros(count), np.zeros(count)
        for rows, _, neglog10p in tests.tiles(block, tally):
            stat[rows] += 2 * LOG_10 * np.nansum(neglog10p, axis=1)
            n_tested[rows] += np.isfinite(neglog10p).sum(axis=1)
        tally.fail(np.flatnonzero(n_tested == 0), "constant_traits")
        tally.record(np.arange(count), stat, chi2_neglog10p(stat, 2 * n_tested))

    return tallied(test)


def prepare_tates(data: StudyData) -> BlockTest:
    tests, study = TraitTests.of(data), AnalyticStudy.of(data)
    shared = Tates(to_correlations(study.scaled.trait_products[None]))

    def test(block: VariantBlock, tally: Tally) -> None:
        neglog10p = np.empty((len(block.genotypes), study.n_traits))
        for rows, traits, values in tests.tiles(block, tally):
            neglog10p[np.ix_(rows, traits)] = values
        tally.fail(np.flatnonzero(np.isnan(neglog10p).all(axis=1)), "constant_traits")
        for fits in linear_fits(study.scaled, block, tally, matrices=True):
            each = neglog10p[fits.rows]
            tates = shared if fits.complete else Tates(to_correlations(fits.trait_products()))
            tally.record(fits.rows, np.fmax.reduce(each, axis=1), tates.neglog10p(each))

    return tallied(test)


def _review_fisher(shape: StudyShape, options: MethodOptions) -> list[str]:
    if shape.n_traits == 1:
        return []
    return [
        "fisher assumes independent traits, and is liberal for correlated ones: its p-values are "
        "too small. --test gee-aspu allows for the correlation."
    ]


def _review_tates(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_at_most("tates", shape, MOST_TATES_TRAITS, "minp or --test pom-aspu")
    return []


METHODS = (
    AnalyticMethod(
        name="tates",
        paper="Zhang et al. (2014)",
        summary="Simes' test of the traits' own p-values, allowing for their correlation",
        review=_review_tates,
        prepare=prepare_tates,
        caps_large_p=True,
        closed_form=True,
    ),
    AnalyticMethod(
        name="fisher",
        paper="Ray et al. (2016)",
        summary="Fisher's combination of the traits' own p-values; liberal",
        review=_review_fisher,
        prepare=prepare_fisher,
        closed_form=True,
    ),
    AnalyticMethod(
        name="minp",
        paper="Ray et al. (2016)",
        summary="The smallest of the traits' own p-values, with Bonferroni's correction",
        prepare=prepare_minp,
        caps_large_p=True,
        closed_form=True,
    ),
)
