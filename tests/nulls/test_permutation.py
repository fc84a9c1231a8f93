from collections import Counter

import numpy as np
from scipy.stats import chisquare

from daskgwas.models.design import orthonormal_basis
from daskgwas.nulls.schemes.permutation import Permutations


def test_every_arrangement_within_the_groups_is_equally_likely():
    groups = np.array([0, 1, 0, 1, 0, 1, 0])
    draws = Permutations(np.arange(7.0)[None], None, groups, key=5)(0, 50_000).astype(int)
    assert (groups[draws] == groups).all()
    counts = Counter(map(tuple, draws))
    assert len(counts) == 24 * 6
    assert chisquare(list(counts.values())).pvalue > 1e-4


def test_a_draw_depends_on_its_number_alone_and_members_take_turns():
    members = np.arange(30.0).reshape(3, 10)
    sampler = Permutations(members, None, None, key=1)
    np.testing.assert_array_equal(sampler(0, 40)[25:], sampler(25, 15))
    np.testing.assert_array_equal(np.sort(sampler(4, 3)), members[[1, 2, 0]])


def test_studentised_draws_are_projected_and_normalised():
    rng = np.random.default_rng(0)
    basis = orthonormal_basis(np.column_stack([np.ones(20), rng.normal(size=(20, 4))]))
    members = rng.normal(size=(2, 20))
    expected = Permutations(members, None, None, key=2)(0, 10) @ (np.eye(20) - basis @ basis.T)
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    found = Permutations(members, basis, None, key=2)(0, 10)
    np.testing.assert_allclose(found, expected, atol=1e-12)
