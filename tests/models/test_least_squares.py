import numpy as np
import pytest
from scipy import integrate, stats

from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.least_squares import least_squares
from daskgwas.statistics.distributions import t_neglog10p


def plain_fit(dosages, trait, design):
    used = ~np.isnan(dosages) & ~np.isnan(trait)
    predictors = np.column_stack([dosages, design])[used]
    slopes, _, rank, _ = np.linalg.lstsq(predictors, trait[used])
    df = used.sum() - rank
    variance = ((trait[used] - predictors @ slopes) ** 2).sum() / df
    error = np.sqrt(variance * (np.linalg.pinv(predictors)[0] ** 2).sum())
    return slopes[0], error, df, used.sum(), -np.log10(2 * stats.t.sf(abs(slopes[0]) / error, df))


def study(n=60):
    generator = np.random.default_rng(1)
    site = np.arange(n) < 3
    design = np.column_stack([np.ones(n), generator.normal(50, 9, n), site])
    dosages = generator.binomial(2, 0.3, (6, n)).astype(float)
    traits = 1000 + generator.normal(size=(n, 5)) + dosages[0][:, None]
    return design, dosages, traits


def test_matches_a_fit_for_each_pair_whatever_is_missing():
    design, dosages, traits = study()
    dosages[1, [4, 9, 30]] = dosages[2, :3] = dosages[3, :2] = np.nan
    traits[5:20, 1:3] = traits[:3, 3] = traits[2, 4] = np.nan
    effects = least_squares(dosages, traits, orthonormal_basis(design))
    found = np.stack(
        [effects.beta, effects.standard_error, effects.df, effects.n, effects.neglog10p], axis=-1
    )
    expected = [[plain_fit(g, y, design) for y in traits.T] for g in dosages]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_swapping_alleles_negates_beta_alone():
    design, dosages, traits = study()
    one, other = (
        least_squares(g, traits, orthonormal_basis(design)) for g in (dosages, 2 - dosages)
    )
    np.testing.assert_allclose(other.beta, -one.beta)
    np.testing.assert_allclose(other.standard_error, one.standard_error)


@pytest.mark.filterwarnings("error")
def test_what_cannot_be_estimated_is_nan():
    design, dosages, traits = study()
    dosages[1], dosages[2], dosages[3] = 1, design[:, 2], np.nan
    traits[:, 1], traits[:, 2], traits[3:, 3] = 7.1, 3 * design[:, 1], np.nan
    effects = least_squares(dosages, traits, orthonormal_basis(design))
    estimable = np.outer([1, 0, 0, 0, 1, 1], [1, 0, 0, 0, 1])
    np.testing.assert_array_equal(~np.isnan(effects.neglog10p), estimable)


@pytest.mark.parametrize(("t", "df"), [(3, 10), (45, 2000), (200, 500), (60, 400_000), (1e6, 130)])
def test_p_values_are_right_far_below_the_smallest_float(t, df):
    at_t = stats.t.logpdf(t, df)
    scale = (df + t**2) / (t * (df + 1))
    tail = integrate.quad(lambda u: np.exp(stats.t.logpdf(t + scale * u, df) - at_t), 0, np.inf)[0]
    expected = -(at_t + np.log(2 * scale * tail)) / np.log(10)
    assert t_neglog10p(np.array([-t]), df)[0] == pytest.approx(expected, rel=1e-8)
