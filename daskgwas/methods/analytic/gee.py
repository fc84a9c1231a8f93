"""The classical tests in generalised estimating equations: `gee-score`, `gee-uminp`, `gee-wald`."""

from functools import partial

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.methods import objections
from daskgwas.methods.analytic.gee_scores import GeeScores
from daskgwas.methods.analytic.study import AnalyticStudy, block_calls, explain
from daskgwas.methods.analytic.tally import Tally, tallied
from daskgwas.methods.base import AnalyticMethod, BlockTest, StudyData, StudyShape, VariantBlock
from daskgwas.models.fits.batched import diagonals, factorise, to_correlations
from daskgwas.models.working_correlation import times_inverse
from daskgwas.nulls.analytic.max_normal import MaxNormalTail
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.distributions import chi2_neglog10p

# With more traits, the tail of gee-uminp takes the whole study's correlation for every variant.
_MOST_TRAITS_FOR_OWN_TAIL = 50


def score_covariance(options: MethodOptions, all_linear: bool) -> str:
    return options.covariance or ("pooled" if all_linear else "efficient")


def prepare_score(data: StudyData) -> BlockTest:
    study = AnalyticStudy.of(data)
    covariance = score_covariance(study.options, study.all_linear)
    if covariance == "pooled" and study.all_linear:
        return prepare_pooled_score(data)
    return tallied(partial(_quadratic_test, GeeScores(study, covariance)))


def prepare_pooled_score(data: StudyData) -> BlockTest:
    return tallied(partial(_pooled_linear_score, AnalyticStudy.of(data)))


def prepare_wald(data: StudyData) -> BlockTest:
    study = AnalyticStudy.of(data)
    scores = GeeScores(study, study.options.covariance or "sandwich", wald=True)
    return tallied(partial(_quadratic_test, scores))


def _pooled_linear_score(study: AnalyticStudy, block: VariantBlock, tally: Tally) -> None:
    fit = explain(study, block, tally)
    stat = (fit.n - 1) * fit.share
    tally.record(np.arange(len(stat)), stat, chi2_neglog10p(stat, fit.rank))


def _quadratic_test(gee_scores: GeeScores, block: VariantBlock, tally: Tally) -> None:
    for scores in gee_scores(block, tally):
        factors = factorise(scores.shape)
        stat = factors.quadratic_form(scores.values) / scores.scale
        rank = np.where(factors.rank > 0, factors.rank, np.nan)
        tally.record(scores.rows, stat, chi2_neglog10p(stat, rank))
    if gee_scores.wald and gee_scores.covariance != "pooled":
        calls, study = block_calls(block), gee_scores.study
        copies = calls.filled.sum(axis=1)
        minor = np.minimum(copies, 2 * (study.n_samples - calls.n_missing) - copies)
        tally.fail(np.flatnonzero(minor <= len(study.independent)), "too_few_carriers")


def prepare_uminp(data: StudyData) -> BlockTest:
    study = AnalyticStudy.of(data)
    gee_scores = GeeScores(study, score_covariance(study.options, study.all_linear))
    transform = working_transform(study)
    traits = study.null_residuals / study.scales
    traits = traits if transform is None else traits @ transform
    tail = MaxNormalTail(to_correlations(traits.T @ traits))

    def test(block: VariantBlock, tally: Tally) -> None:
        n_missing = block_calls(block).n_missing
        for scores in gee_scores(block, tally):
            values, shape = scores.values, scores.shape
            if transform is not None:
                values, shape = values @ transform, transform.T @ shape @ transform
            variances = np.where(diagonals(shape) > 0, diagonals(shape), np.nan)
            stat = np.fmax.reduce(values**2 / variances, axis=1) / scores.scale
            neglog10p = tail.neglog10p(np.sqrt(stat))
            own = np.isfinite(stat) & (study.n_traits <= _MOST_TRAITS_FOR_OWN_TAIL)
            own &= (n_missing[scores.rows] > 0) | (gee_scores.covariance != "pooled")
            if own.any():
                correlations = _score_correlations(shape[own])
                neglog10p[own] = tail.nearby_neglog10p(np.sqrt(stat[own]), correlations)
            tally.record(scores.rows, stat, neglog10p)

    return tallied(test)


def _score_correlations(covariances: Floats) -> Floats:
    """A score without variance becomes a copy of another, so that it is not counted."""
    varies = diagonals(covariances) > 0
    index = np.where(varies, np.arange(varies.shape[1]), varies.argmax(axis=1, keepdims=True))
    rows = np.arange(len(index))[:, None, None]
    return to_correlations(covariances[rows, index[:, :, None], index[:, None, :]])


def working_transform(study: AnalyticStudy) -> Floats | None:
    """Return the matrix that takes scores under independence to the chosen working correlation."""
    structure = study.options.working_correlation
    if structure == "independence":
        return None
    return times_inverse(np.eye(study.n_traits), study.null_residuals, structure)


def _review_covariance(name: str, shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_at_most(name, shape, objections.MOST_TRAITS_IN_A_MATRIX, "gee-aspu")
    if options.covariance != "pooled":
        return []
    objections.require_complete_traits(f"{name} with --covariance pooled", shape, "gee-aspu")
    if not shape.n_binary:
        return []
    return [
        f"With binary traits and --covariance pooled, {name} is liberal where a covariate affects "
        "both their prevalence and a variant. The default covariance allows for that."
    ]


def _review_scores(name: str, shape: StudyShape, options: MethodOptions) -> list[str]:
    if name == "gee-score" or options.working_correlation == "unstructured":
        objections.require_samples(name, shape)
    n_scores = shape.n_traits * (shape.n_covariates + 1)
    if options.covariance == "sandwich" and n_scores >= shape.n_samples:
        raise InputError(
            f"{name} with --covariance sandwich estimates the covariance of {n_scores:,} scores, "
            f"which needs more than the {shape.n_samples:,} samples here. "
            "Use --covariance efficient, or --test gee-aspu."
        )
    doubts = _review_covariance(name, shape, options) + objections.large_sample_doubts(name, shape)
    if options.covariance == "sandwich" and n_scores > shape.n_samples / 10:
        doubts.append(
            f"{name} with --covariance sandwich can be liberal, since it estimates the covariance "
            f"of {n_scores:,} scores from {shape.n_samples:,} samples. "
            "--covariance efficient estimates fewer."
        )
    return doubts


def _review_wald(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_samples("gee-wald", shape)
    doubts = _review_covariance("gee-wald", shape, options)
    if (shape.n_binary or shape.n_incomplete_traits) and (
        options.working_correlation != "independence"
    ):
        doubts.append(
            "gee-wald fits binary and incomplete traits under working independence, whatever "
            "--working-correlation says."
        )
    return doubts + objections.liberal_fit("gee-wald", shape, "gee-score")


METHODS = (
    AnalyticMethod(
        name="gee-score",
        paper="Zhang et al. (2014)",
        summary="Score test in linear or logistic models of the traits",
        review=partial(_review_scores, "gee-score"),
        prepare=prepare_score,
        closed_form=True,
    ),
    AnalyticMethod(
        name="gee-uminp",
        paper="Zhang et al. (2014)",
        summary="The largest standardised score, allowing for the scores' correlation",
        review=partial(_review_scores, "gee-uminp"),
        prepare=prepare_uminp,
        whitened=("linear", prepare_uminp),
    ),
    AnalyticMethod(
        name="gee-wald",
        paper="Zhang et al. (2014)",
        summary="Wald test in linear or logistic models of the traits; liberal",
        review=_review_wald,
        prepare=prepare_wald,
    ),
)
