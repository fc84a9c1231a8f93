"""The classical tests in the proportional odds model: `pom-score` and `pom-lrt` (MultiPhen)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods import objections
from daskgwas.methods.analytic.gee import prepare_pooled_score
from daskgwas.methods.analytic.genotype_fits import GenotypeFits, Predictors, genotype_fits
from daskgwas.methods.analytic.study import AnalyticStudy, explain
from daskgwas.methods.analytic.tally import Tally, tallied
from daskgwas.methods.base import AnalyticMethod, BlockTest, StudyData, StudyShape, VariantBlock
from daskgwas.models.fits import ordinal
from daskgwas.models.fits.ordinal import PROPORTIONAL_ODDS
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.distributions import chi2_neglog10p


def _score(fits: GenotypeFits, tally: Tally) -> Floats:
    arguments = fits.probabilities, fits.null_odds, fits.predictors.all
    whitened = fits.null_information.whiten(ordinal.gradient(PROPORTIONAL_ODDS, *arguments))
    return np.square(whitened[:, fits.traits]).sum(axis=1)


def _likelihood_ratio(fits: GenotypeFits, tally: Tally) -> Floats:
    return np.maximum(2 * (fits.full(PROPORTIONAL_ODDS, tally).loglik - fits.null.loglik), 0)


def _prepare(statistic: Callable[[GenotypeFits, Tally], Floats], data: StudyData) -> BlockTest:
    study, predictors = AnalyticStudy.of(data), Predictors.of(data)

    def test(block: VariantBlock, tally: Tally) -> None:
        # The linear fit finds the variants that no model can test.
        explain(study, block, tally)
        for fits in genotype_fits(predictors, block, tally):
            stat = statistic(fits, tally) / ordinal.certainty(fits.probabilities, fits.null_odds)
            tally.record(fits.rows, stat, chi2_neglog10p(stat, fits.rank))

    return tallied(test)


def _review_score(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_samples("pom-score", shape)
    objections.require_complete_traits("pom-score", shape)
    return objections.large_sample_doubts("pom-score", shape)


def _review_likelihood_ratio(shape: StudyShape, options: MethodOptions) -> list[str]:
    # With fewer than two samples for each trait, the traits separate almost any genotype.
    objections.require_samples("pom-lrt", shape, per_trait=2)
    objections.require_complete_traits("pom-lrt", shape)
    return objections.liberal_fit("pom-lrt", shape, "pom-score")


METHODS = (
    AnalyticMethod(
        name="pom-score",
        paper="Kim and Pan (2017)",
        summary="Score test in the proportional odds model of the genotype",
        review=_review_score,
        prepare=partial(_prepare, _score),
        whitened=("pom", prepare_pooled_score),
    ),
    AnalyticMethod(
        name="pom-lrt",
        paper="Kim and Pan (2017)",
        summary="Likelihood ratio test in the proportional odds model (MultiPhen); liberal",
        review=_review_likelihood_ratio,
        prepare=partial(_prepare, _likelihood_ratio),
    ),
)
