import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import norm, rankdata

from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.sample_weights import row_moments, sample_weights
from tests import twins


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    noisy = np.arange(80) < 30
    design = np.column_stack([np.ones(80), noisy, rng.normal(size=80)])
    values = rng.normal(size=(80, 40)) + rng.normal(size=(80, 1)) * 0.5
    values = values * np.where(noisy, 2, 1)[:, None] + design @ rng.normal(size=(3, 40))
    values[rng.random(values.shape) < 0.05] = np.nan
    return values * 10.0 ** rng.integers(-9, 9, 40), design


def tile(values, design, kind="quantitative", **settings):
    return TraitTile(values, np.full(values.shape[1], kind), orthonormal_basis(design), **settings)


def weigh(values, design, cuts=()):
    starts = [0, *cuts]
    moments = [
        row_moments(tile(part, design), start, values.shape[1])
        for start, part in zip(starts, np.split(values, cuts, axis=1), strict=True)
    ]
    return sample_weights(moments, orthonormal_basis(design))


def test_each_scale_matches_its_definition(study):
    values, design = study
    plain = twins.residuals(values, design)
    np.testing.assert_allclose(tile(values, design, scale="none").adjusted, plain, rtol=1e-8)
    unit = twins.standardised(values, design)
    np.testing.assert_allclose(tile(values, design).adjusted, unit, atol=1e-10)
    ranks = rankdata(np.where(np.isnan(values), np.nan, plain), axis=0, nan_policy="omit")
    scores = norm.ppf((ranks - 3 / 8) / (np.isfinite(values).sum(axis=0) + 1 / 4))
    ranked = tile(values, design, scale="rank").adjusted
    np.testing.assert_allclose(ranked, twins.standardised(scores, design), atol=1e-10)


def test_weights_match_their_definition_however_the_traits_are_tiled(study):
    values, design = study
    found = weigh(values, design, cuts=[7, 30])
    np.testing.assert_allclose(found, twins.weights(values, design), rtol=1e-5)
    adjusted = tile(values, design, weights=found).adjusted
    np.testing.assert_allclose(adjusted, twins.weighted(values, design), atol=1e-4)
    assert found[:30].mean() < 0.65 * found[30:].mean()


def test_a_person_alone_in_a_site_gets_a_finite_weight(study):
    values, design = study
    assert np.isfinite(weigh(values, np.column_stack([design, np.arange(80) == 5]))).all()


def test_binary_traits_are_logistic_residuals_and_pearson_ones_when_weighted(study):
    _, design = study
    cases = (np.random.default_rng(1).random((80, 1)) < 0.2 + 0.4 * design[:, 1:2]).astype(float)
    fit = sm.Logit(cases[:, 0], design).fit(disp=0)
    plain = tile(cases, design, "binary", scale="none").adjusted
    np.testing.assert_allclose(plain[:, 0], fit.resid_response, atol=1e-7)
    weighted = tile(cases, design, "binary", weights=np.linspace(1, 2, 80)).adjusted
    expected = twins.standardised(fit.resid_pearson[:, None], design)
    np.testing.assert_allclose(weighted, expected, atol=1e-6)


@pytest.mark.parametrize("scale", ["unit", "rank", "none"])
def test_a_trait_that_the_covariates_explain_becomes_zero(study, scale):
    _, design = study
    assert not tile(design[:, 2:] * 3 + 1, design, scale=scale).adjusted.any()


@pytest.mark.parametrize("scale", ["unit", "rank"])
def test_means_that_dwarf_the_spread_change_nothing(scale):
    rng = np.random.default_rng(1)
    design, values = np.column_stack([np.ones(80), rng.normal(size=80)]), rng.normal(size=(80, 2))
    near = tile(values, design, scale=scale)
    far = tile(values + np.array([1e9, 0]), design + np.array([0, 1e9]), scale=scale)
    np.testing.assert_allclose(far.adjusted, near.adjusted, atol=1e-5)
    parts = [each.covariate_part(each.traits) for each in (far, near)]
    np.testing.assert_allclose(*parts, atol=1e-5)
