import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from daskgwas.methods.base import StudyData
from daskgwas.methods.registry import all_methods
from daskgwas.methods.sets.base import OneTraitMethod
from daskgwas.methods.sets.marginal_fits import marginal_slopes
from daskgwas.methods.sets.null_models import null_models
from daskgwas.methods.sets.scores import SetScores, Untestable, VariantScores, recoding_signs
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.ordinal_trait import fit_ordinal
from daskgwas.nulls.sets.draws import SetDraws, SetNull
from daskgwas.options.sets import SetMethodOptions
from daskgwas.simulation.genotypes import linked_calls
from tests.nulls.test_set_draws import plain_statistics
from tests.shared_files import assert_matches, reference_table, reference_values

ANALYTIC = [
    name for name, method in all_methods("sets").items() if isinstance(method, OneTraitMethod)
]
REFERENCE_KEYS = {
    "sum": "sum_score",
    "sum-lrt": "sum_lrt",
    "ssu": "sumsqu",
    "ssuw": "sumsquw",
    "ssb": "sumsqb",
    "ssbw": "sumsqbw",
    "emp": "emp",
    "score": "global_score",
    "lrt": "global_lrt",
}


def set_scores(genotypes, traits, kind="quantitative", covariates=None, **options):
    traits = np.asarray(traits, dtype=float).reshape(len(traits), -1)
    ones = np.ones((len(traits), 1))
    design = ones if covariates is None else np.hstack([ones, covariates])
    options, each = SetMethodOptions(**options), np.ones(traits.shape[1], dtype=bool)
    data = StudyData(design, traits, each & (kind == "binary"), options)
    (model,) = null_models(data, each & (kind == "ordinal"))
    block = VariantScores(np.asarray(genotypes, dtype=float), model)
    return SetScores(block, np.flatnonzero(block.testable), options)


def run(name, scores):
    stat, neglog10p = all_methods("sets")[name].run(scores)
    return stat[0], 10 ** -neglog10p[0]


def confounded(kind, n_samples=300, n_variants=6, seed=0):
    rng = np.random.default_rng(seed)
    genotypes = linked_calls(rng, n_variants, n_samples, lowest_maf=0.3).astype(float)
    covariates = rng.normal(size=(n_samples, 2)) + 0.5 * genotypes[:1].T
    latent = covariates @ [0.8, -0.3] + 0.3 * genotypes[1] + rng.logistic(size=n_samples)
    cuts = {"binary": [0.5], "ordinal": [-1, 0.5, 2]}
    return genotypes, np.digitize(latent, cuts[kind]) if kind in cuts else latent, kind, covariates


@pytest.mark.parametrize("name", ["set1", "set2", "set3"])
@pytest.mark.parametrize(("trait", "kind"), [("status", "binary"), ("quant", "quantitative")])
def test_the_reference_is_matched(name, trait, kind):
    expected = reference_values("snp_set")[name][trait]
    genotypes = reference_table("snp_set", "genotypes").filter(like=name).to_numpy().T
    values = reference_table("snp_set", "traits")[trait].to_numpy()
    scores = set_scores(genotypes, values, kind, scale="none", tail="paper", no_recode=True)
    assert_matches(scores.scores[:, 0], expected["U"], 1e-8)
    slopes, influence = next(marginal_slopes(scores))
    assert_matches(slopes, expected["marginal_beta"], 1e-6)
    assert_matches(np.linalg.norm(influence, axis=1), expected["marginal_robust_se"], 1e-6)
    for test, key in REFERENCE_KEYS.items():
        fitted = kind == "binary" and not all_methods("sets")[test].score_based
        stat, p = run(test, scores)
        assert stat == pytest.approx(expected[key]["stat"], rel=1e-6 if fitted else 1e-8), test
        assert p == pytest.approx(expected[key]["p"], rel=1e-5 if fitted else 1e-8), test
    stat, p = run("uminp", scores)
    assert stat == pytest.approx(expected["uminp"]["stat"], rel=1e-8)
    assert abs(p - expected["uminp"]["p"]) < 3 * expected["uminp"]["p_abs_error"] + 0.005 * p
    if kind == "binary":
        wanted = expected["hotelling"]["T2"], expected["hotelling"]["p"]
        assert run("hotelling", scores) == pytest.approx(wanted, rel=1e-8)

    powers, residuals = (*np.arange(1.0, 9), np.inf), scores.model.residuals
    null = SetNull.of_traits(residuals, scores.model.basis, powers)
    norms = np.linalg.norm(scores.adjusted, axis=1)
    means = np.array(plain_statistics(scores.adjusted, residuals, scores.model.basis, powers))
    in_float32 = SetDraws(null, scores.adjusted / norms[:, None], norms).observed
    # Odd powers cancel, and leave the rounding of terms near 1.
    np.testing.assert_allclose(in_float32, means, rtol=1e-6, atol=1e-7)
    means *= norms.max() * residuals.std()
    sums = [*(len(norms) * means[:-1] ** powers[:-1]), means[-1]]
    np.testing.assert_allclose(sums, np.abs(expected["spu"]), rtol=1e-8)


