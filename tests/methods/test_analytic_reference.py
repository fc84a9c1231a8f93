"""Every value of the reference studies that belongs to an analytic test, at its tolerance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from daskgwas.methods.analytic import imputed
from daskgwas.methods.analytic.gee_scores import GeeScores
from daskgwas.methods.analytic.genotype_fits import Predictors, genotype_fits
from daskgwas.methods.analytic.multivariate import SquaredScores, manova_chi_square
from daskgwas.methods.analytic.per_trait import TraitTests
from daskgwas.methods.analytic.study import AnalyticStudy, block_calls, explain, linear_fits
from daskgwas.methods.analytic.tally import Tally
from daskgwas.models.fits import ordinal
from daskgwas.models.fits.batched import Columns
from daskgwas.models.fits.ordinal import ADJACENT_CATEGORIES, PROPORTIONAL_ODDS
from daskgwas.nulls.analytic import usat
from daskgwas.statistics.distributions import chi2_neglog10p
from tests.methods.analytic_studies import block_of, reference_study, run, study_data
from tests.shared_files import assert_matches, reference_values

EXACT, FIT, FIT_P = 1e-8, 1e-6, 1e-5


def expected(case, path):
    """Return one value for each variant, or None where it is absent."""
    values = list(reference_values(case).values())
    for key in path.split("."):
        values = [value and value.get(key) for value in values]
    return values


def outcome(name, case, **options):
    result = run(name, *reference_study(case), binary=case == "binary", scale="none", **options)
    assert set(result.status) == {"ok"}
    return result


def prepared(case, **options):
    design, traits, genotypes = reference_study(case)
    data = study_data(design, traits, case == "binary", scale="none", **options)
    return data, AnalyticStudy.of(data), block_of(data, genotypes), Tally(len(genotypes))


def assert_rows(rows, actual, case, path, tolerance):
    wanted = expected(case, path)
    for row, values in zip(rows, actual, strict=True):
        assert_matches(values, wanted[row], tolerance)


@pytest.mark.parametrize(
    ("name", "case", "options", "key", "exact"),
    [
        ("pom-score", "small_p", {}, "pom.score", False),
        ("pom-lrt", "small_p", {}, "multiphen", False),
        ("gee-score", "small_p", {}, "gee.score", True),
        ("gee-score", "small_p", {"covariance": "sandwich"}, "gee.score_empirical_cov", True),
        ("gee-wald", "small_p", {}, "gee.wald", False),
        ("gee-score", "binary", {}, "gee.score_efficient_sandwich", False),
        ("gee-score", "binary", {"covariance": "pooled"}, "gee.score", False),
        ("gee-score", "binary", {"covariance": "sandwich"}, "gee.score_empirical_cov", False),
        ("gee-wald", "binary", {}, "gee.wald", False),
        ("acl-wald", "imputed", {}, "acl.Q", False),
        ("pom-wald", "imputed", {}, "pom.Q", False),
        ("mlm-score", "imputed", {}, "mlm.Q", True),
    ],
)
def test_chi_square_tests(name, case, options, key, exact):
    result = outcome(name, case, **options)
    assert_allclose(result.stat, expected(case, f"{key}.stat"), EXACT if exact else FIT)
    assert_allclose(10**-result.neglog10p, expected(case, f"{key}.p"), EXACT if exact else FIT_P)


@pytest.mark.parametrize(
    ("name", "options", "key", "tolerance"),
    [
        ("average", {}, "average.p", EXACT),
        ("manova", {}, "manova.p", EXACT),
        ("tates", {}, "tates.p", EXACT),
        ("ssu", {"tail": "paper"}, "usat.residualised.p_ssu", EXACT),
        ("pom-lrt", {}, "multiphen.p_package", 1e-4),
    ],
)
def test_p_values(name, options, key, tolerance):
    actual = 10 ** -outcome(name, "small_p", **options).neglog10p
    assert_allclose(actual, expected("small_p", key), tolerance)


def test_average_and_manova_statistics():
    t = np.divide(expected("small_p", "average.beta"), expected("small_p", "average.se"))
    assert_allclose(outcome("average", "small_p").stat, t, EXACT)
    assert_allclose(outcome("manova", "small_p").stat, expected("small_p", "manova.F"), EXACT)
    fit = explain(*prepared("small_p")[1:])
    assert_allclose(1 - fit.share, expected("small_p", "manova.wilks"), EXACT)
    assert fit.rank.tolist() == expected("small_p", "manova.df1")
    assert (fit.df - fit.rank).tolist() == expected("small_p", "manova.df2")
    assert fit.n.tolist() == expected("small_p", "n")


@pytest.mark.parametrize(
    ("case", "key", "tolerance"), [("small_p", "linear", EXACT), ("binary", "logistic", FIT_P)]
)
def test_each_trait_and_their_combinations(case, key, tolerance):
    data, study, block, tally = prepared(case)
    p = np.array(expected(case, f"{key}.p"))
    for rows, traits, neglog10p in TraitTests.of(data).tiles(block, tally):
        assert_allclose(10**-neglog10p, p[np.ix_(rows, traits)], tolerance)
    bonferroni = np.minimum(p.min(axis=1) * study.n_traits, 1)
    assert_allclose(10 ** -outcome("minp", case).neglog10p, bonferroni, tolerance)
    fisher = chi2_neglog10p(-2 * np.log(p).sum(axis=1), 2 * study.n_traits)
    assert_allclose(outcome("fisher", case).neglog10p, fisher, tolerance)


@pytest.mark.parametrize(("case", "key"), [("small_p", "linear"), ("binary", "logistic")])
def test_effects_and_their_errors(case, key):
    _, study, block, _ = prepared(case)
    calls, tolerance = block_calls(block), EXACT if key == "linear" else FIT
    for trait in range(study.n_traits):
        fit = study.marginal_model(trait).fit(calls.filled, ~calls.missing, with_effect=True)
        df = (~calls.missing).sum(axis=1) - 5
        dispersion = np.square(fit.residuals).sum(axis=1) / df if key == "linear" else 1
        robust = np.linalg.norm(fit.residuals * fit.genotype, axis=1) / fit.information
        for path, actual, allowed in [
            (f"{key}.beta", fit.effect, tolerance),
            (f"{key}.se", np.sqrt(dispersion / fit.information), tolerance),
            ("gee.wald.beta", fit.effect, FIT),
            ("gee.wald.robust_se", robust, FIT),
        ]:
            assert_matches(actual, np.array(expected(case, path))[:, trait], allowed)


@pytest.mark.parametrize(("case", "tolerance"), [("small_p", EXACT), ("binary", FIT)])
def test_gee_scores_and_uminp(case, tolerance):
    _, study, block, tally = prepared(case)
    for scores in GeeScores(study, "pooled")(block, tally):
        assert_rows(scores.rows, scores.values, case, "gee.U", tolerance)
        covariances = scores.scale[:, None, None] * scores.shape
        assert_rows(scores.rows, covariances, case, "gee.cov", tolerance)
    result = outcome("gee-uminp", case, covariance="pooled")
    assert_allclose(result.stat, expected(case, "gee.uminp.stat"), tolerance)
    p, error = (np.array(expected(case, f"gee.uminp.{key}")) for key in ("p", "p_abs_error"))
    our_error = 2e-3 * p
    assert (np.abs(10**-result.neglog10p - p) <= 3 * error + our_error).all()


def test_pom_scores_and_multiphen_slopes():
    data, study, block, tally = prepared("small_p")
    sizes = study.deviations
    for fits in genotype_fits(Predictors.of(data), block, tally):
        arguments = PROPORTIONAL_ODDS, fits.probabilities, fits.null_odds, fits.predictors.all
        scores = -ordinal.gradient(*arguments)[:, fits.traits] * sizes
        factor = fits.null_information.lower[:, fits.traits, fits.traits] * sizes[:, None]
        slopes = -fits.full(PROPORTIONAL_ODDS, tally).coefficients[:, fits.traits] / sizes
        assert_rows(fits.rows, fits.null.loglik, "small_p", "pom.loglik", FIT)
        assert_rows(fits.rows, scores, "small_p", "pom.U", FIT)
        assert_rows(fits.rows, factor @ factor.transpose(0, 2, 1), "small_p", "pom.cov", FIT)
        assert_rows(fits.rows, slopes, "small_p", "multiphen.beta", FIT)


@pytest.mark.parametrize(
    ("key", "family", "sign"), [("acl", ADJACENT_CATEGORIES, 1), ("pom", PROPORTIONAL_ODDS, -1)]
)
def test_fits_of_imputed_genotypes(key, family, sign):
    design, traits, genotypes = reference_study("imputed")
    columns = Columns(np.hstack([design[:, 1:], traits]))
    fit = ordinal.fit_ordinal(family, genotypes.probabilities(), columns)
    parts = np.hsplit(sign * fit.coefficients, [2, 4])
    for name, part in zip(("intercepts", "covariate_coefficients", "beta"), parts, strict=True):
        assert_rows(range(6), part, "imputed", f"{key}.{name}", FIT)

    data, study, block, tally = prepared("imputed")
    directions, sizes = imputed.slope_directions(study, block, tally), study.deviations
    for fits in genotype_fits(Predictors.of(data), block, tally):
        estimates = imputed.wald_estimates(family, fits, directions[fits.rows], tally)
        covariance = estimates.covariance / np.outer(sizes, sizes)
        common, scaled = sign * estimates.statistics()[2].T
        assert_rows(fits.rows, covariance, "imputed", f"{key}.cov", FIT)
        assert_rows(fits.rows, common, "imputed", f"{key}.T.stat", FIT)
        assert_rows(fits.rows, scaled, "imputed", f"{key}.T_scaled.stat", FIT)


def test_scores_of_imputed_dosages():
    _, study, block, tally = prepared("imputed")
    for fits in linear_fits(study.scaled, block, tally):
        estimates = imputed.mlm_estimates(study, fits)
        common, scaled = estimates.statistics()[2].T
        assert_rows(fits.rows, estimates.values, "imputed", "mlm.U", EXACT)
        assert_rows(fits.rows, estimates.covariance, "imputed", "mlm.cov", EXACT)
        assert_rows(fits.rows, common, "imputed", "mlm.T.stat", EXACT)
        assert_rows(fits.rows, scaled, "imputed", "mlm.T_scaled.stat", EXACT)


@pytest.mark.parametrize("scale", ["none", "unit"])
@pytest.mark.parametrize("name", ["acl-wald", "pom-wald", "mlm-score"])
def test_one_degree_tests(name, scale):
    extras = run(name, *reference_study("imputed"), scale=scale).extras
    tolerance = EXACT if name == "mlm-score" else FIT_P
    assert_allclose(10 ** -extras["common"], expected("imputed", f"{name[:3]}.T.p"), tolerance)
    assert_allclose(
        10 ** -extras["scaled"], expected("imputed", f"{name[:3]}.T_scaled.p"), tolerance
    )


@pytest.mark.parametrize("version", ["residualised", "no_covariates"])
def test_usat(version):
    design, traits, genotypes = reference_study("small_p")
    design = design if version == "residualised" else design[:, :1]
    data = study_data(design, traits, scale="none", tail="paper")
    study, block, tally = AnalyticStudy.of(data), block_of(data, genotypes), Tally(12)
    manova = manova_chi_square(explain(study, block, tally), paper=True)
    ssu, eigenvalues = np.empty(12), np.empty((12, 8))
    for fits in linear_fits(study.scaled, block, tally):
        ssu[fits.rows], eigenvalues[fits.rows] = SquaredScores(study)(fits)
    approximate = 10 ** -usat.mixture_neglog10p(manova, ssu, eigenvalues, paper=True)
    accurate = 10 ** -usat.mixture_neglog10p(manova, ssu, eigenvalues, paper=False)
    dependent = 10 ** -usat.smallest_neglog10p(-np.log10(accurate.min(1)), eigenvalues, paper=False)
    paper, paper_ssu = (
        run(name, design, traits, genotypes, scale="none", tail="paper") for name in ("usat", "ssu")
    )

    for row, wanted in enumerate(expected("small_p", f"usat.{version}")):
        assert manova[row] == pytest.approx(wanted["T_manova"], rel=EXACT)
        assert paper_ssu.stat[row] == pytest.approx(wanted["T_ssu"], rel=EXACT)
        assert_allclose(10 ** -paper_ssu.neglog10p[row], wanted["p_ssu"], EXACT)
        assert_allclose(accurate[row, -1], wanted["p_manova"], EXACT)
        assert_matches(eigenvalues[row, ::-1], wanted["eigenvalues"], EXACT)
        assert_allclose(approximate[row], wanted["p_omega"], 5e-2)
        assert_allclose(10 ** -paper.stat[row], wanted["stat"], 5e-2)
        assert (approximate[row].argmin() == 10) == (wanted["omega"] == 1)

        p, smallest = 10 ** -paper.neglog10p[row], wanted["stat"]
        if smallest > 1e-4:
            assert_allclose(p, wanted["p"], 6e-2)
        elif smallest > 1e-10:
            assert wanted["p"] / 2 < p < wanted["p"] * 2
        else:
            assert smallest <= p <= 11 * smallest

        exact = wanted.get("exact")
        if exact:
            assert_allclose(accurate[row], exact["p_omega"], 1e-6, 1e-12)
            assert usat.OMEGAS[accurate[row].argmin()] == pytest.approx(exact["omega"])
        if exact and "p_simulated" in exact:
            simulated = exact["p_simulated"]
            error = 7 * np.sqrt(simulated * (1 - simulated) / 1e6) + 1e-5
            assert abs(dependent[row] - simulated) <= error
