"""Tests in the multivariate linear model: `average`, `manova`, `ssu` and `usat`."""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods import objections
from daskgwas.methods.analytic.study import AnalyticStudy, Explained, explain, linear_fits
from daskgwas.methods.analytic.tally import Tally, tallied
from daskgwas.methods.base import AnalyticMethod, BlockTest, StudyData, StudyShape, VariantBlock
from daskgwas.models.fits.linear import SMALLEST_SHARE, LinearFits, LinearModel
from daskgwas.nulls.analytic import usat
from daskgwas.nulls.analytic.weighted_chi2 import three_moment_neglog10p, weighted_chi2_neglog10p
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.distributions import chi2_quantile, t_neglog10p, wilks_neglog10p

# A perfect fit leaves this much, so that its statistic is finite.
_ROUNDING = 1e-16


def prepare_average(data: StudyData) -> BlockTest:
    """The t test of the mean of the traits."""
    study = AnalyticStudy.of(data)
    scaled = study.residuals / study.scales
    mean = scaled.mean(axis=1, keepdims=True)
    cancels = np.square(mean).mean() < SMALLEST_SHARE**1.5 * np.square(scaled).mean()
    model = LinearModel(study.basis, mean)

    def test(block: VariantBlock, tally: Tally) -> None:
        for fits in linear_fits(model, block, tally):
            r = fits.scores[:, 0] / np.sqrt(fits.genotype_ss * fits.trait_ss()[:, 0])
            t = r * np.sqrt((fits.df - 1) / np.maximum(1 - r * r, _ROUNDING))
            tally.record(fits.rows, t, t_neglog10p(t, fits.df - 1))
            if cancels:
                tally.fail(fits.rows, "constant_traits")

    return tallied(test)


def prepare_manova(data: StudyData) -> BlockTest:
    """The F test of Wilks' lambda, which for one variant is 1 - R² of its regression."""
    study = AnalyticStudy.of(data)

    def test(block: VariantBlock, tally: Tally) -> None:
        fit = explain(study, block, tally)
        f = fit.share / _wilks(fit) * (fit.df - fit.rank) / fit.rank
        tally.record(np.arange(len(f)), f, _manova_neglog10p(fit))

    return tallied(test)


class SquaredScores:
    """SSU's statistic, and the weights of the chi-squares whose sum it is under the null."""

    def __init__(self, study: AnalyticStudy) -> None:
        self.paper = study.options.tail == "paper"
        self._eigenvalues = np.linalg.eigvalsh(study.scaled.trait_products)[None]

    def __call__(self, fits: LinearFits) -> tuple[Floats, Floats]:
        spectra = self._eigenvalues if fits.complete else np.linalg.eigvalsh(fits.trait_products())
        variance = spectra.sum(axis=1) / (fits.n * spectra.shape[1] - 1)
        scale = fits.genotype_ss / ((fits.n if self.paper else fits.df) * variance**2)
        stat = np.square(fits.scores).sum(axis=1) / variance**2
        return stat, np.maximum(spectra, 0) * scale[:, None]


def prepare_ssu(data: StudyData) -> BlockTest:
    study = AnalyticStudy.of(data)
    squared_scores = SquaredScores(study)
    tail = three_moment_neglog10p if squared_scores.paper else weighted_chi2_neglog10p

    def test(block: VariantBlock, tally: Tally) -> None:
        for fits in linear_fits(study.scaled, block, tally, matrices=True):
            stat, weights = squared_scores(fits)
            tally.record(fits.rows, stat, tail(stat, weights))

    return tallied(test)


def prepare_usat(data: StudyData) -> BlockTest:
    study = AnalyticStudy.of(data)
    squared_scores = SquaredScores(study)
    paper = squared_scores.paper

    def test(block: VariantBlock, tally: Tally) -> None:
        fit = explain(study, block, tally)
        manova = manova_chi_square(fit, paper)
        for fits in linear_fits(study.scaled, block, tally, matrices=True):
            ssu, weights = squared_scores(fits)
            usable = np.isfinite(manova[fits.rows] + ssu + weights.sum(axis=1))
            ranks: Integers = fit.rank[fits.rows] * usable
            for rank in np.setdiff1d(ranks, 0):
                alike = ranks == rank
                rows, eigenvalues = fits.rows[alike], weights[alike, -rank:]
                mixtures = usat.mixture_neglog10p(manova[rows], ssu[alike], eigenvalues, paper)
                strongest = mixtures.max(axis=1)
                tally.record(
                    rows, strongest, usat.smallest_neglog10p(strongest, eigenvalues, paper)
                )

    return tallied(test)


def manova_chi_square(fit: Explained, paper: bool) -> Floats:
    """Return the paper's -n·log Λ, or the chi-square whose p-value is that of the exact F test."""
    if paper:
        return -np.log(_wilks(fit)) * fit.n
    return chi2_quantile(_manova_neglog10p(fit), fit.rank)


def _wilks(fit: Explained) -> Floats:
    return np.maximum(1 - fit.share, _ROUNDING)


def _manova_neglog10p(fit: Explained) -> Floats:
    return wilks_neglog10p(_wilks(fit), fit.rank, fit.df - fit.rank)


def _review_average(shape: StudyShape, options: MethodOptions) -> list[str]:
    return objections.binary_as_numbers("average", shape)


def _review_manova(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_samples("manova", shape)
    objections.require_complete_traits("manova", shape)
    return objections.binary_as_numbers("manova", shape)


def _review_ssu(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_at_most("ssu", shape, objections.MOST_TRAITS_IN_A_MATRIX, "gee-aspu")
    objections.require_complete_traits("ssu", shape, "gee-aspu")
    return [
        *objections.few_samples("ssu", shape, "gee-aspu"),
        *objections.binary_as_numbers("ssu", shape),
        *_paper_tail("ssu", options),
    ]


def _review_usat(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_samples("usat", shape)
    objections.require_complete_traits("usat", shape)
    objections.require_at_most("usat", shape, objections.MOST_TRAITS_IN_A_MATRIX, "manova")
    return [*objections.binary_as_numbers("usat", shape), *_paper_tail("usat", options)]


def _paper_tail(name: str, options: MethodOptions) -> list[str]:
    if options.tail != "paper":
        return []
    return [f"With --tail paper, {name} is liberal at genome-wide levels. The default tail is not."]


METHODS = (
    AnalyticMethod(
        name="average",
        paper="Zhang et al. (2014)",
        summary="t test of the mean of the traits",
        review=_review_average,
        prepare=prepare_average,
        closed_form=True,
    ),
    AnalyticMethod(
        name="manova",
        paper="Zhang et al. (2014)",
        summary="Exact F test of Wilks' lambda; the same as canonical correlation",
        review=_review_manova,
        prepare=prepare_manova,
        closed_form=True,
    ),
    AnalyticMethod(
        name="ssu",
        paper="Ray et al. (2016)",
        summary="Sum of squared scores",
        review=_review_ssu,
        prepare=prepare_ssu,
        closed_form=True,
    ),
    AnalyticMethod(
        name="usat",
        paper="Ray et al. (2016)",
        summary="The best of 11 mixtures of manova and ssu",
        review=_review_usat,
        prepare=prepare_usat,
        whitened=("linear", prepare_usat),
    ),
)