def test_fits_with_covariates_match_statsmodels():
    genotypes, trait, _, covariates = case = confounded("binary")
    scores, design = set_scores(*case), sm.add_constant(covariates)
    null = sm.GLM(trait, design, sm.families.Binomial()).fit(tol=1e-12)
    full = sm.Logit(trait, np.hstack([design, genotypes.T])).fit(disp=0)
    assert run("lrt", scores)[0] == pytest.approx(2 * (full.llf - null.llf), rel=1e-6)
    score = null.score_test(exog_extra=genotypes.T)[0]
    assert run("score", scores)[0] == pytest.approx(score, rel=1e-6)
    single = sm.Logit(trait, np.column_stack([design, genotypes[2]])).fit(disp=0, cov_type="HC0")
    slopes, influence = next(marginal_slopes(scores))
    assert slopes[2] == pytest.approx(single.params[-1], rel=1e-6)
    assert np.linalg.norm(influence[2]) == pytest.approx(single.bse[-1], rel=1e-6)

    genotypes, trait, _, covariates = case = confounded("quantitative")
    full = sm.OLS(trait, np.hstack([design, genotypes.T])).fit()
    expected = full.compare_f_test(sm.OLS(trait, design).fit())[1]
    assert run("hotelling", set_scores(*case))[1] == pytest.approx(expected, rel=1e-8)


def test_the_ordinal_score_test_matches_a_numerical_one():
    genotypes, trait, _, covariates = case = confounded("ordinal")
    null = OrderedModel(trait, covariates, distr="logit").fit(method="newton", disp=0)
    basis = orthonormal_basis(sm.add_constant(covariates))
    assert fit_ordinal(trait, basis).loglik == pytest.approx(null.llf, abs=1e-6)

    full = OrderedModel(trait, np.hstack([genotypes.T, covariates]), distr="logit")
    at_null = np.append(np.zeros(len(genotypes)), null.params)
    chances = full.predict(at_null)
    steps = 1e-6 * np.eye(len(at_null))
    slopes = np.array([full.predict(at_null + h) - full.predict(at_null - h) for h in steps]) / 2e-6
    information = np.einsum("aic,bic->ab", slopes, slopes / chances)
    gradient = (slopes / chances)[:, np.arange(len(trait)), trait].sum(axis=1)
    expected = gradient @ np.linalg.solve(information, gradient)
    assert run("score", set_scores(*case))[0] == pytest.approx(expected, rel=1e-4)


def test_an_ordinal_trait_with_two_levels_is_binary():
    genotypes, trait, _, covariates = confounded("binary")
    as_binary = set_scores(genotypes, trait, "binary", covariates)
    as_ordinal = set_scores(genotypes, 5 * trait + 2, "ordinal", covariates)
    for name in ("sum", "ssu", "ssuw", "score", "wst"):
        assert run(name, as_ordinal) == pytest.approx(run(name, as_binary), rel=1e-6)


