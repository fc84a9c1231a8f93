import numpy as np
import pytest
from scipy.sparse import csr_array

from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.fits.least_squares import least_squares
from daskgwas.nulls.max_t import TraitNull, corrected_p, group_scores, permute_variant

N, TRAITS = 50, 24
# Groups of 2, 6 and 16 traits.
MEMBERSHIP = csr_array(np.eye(3)[np.repeat([0, 1, 2], [2, 6, 16])])


def study(seed):
    generator = np.random.default_rng(seed)
    basis = orthonormal_basis(np.column_stack([np.ones(N), generator.normal(size=(N, 4))]))
    traits = generator.normal(size=(N, TRAITS)) + generator.normal(size=(N, 1)) + 9 * basis[:, 1:2]
    traits[:15, 3:7] = np.nan
    return generator.binomial(2, 0.3, N).astype(float), traits, basis


def test_the_null_is_least_squares_on_permuted_residuals():
    dosages, traits, basis = study(0)
    seed = np.random.SeedSequence(3)
    null = permute_variant(dosages, [traits[:, :5], traits[:, 5:]], basis, MEMBERSHIP, 200, seed)
    residuals = np.tile(residualise(dosages, basis), (200, 1))
    twin = least_squares(np.random.default_rng(seed).permuted(residuals, axis=1), traits, basis)
    np.testing.assert_allclose(null.strongest, twin.neglog10p.max(axis=1), rtol=1e-4)
    np.testing.assert_allclose(null.sums, twin.z @ MEMBERSHIP, atol=1e-3)
    np.testing.assert_allclose(null.squares, twin.z**2 @ MEMBERSHIP, rtol=1e-3, atol=1e-5)


def test_the_familywise_error_rate_holds_for_traits_and_for_groups():
    smallest = []
    for repeat in range(400):
        dosages, traits, basis = study(repeat)
        dosages[repeat % N] = np.nan
        null = permute_variant(
            dosages, [traits], basis, MEMBERSHIP, 199, np.random.SeedSequence(repeat)
        )
        effects = least_squares(dosages[None], traits, basis)
        z = effects.z[0]
        scores, null_scores = group_scores(z @ MEMBERSHIP, z**2 @ MEMBERSHIP, null)
        by_trait = corrected_p(effects.neglog10p[0], null.strongest)
        smallest.append([by_trait.min(), corrected_p(scores, null_scores.max(axis=1)).min()])
    for level in (0.05, 0.5):
        error = np.sqrt(level * (1 - level) / len(smallest))
        assert (np.array(smallest) <= level).mean(axis=0) == pytest.approx(level, abs=3.5 * error)


def test_a_permutation_is_scored_as_the_data_would_be():
    dosages, traits, basis = study(0)
    null = permute_variant(dosages, [traits], basis, MEMBERSHIP, 30, np.random.SeedSequence(0))
    others = TraitNull(null.strongest[1:], null.sums[1:], null.squares[1:])
    as_data = group_scores(null.sums[0], null.squares[0], others)[0]
    np.testing.assert_allclose(group_scores(null.sums[0], null.squares[0], null)[1][0], as_data)


def test_people_are_exchanged_only_within_their_groups():
    groups = np.arange(N) % 2
    trait = groups[:, None] + np.random.default_rng(0).normal(0, 0.1, (N, 1))
    arguments = (groups * 2.0, [trait], orthonormal_basis(np.ones((N, 1))), np.zeros((1, 0)), 100)
    free = permute_variant(*arguments, np.random.SeedSequence(0))
    within = permute_variant(*arguments, np.random.SeedSequence(0), groups)
    assert free.strongest.max() < 5 < within.strongest.min()


def test_a_corrected_p_counts_ties_and_is_never_zero():
    p = corrected_p(np.array([9.0, 2.0 + 1e-7, 0.0, np.nan]), np.array([1.0, 2.0, 3.0]))
    np.testing.assert_allclose(p, [1 / 4, 3 / 4, 1, np.nan])
