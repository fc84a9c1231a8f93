import numpy as np
import pytest
from scipy import stats

from daskgwas.methods.cohorts.heterogeneity import Heterogeneity
from daskgwas.models.site_factors import Stacking, factor_inverse, trait_factor


def correlated(rng, n_samples, n_traits):
    traits = rng.normal(size=(n_samples, n_traits)) + 0.7 * rng.normal(size=(n_samples, 1))
    return traits - traits.mean(axis=0)


@pytest.mark.parametrize("n_traits", [5, 60])
def test_a_factor_keeps_the_scores_and_no_trace_of_the_people(n_traits):
    rng = np.random.default_rng(0)
    traits = correlated(rng, 30, n_traits) * np.geomspace(1e-4, 1e4, n_traits)
    traits[:, 2] = 0
    factor, residuals = trait_factor(traits), rng.normal(size=(4, 30))
    assert len(factor) == min(n_traits - 1, 29)
    coordinates = residuals @ traits @ factor_inverse(factor)
    np.testing.assert_allclose(coordinates @ factor, residuals @ traits, rtol=1e-7)
    np.testing.assert_allclose(factor.T @ factor, traits.T @ traits, rtol=1e-7)
    np.testing.assert_allclose(trait_factor(rng.permutation(traits)), factor, rtol=1e-6)


def heterogeneity_p(rng, sizes, n_traits, effects, frequencies):
    """Test one variant that has an effect on the first trait, in a new study."""
    factors, coordinates, lengths = [], [], []
    for size, effect, frequency in zip(sizes, effects, frequencies, strict=True):
        residual = rng.binomial(2, frequency, size).astype(float)
        residual -= residual.mean()
        traits = correlated(rng, size, n_traits)
        traits[:, 0] += effect * residual
        factors.append(trait_factor(traits))
        lengths.append(np.linalg.norm(residual))
        coordinates.append(residual / lengths[-1] @ traits @ factor_inverse(factors[-1]))
    stacking = Stacking(np.array([len(each) for each in factors]), np.array(sizes) - 1)
    test = Heterogeneity.of(stacking, np.vstack(factors))
    return 10 ** -test(np.hstack(coordinates)[None], np.array([lengths]))[0][0]


@pytest.mark.parametrize("n_traits", [4, 70])
def test_a_common_effect_is_not_heterogeneous_whatever_the_frequencies(n_traits):
    rng = np.random.default_rng(1)
    study = [25, 30, 50], n_traits, [0.5] * 3, [0.5, 0.25, 0.3]
    p_values = np.array([heterogeneity_p(rng, *study) for _ in range(300)])
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_opposite_effects_are_heterogeneous():
    assert heterogeneity_p(np.random.default_rng(2), [200, 200], 10, [0.8, -0.8], [0.4] * 2) < 1e-8
