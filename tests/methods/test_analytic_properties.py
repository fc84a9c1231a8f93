"""What must hold for every analytic test: invariances, slow twins, and reasons for failure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from daskgwas.errors import InputError
from daskgwas.methods.analytic.tally import REASONS
from daskgwas.methods.registry import all_methods
from daskgwas.models.genotypes import Genotypes
from daskgwas.statistics.distributions import chi2_neglog10p, t_neglog10p
from tests.methods.analytic_studies import (
    ANALYTIC,
    block_of,
    confounded_study,
    residuals,
    run,
    study_data,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

IMPUTED = ["acl-wald", "pom-wald", "mlm-score"]
MARGINAL = ["gee-score", "gee-uminp", "gee-wald", "minp", "fisher", "tates"]


def assert_same(name, first, second, rows=slice(None), tolerance=1e-6):
    assert first.status[rows].tolist() == second.status.tolist()
    assert_allclose(np.abs(first.stat[rows]), np.abs(second.stat), tolerance, 1e-9)
    # Both integrate numerically, with points that depend on the rest of the study.
    slack = {"gee-uminp": 3e-3, "usat": 1e-4}.get(name, 1e-9)
    assert_allclose(first.neglog10p[rows], second.neglog10p, tolerance, slack)
    for key, values in first.extras.items():
        assert_allclose(values[rows], second.extras[key], tolerance, 1e-8)


def with_sites(design):
    """Add a site of one person and a site of six."""
    people = np.arange(len(design))
    return np.column_stack([design, people == 0, (people > 0) & (people < 7)])


@pytest.mark.parametrize(
    ("name", "binary", "options"),
    [(name, False, {}) for name in ANALYTIC]
    + [(name, True, {}) for name in MARGINAL if name != "tates"]
    + [("gee-score", False, {"covariance": c}) for c in ("sandwich", "efficient")]
    + [("gee-wald", False, {"covariance": "pooled"}), ("usat", False, {"tail": "paper"})],
)
def test_a_missing_call_drops_the_sample(name, binary, options):
    design, traits, dosages = confounded_study(n_variants=3, n_traits=9)
    design, traits = with_sites(design), traits[:, :3] > 0 if binary else traits
    dosages[0, 20], dosages[1, :7], dosages[2, 3::9] = np.nan, np.nan, np.nan
    options = {"binary": binary, "scale": "none", **options}
    together = run(name, design, traits, dosages, **options)
    assert set(together.status) == {"ok"}
    for row, kept in enumerate(~np.isnan(dosages)):
        alone = run(name, design[kept], traits[kept], dosages[[row]][:, kept], **options)
        assert_same(name, together, alone, [row])


@pytest.mark.parametrize("name", ANALYTIC)
def test_neighbours_alleles_and_covariate_coding_do_not_matter(name):
    design, traits, dosages = confounded_study(n_variants=12, missing=0.01)
    dosages[3] = dosages[3].clip(0, 1)
    plain = run(name, design, traits, dosages)
    assert_same(name, plain, run(name, design, traits, dosages[[7, 3]]), [7, 3], 1e-10)
    assert_same(name, plain, run(name, design, traits, 2 - dosages.astype(np.float32)))
    recoded = design @ np.triu(np.arange(1.0, 17).reshape(4, 4))
    assert_same(name, plain, run(name, recoded, traits * 1e6 + design[:, [2]] * 1e7, dosages))


def test_tests_that_share_a_block_give_what_they_give_alone():
    design, traits, dosages = confounded_study(missing=0.01)
    data = study_data(design, traits, coding="dominant")
    block = block_of(data, dosages)
    for name in ANALYTIC + ANALYTIC[::-1]:
        shared = all_methods()[name].prepare(data)(block)
        assert_same(name, shared, run(name, design, traits, dosages, coding="dominant"))


@pytest.mark.parametrize("name", ANALYTIC)
def test_an_untestable_variant_gets_a_reason_and_spares_the_others(name):
    design, traits, dosages = confounded_study()
    design = np.column_stack([design, dosages[0]])
    dosages[1], dosages[2], dosages[3, 4:] = 1, np.nan, np.nan
    result = run(name, design, traits, dosages)
    assert result.status[0] == "explained_by_covariates"
    assert set(result.status[:4]) <= set(REASONS)
    assert np.isnan([result.stat[:4], result.neglog10p[:4]]).all()
    assert_same(name, result, run(name, design, traits, dosages[4:]), slice(4, None))
    assert len(run(name, design, traits, dosages[:0]).status) == 0


@pytest.mark.parametrize("name", ["pom-lrt", "pom-wald", "acl-wald"])
def test_separation_by_the_traits_is_a_reason_but_by_a_site_is_not(name):
    design, traits, dosages = confounded_study(n_variants=3)
    dosages[0] = traits[:, 0] > 1
    dosages[1, :40] = 0
    traits[:, 1] = np.arange(300) % 10 == 0
    dosages[2, ::10] = 0
    sites = np.column_stack([design, np.arange(300) < 40])
    result = run(name, sites, traits, dosages)
    assert result.status.tolist() == ["separation", "ok", "separation"]
    # A site without carriers says nothing about the traits.
    assert_allclose(
        result.stat[1], run(name, design[40:], traits[40:], dosages[1:2, 40:]).stat, 1e-6
    )


@pytest.mark.parametrize(("name", "binary"), [("pom-score", False), ("gee-score", True)])
def test_many_small_sites_with_rare_alleles_and_missing_calls(name, binary):
    rng = np.random.default_rng(0)
    site = np.append(np.arange(38), rng.choice(38, 262, p=rng.dirichlet(np.full(38, 0.5))))
    design = np.column_stack([np.ones(300), rng.normal(size=300), np.eye(38)[site, 1:]])
    traits, dosages = rng.normal(size=(300, 3)), 1.0 * rng.binomial(2, 0.03, (24, 300))
    dosages[::2][rng.random((12, 300)) < 0.2] = np.nan
    traits = traits > 1 if binary else traits
    together = run(name, design, traits, dosages, binary)
    assert set(together.status) == {"ok"}
    assert together.neglog10p.max() < 4
    for row in range(0, 24, 3):
        assert_same(name, together, run(name, design, traits, dosages[[row]], binary), [row], 1e-5)


@pytest.mark.parametrize("name", ["gee-wald", "pom-wald", "acl-wald"])
def test_a_sandwich_needs_more_carriers_than_traits(name):
    design, traits, _ = confounded_study()
    result = run(name, design, traits, 1.0 * (np.arange(300) < 4)[None])
    assert result.status[0] == "too_few_carriers"


@pytest.mark.parametrize(
    "name", ["manova", "gee-score", "gee-wald", "pom-score", "pom-lrt", "acl-wald", "mlm-score"]
)
def test_a_sum_of_other_traits_adds_nothing(name):
    design, traits, dosages = confounded_study(missing=0.01)
    more = np.column_stack([traits, traits.sum(axis=1), design[:, 1]])
    assert_allclose(*(run(name, design, y, dosages).neglog10p for y in (traits, more)), 1e-6)


@pytest.mark.parametrize("name", [name for name in ANALYTIC if name != "average"])
def test_a_trait_that_is_constant_among_the_called_samples_is_left_out(name):
    design, traits, dosages = confounded_study(n_variants=2)
    dosages[:, :5] = np.nan
    more = np.column_stack([traits, np.arange(300) < 5])
    first, second = (run(name, design, y, dosages, scale="none") for y in (traits, more))
    assert_allclose(first.neglog10p, second.neglog10p, 1e-6, 0.03 * (name in ("usat", "gee-uminp")))


def test_traits_that_the_covariates_explain_are_refused():
    design, _, dosages = confounded_study()
    with pytest.raises(InputError, match="explain every trait"):
        run("manova", design, design[:, 1:3] * 2, dosages)


@pytest.mark.parametrize("name", ANALYTIC)
def test_p_values_go_past_the_smallest_float(name):
    design, traits, dosages = confounded_study(n_samples=6000, n_variants=1)
    result = run(name, design, traits + dosages.T * np.linspace(2.5, 7.5, 4), dosages)
    assert 310 < result.neglog10p[0] < 6000


@pytest.mark.parametrize("name", ANALYTIC)
def test_one_trait_without_covariates_is_nearly_the_t_test(name):
    design, traits, dosages = confounded_study(n_samples=3000, n_traits=1)
    arguments = design[:, :1], residuals(traits, design), dosages
    assert_allclose(run(name, *arguments).neglog10p, run("manova", *arguments).neglog10p, 0.1, 0.08)


def test_manova_of_many_traits_matches_a_plain_regression():
    design, traits, dosages = confounded_study(n_traits=60, missing=0.02)
    for variant, f in zip(dosages, run("manova", design, traits, dosages).stat, strict=True):
        kept = ~np.isnan(variant)
        null = np.square(residuals(variant[kept], design[kept])).sum()
        full = np.square(residuals(variant[kept], np.hstack([design, traits])[kept])).sum()
        assert f == pytest.approx((null / full - 1) * (kept.sum() - 64) / 60)


def test_incomplete_traits_use_the_values_that_are_there():
    design, traits, dosages = confounded_study(missing=0.02)
    traits[:50, 0], traits[30:90, 2:] = np.nan, np.nan
    fisher, score = (run(name, design, traits, dosages) for name in ("fisher", "gee-score"))
    for row, variant in enumerate(dosages):
        total, scores = 0, np.zeros(traits.shape)
        for k, trait in enumerate(traits.T):
            kept = ~np.isnan(variant + trait)
            g, y = residuals(variant[kept], design[kept]), residuals(trait[kept], design[kept])
            r, df = np.corrcoef(g, y)[0, 1], kept.sum() - 5
            total += t_neglog10p(r * np.sqrt(df / (1 - r * r)), df)
            scores[kept, k] = g * y
        u = scores.sum(axis=0)
        assert fisher.stat[row] == pytest.approx(2 * np.log(10) * total)
        assert score.stat[row] == pytest.approx(u @ np.linalg.solve(scores.T @ scores, u))


@pytest.mark.parametrize("name", MARGINAL)
def test_mixed_traits_in_any_order_give_one_answer(name):
    design, traits, dosages = confounded_study(missing=0.02)
    binary = np.array([False, True, False, True])
    traits[:, binary] = traits[:, binary] > 0
    traits[:30, 1], traits[20:60, 2] = np.nan, np.nan
    forward = run(name, design, traits, dosages, binary)
    backward = run(name, design, traits[:, ::-1], dosages, binary[::-1])
    assert set(forward.status) == {"ok"}
    assert_allclose(forward.neglog10p, backward.neglog10p, 1e-6, 5e-3 * (name == "gee-uminp"))


def test_carriers_without_a_case_are_not_a_discovery():
    people = np.arange(2000)
    cases, carriers = 1.0 * (people < 40)[:, None], 1.0 * (people >= 1975)[None]
    for name in ("gee-score", "gee-uminp", "minp"):
        assert run(name, np.ones((2000, 1)), cases, carriers, binary=True).neglog10p[0] < 1


def test_carriers_who_are_all_cases_are_one():
    people = np.arange(2000)
    arguments = np.ones((2000, 1)), 1.0 * (people < 200)[:, None], 1.0 * (people < 25)[None]
    assert run("minp", *arguments, binary=True).neglog10p[0] > 20
    assert run("gee-wald", *arguments, binary=True).status[0] == "separation"


@pytest.mark.parametrize("structure", ["exchangeable", "ar1", "unstructured"])
def test_a_working_correlation_changes_uminp_but_not_the_score_test(structure):
    design, traits, dosages = confounded_study()
    x, g = residuals(traits, design), residuals(dosages.T, design).T
    x /= x.std(axis=0)
    sample, lags = np.corrcoef(x.T), np.abs(np.subtract.outer(range(4), range(4)))
    working = {
        "exchangeable": np.where(lags > 0, sample[lags > 0].mean(), 1),
        "ar1": sample[lags == 1].mean() ** lags,
        "unstructured": sample,
    }[structure]
    r = np.corrcoef(g, (x @ np.linalg.inv(working)).T)[:6, 6:]
    result = run("gee-uminp", design, traits, dosages, working_correlation=structure)
    assert_allclose(result.stat, 299 * np.square(r).max(axis=1))
    score = run("gee-score", design, traits, dosages, working_correlation=structure)
    assert_same("gee-score", score, run("gee-score", design, traits, dosages))


def uncertain(dosages, seed=0):
    """Posterior probabilities after a noisy reading of each genotype."""
    rng = np.random.default_rng(seed)
    reading = dosages + rng.normal(0, 0.7, dosages.shape)
    levels = np.arange(3)[:, None, None]
    prior = (dosages == levels).mean(axis=2, keepdims=True)
    posterior = prior * np.exp(-np.square(reading - levels) / (2 * 0.7**2))
    return posterior / posterior.sum(axis=0)


@pytest.mark.parametrize("name", IMPUTED)
def test_codings_are_recodings_of_the_genotype(name):
    design, traits, dosages = confounded_study(n_samples=500)
    _, one, two = uncertain(dosages)
    for coding, recoded in [("dominant", one + two), ("recessive", two)]:
        coded = run(name, design, traits, Genotypes(one + 2 * two, one), coding=coding)
        assert_same(name, coded, run(name, design, traits, recoded))
    assert (
        run(name, design, traits, dosages.clip(0, 1), coding="recessive").status[0]
        == "one_genotype"
    )


@pytest.mark.parametrize("name", ["pom-score", "pom-lrt"])
def test_uncertain_genotypes_do_not_deflate_the_proportional_odds_tests(name):
    design, traits, dosages = confounded_study(n_variants=500)
    _, one, two = uncertain(dosages)
    result = run(name, design, traits, Genotypes(one + 2 * two, one))
    assert result.stat.mean() == pytest.approx(4, abs=4 * np.sqrt(8 / 500))
    assert_allclose(result.neglog10p, chi2_neglog10p(result.stat, 4))


def test_scale_decides_how_traits_are_weighed():
    design, traits, dosages = confounded_study()
    standardised = traits / residuals(traits, design).std(axis=0)
    for name in ("average", "ssu", "usat"):
        unit = run(name, design, traits, dosages).neglog10p
        assert_allclose(
            unit, run(name, design, standardised, dosages, scale="none").neglog10p, 0, 0.02
        )
        assert (
            np.abs(unit - run(name, design, traits, dosages, scale="none").neglog10p).max() > 0.04
        )


@pytest.mark.parametrize("missing", [0, 0.05])
def test_traits_that_cancel_have_no_average(missing):
    design, traits, dosages = confounded_study(missing=missing)
    outcome = run("average", design, traits[:, :1] * [1, -1], dosages)
    assert set(outcome.status) == {"constant_traits"}


@pytest.mark.parametrize("name", ANALYTIC)
def test_a_mean_that_dwarfs_the_spread_changes_nothing(name):
    design, traits, dosages = confounded_study(n_variants=3)
    moved = run(name, np.add(design, [0, 0, 1e9, 0]), np.add(traits, [1e7, 0, -1e10, 0]), dosages)
    expected = run(name, design, traits, dosages).neglog10p
    np.testing.assert_allclose(moved.neglog10p, expected, rtol=0, atol=1e-4)
