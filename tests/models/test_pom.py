import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.pom import expected_information, fit_pom
from daskgwas.models.residuals import genotype_residuals
from daskgwas.statistics.power_sums import DEFAULT_POWERS, power_sums
from tests.shared_files import assert_matches, reference_design, reference_table, reference_values

CASES = [(case, snp) for case in ("small_p", "wide") for snp in reference_table(case, "genotypes")]


def reference_variant(case, snp):
    dosages = reference_table(case, "genotypes")[snp].to_numpy(float)
    traits = reference_table(case, "traits").to_numpy(float)
    called = ~np.isnan(dosages)
    traits = np.arctanh(traits) if case == "wide" else traits
    return Genotypes(dosages[None, called]), reference_design(case)[called], traits[called]


@pytest.mark.parametrize(("case", "snp"), CASES)
def test_fit_scores_and_power_sums_match_the_reference(case, snp):
    expected = reference_values(case)[snp]["pom"]
    genotypes, design, traits = reference_variant(case, snp)
    basis = orthonormal_basis(design)
    fit = fit_pom(genotypes, basis)

    shift, *delta = np.linalg.lstsq(design, basis[:, 1:] @ fit.slopes[0])[0]
    alpha = np.unique(fit.intercepts[np.isfinite(fit.intercepts)]) + shift
    assert_matches(alpha, expected["alpha"], 1e-6)
    assert_matches(delta, expected["delta"], 1e-6)
    levels = np.diff(fit.cumulative(basis)[0], axis=0, prepend=0, append=1)
    observed = levels[genotypes.dosages[0].astype(int), np.arange(len(design))]
    assert_matches(np.log(observed).sum(), expected["loglik"], 1e-6)

    residuals = genotype_residuals(genotypes, basis, "pom")
    vector = -residuals.norm[:, None] * residuals.unit
    assert_matches((vector @ traits)[0], expected["U"], 1e-6)
    sums = power_sums(vector, [traits], DEFAULT_POWERS)[0]
    np.testing.assert_allclose(sums, expected["spu"], rtol=1e-6)


@pytest.mark.parametrize("snp", reference_table("small_p", "genotypes"))
def test_expected_information_gives_the_reference_covariance(snp):
    genotypes, design, traits = reference_variant("small_p", snp)
    basis = orthonormal_basis(design)
    cumulative = fit_pom(genotypes, basis).cumulative(basis)
    called = np.ones(genotypes.dosages.shape, dtype=bool)
    weights, cross, information = (a[0] for a in expected_information(cumulative, called, basis))
    middle = np.diag(weights) - cross @ np.linalg.pinv(information) @ cross.T
    expected = reference_values("small_p")[snp]["pom"]["cov"]
    assert_matches(traits.T @ middle @ traits, expected, 1e-6)


def plain_pom_residuals(probabilities, covariates):
    def levels(theta):
        eta = covariates @ theta[2:]
        low, high = expit(theta[0] + eta), expit(theta[0] + np.exp(theta[1]) + eta)
        return np.array([low, high - low, 1 - high])

    def loss(theta):
        return -(probabilities * np.log(levels(theta))).mean()

    start = np.zeros(2 + covariates.shape[1])
    p0, p1, p2 = levels(minimize(loss, start, jac="3-point", tol=1e-10).x)
    return (probabilities * np.array([-p1 - p2, p0 - p2, p0 + p1])).sum(axis=0)


@pytest.mark.parametrize("with_probabilities", [False, True])
def test_uncertain_and_missing_genotypes_match_a_plain_fit(with_probabilities):
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(90, 3))
    shares = rng.dirichlet([0.5, 0.3, 0.1], size=(4, 90))
    dosages = np.where(rng.random((4, 90)) < 0.1, np.nan, shares @ [0, 1, 2])
    genotypes = Genotypes(dosages, shares[..., 1] if with_probabilities else None)
    fit = fit_pom(genotypes, orthonormal_basis(np.column_stack([np.ones(90), covariates])))
    expected = [plain_pom_residuals(variant, covariates) for variant in genotypes.probabilities()]
    np.testing.assert_allclose(fit.residuals, expected, atol=1e-6)


def site_study(rng, n_variants):
    site = np.arange(120) % 12
    design = np.column_stack([np.ones(120), rng.normal(size=120), site[:, None] == range(1, 12)])
    dosages = rng.binomial(2, rng.uniform(0.03, 0.5, (n_variants, 1)), (n_variants, 120))
    return design, np.where(rng.random(dosages.shape) < 0.03, np.nan, dosages)


def test_linear_residuals_are_least_squares_on_the_called_samples():
    design, dosages = site_study(np.random.default_rng(2), 20)
    dosages[0, design[:, 2] == 1] = np.nan
    residuals = genotype_residuals(Genotypes(dosages), orthonormal_basis(design), "linear")
    for values, unit, norm in zip(dosages, residuals.unit, residuals.norm, strict=True):
        called = ~np.isnan(values)
        fitted = design @ np.linalg.lstsq(design[called], values[called])[0]
        np.testing.assert_allclose(unit * norm, np.nan_to_num(values - fitted), atol=1e-9)


@pytest.mark.parametrize("model", ["pom", "linear"])
def test_swapping_alleles_negates_residuals_even_under_separation(model):
    design, dosages = site_study(np.random.default_rng(3), 300)
    basis = orthonormal_basis(design)
    straight = genotype_residuals(Genotypes(dosages), basis, model)
    swapped = genotype_residuals(Genotypes(2 - dosages), basis, model)
    assert straight.testable.all()
    np.testing.assert_allclose(swapped.unit, -straight.unit, atol=1e-7)
    np.testing.assert_allclose(straight.unit @ basis, 0, atol=1e-12)
    np.testing.assert_allclose(straight.skewness, 120**0.5 * (straight.unit**3).sum(axis=1))
    np.testing.assert_allclose(straight.kurtosis, 120 * (straight.unit**4).sum(axis=1))


@pytest.mark.parametrize("model", ["pom", "linear"])
def test_a_variant_with_nothing_left_is_not_testable(model):
    design, dosages = site_study(np.random.default_rng(4), 4)
    dosages[0], dosages[1], dosages[2] = design[:, 3], 1, np.nan
    residuals = genotype_residuals(Genotypes(dosages), orthonormal_basis(design), model)
    assert residuals.testable.tolist() == [False, False, False, True]
    assert not residuals.unit[:3].any()
