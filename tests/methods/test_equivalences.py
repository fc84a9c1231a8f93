"""Table 2 of Zhang et al. (2014): existing tests as special cases of the GEE tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskgwas
from daskgwas.methods.registry import find_method
from daskgwas.models.adjustment import TraitTile
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.options.methods import MethodOptions
from tests.methods.analytic_studies import block_of, confounded_study, residuals, run, study_data

N, K = 300, 5


@pytest.fixture(scope="module")
def study():
    """No covariates, as in the table, and effects from none to strong."""
    design, traits, dosages = confounded_study(N, K, n_variants=30)
    traits = residuals(traits, design) + dosages[:4].T @ np.outer([0.1, 0.2, 0.3, 0.4], np.ones(K))
    return design[:, :1], traits, dosages


def spu(name, study, power, **options):
    """Return |SPU(γ)|^(1/γ) of a resampling test, by the path that a scan takes."""
    design, traits, dosages = study
    data, method = study_data(design, traits), find_method(name)
    first = method.candidates(MethodOptions(**options))[0]
    tile = TraitTile(traits, np.full(K, "quantitative"), data.basis, options.get("scale", "unit"))
    panel = Panel([np.ascontiguousarray(first.transform.build(tile, STUDENTISED))], (power,))
    return candidate_statistics(block_of(data, dosages).residuals(method.model).unit, [panel])[:, 0]


def assert_proportional(first, second):
    assert_allclose(first / first.sum(), second / second.sum(), 1e-5)


def centred(study):
    return study[1] - study[1].mean(axis=0), study[2] - study[2].mean(axis=1, keepdims=True)


@pytest.mark.parametrize("scale", ["none", "unit"])
def test_average_is_spu_1(study, scale):
    t = run("average", *study, scale=scale).stat
    assert_proportional(
        np.abs(t) / np.sqrt(t * t + N - 2), spu("gee-aspu", study, 1.0, scale=scale)
    )


def test_uminp_is_spuw_infinity_and_tates_is_close(study):
    uminp = run("gee-uminp", *study)
    assert_proportional(np.sqrt(uminp.stat), spu("gee-aspuw", study, np.inf, scale="none"))
    assert np.corrcoef(uminp.neglog10p, run("tates", *study).neglog10p)[0, 1] > 0.98


def test_canonical_correlation_is_manova_is_the_score_test(study):
    y, genotypes = centred(study)
    squared = np.array([g @ y @ np.linalg.solve(y.T @ y, y.T @ g) / (g @ g) for g in genotypes])
    assert_allclose(run("manova", *study).stat, squared / (1 - squared) * (N - 1 - K) / K)
    assert_allclose(run("gee-score", *study).stat, (N - 1) * squared)


def test_euclidean_mdmr_is_spu_2_is_ssu(study):
    design, traits, dosages = study
    y, genotypes = centred(study)
    sums = spu("gee-aspu", study, 2.0, scale="none") ** 2
    assert_proportional(sums, spu("mdmr", study, 2.0, scale="none") ** 2)
    assert_proportional(sums, run("ssu", *study, scale="none").stat / np.square(genotypes).sum(1))
    data = study_data(design, traits, scale="none")
    tile = TraitTile(traits, np.full(K, "quantitative"), data.basis, "none")
    pseudo_f = find_method("mdmr").statistic(tile, data.options)(block_of(data, dosages))
    assert_proportional(sums, pseudo_f / (pseudo_f + N - 2) * np.square(y).sum())


def test_kernel_machine_regression_is_spu_2_with_the_unstructured_correlation(study):
    y, genotypes = centred(study)
    y = y / y.std(axis=0)
    weighted = y @ np.linalg.inv(np.corrcoef(y.T))
    kernel = np.array(
        [np.trace(weighted.T @ np.outer(g, g) @ weighted) / (g @ g) for g in genotypes]
    )
    assert_proportional(
        kernel, spu("gee-aspu", study, 2.0, working_correlation="unstructured") ** 2
    )


@pytest.mark.parametrize("name", ["pom-score", "pom-lrt"])
def test_multiphen_is_close_to_the_score_test(study, name):
    score, multiphen = run("gee-score", *study).stat, run(name, *study).stat
    assert np.corrcoef(score, multiphen)[0, 1] > 0.98
    assert multiphen.sum() == pytest.approx(score.sum(), rel=0.1)


def test_generalised_kendalls_tau_is_the_score_test(study):
    _, traits, dosages = study
    mean_differences = (traits[:, None] - traits[None]).mean(axis=1)
    covariance = mean_differences.T @ mean_differences
    tau = dosages @ mean_differences
    stat = np.vecdot(tau, np.linalg.solve(covariance, tau.T).T) / dosages.var(axis=1, ddof=1)
    assert_allclose(run("gee-score", *study).stat, stat)


def test_a_scan_gives_the_equivalent_tests_one_p_value(study):
    _, traits, dosages = study
    tests = ["gee-aspu", "mdmr", "average", "gee-uminp"]
    options = {"min_draws": 20_000, "max_draws": 20_000, "refine": 0, "sample_weights": "off"}
    result = daskgwas.scan(dosages.T, traits, test=tests, **options)
    by_power = 10.0 ** -result["gee_aspu_candidates_neglog10p"].to_numpy()
    for name, column in [("average", 0), ("mdmr", 1), ("gee_uminp", -1)]:
        p = 10 ** -result[f"{name}_neglog10p"].to_numpy()
        error = 5 * np.sqrt(p * (1 - p) / 20_000) + 10 / 20_000
        # The normal law of gee-uminp is not exact with 300 samples.
        assert (np.abs(by_power[:, column] - p) <= error + 0.01 * (name == "gee_uminp")).all()