def test_recoding_follows_the_papers_steps():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        genotypes = rng.normal(size=(9, 12)) + rng.choice([-1, 1], (9, 1)) * rng.normal(size=12)
        signs = np.ones(9)
        while (negatives := (np.corrcoef(genotypes * signs[:, None]) < 0).sum(axis=1)).max() > 4.5:
            signs[negatives.argmax()] *= -1
        centred = genotypes - genotypes.mean(axis=1, keepdims=True)
        assert recoding_signs(centred).tolist() == signs.tolist()


def test_wst_is_the_score_test_of_the_weighted_fourier_components():
    genotypes, *rest = confounded("binary")
    components = np.fft.fft(genotypes, axis=0).real / np.arange(1, 7)[:, None] ** 2
    expected = run("sum", set_scores(components.sum(axis=0)[None], *rest))
    assert run("wst", set_scores(genotypes, *rest, no_recode=True)) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["quantitative", "binary"])
def test_counting_the_other_allele_changes_no_test(kind):
    genotypes, *rest = confounded(kind)
    flipped = np.where(np.arange(6)[:, None] == 3, 2 - genotypes, genotypes)
    for name in ANALYTIC:
        expected = run(name, set_scores(genotypes, *rest))
        tolerance = 0.02 if name == "uminp" else 1e-6
        assert run(name, set_scores(flipped, *rest)) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("kind", ["quantitative", "binary"])
def test_copies_in_perfect_ld_change_no_p_value(kind):
    genotypes, *rest = confounded(kind)
    for name in set(ANALYTIC) - {"wst"}:
        once = run(name, set_scores(genotypes, *rest))[1]
        twice = run(name, set_scores(np.vstack([genotypes, genotypes]), *rest))[1]
        assert twice == pytest.approx(once, rel=0.02 if name == "uminp" else 1e-6), name


@pytest.mark.parametrize("kind", ["quantitative", "binary"])
def test_more_variants_than_people_work_or_give_a_reason(kind):
    scores = set_scores(*confounded(kind, n_samples=40, n_variants=100))
    for name in ANALYTIC:
        if name in ("score", "lrt", "hotelling"):
            with pytest.raises(Untestable, match="too_many_variants"):
                run(name, scores)
        else:
            assert 0 < run(name, scores)[1] <= 1


def test_a_missing_call_counts_as_the_mean_and_a_missing_trait_drops_the_person():
    genotypes, trait, kind, covariates = confounded("quantitative")
    holed, filled, gapped = genotypes.copy(), genotypes[:, 10:].copy(), trait.copy()
    holed[2, 10:30], filled[2, :20], gapped[:10] = np.nan, genotypes[2, 30:].mean(), np.nan
    for name in ANALYTIC:
        expected = run(name, set_scores(filled, trait[10:], kind, covariates[10:]))
        assert run(name, set_scores(holed, gapped, kind, covariates)) == pytest.approx(expected)


def test_a_singleton_takes_first_order_slopes_unless_the_papers_are_asked_for():
    genotypes, *rest = confounded("binary")
    genotypes[0] = np.arange(300) == 7
    scores = set_scores(genotypes, *rest)
    assert run("ssbw", scores) == pytest.approx(run("ssuw", scores))
    with pytest.raises(Untestable, match="separation"):
        run("ssbw", set_scores(genotypes, *rest, covariance="sandwich"))


def test_variants_that_cancel_have_no_sum():
    genotypes, *rest = confounded("quantitative")
    scores = set_scores([genotypes[0], 2 - genotypes[0]], *rest, no_recode=True)
    for name in ("sum", "sum-lrt"):
        with pytest.raises(Untestable, match="constant_sum"):
            run(name, scores)


@pytest.mark.parametrize("name", [name for name in ANALYTIC if name != "lrt"])
def test_null_traits_that_follow_the_covariates_are_rejected_at_the_nominal_rate(name):
    genotypes, _, kind, covariates = confounded("quantitative", n_variants=10)
    traits = covariates[:, :1] + np.random.default_rng(5).normal(size=(300, 4000))
    p = 10 ** -all_methods("sets")[name].run(set_scores(genotypes, traits, kind, covariates))[1]
    for level in (0.05, 0.001):
        assert (p < level).sum() <= stats.binom.ppf(0.999, 4000, 1.1 * level)
    assert (p < 0.05).mean() > 0.03
