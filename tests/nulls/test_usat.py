"""USAT's p-value against a plain average over directions of the normal vector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from daskgwas.nulls.analytic.usat import OMEGAS, smallest_neglog10p
from daskgwas.nulls.analytic.weighted_chi2 import weighted_chi2_neglog10p
from daskgwas.statistics.distributions import chi2_neglog10p


def plain_multiplier(level, eigenvalues, squares):
    """Return p over the smallest mixture's p, from equally likely squared unit vectors."""
    weights = OMEGAS[:, None] + np.outer(1 - OMEGAS, eigenvalues)
    quantiles = [
        optimize.brentq(lambda x, w=w: weighted_chi2_neglog10p(x, w) - level, 1e-9, 1e7)
        for w in weights
    ]
    squared_length = (quantiles / (squares @ weights.T)).min(axis=1)
    return np.mean(10 ** (level - chi2_neglog10p(squared_length, len(eigenvalues))))


@pytest.mark.parametrize("eigenvalues", [[0.2, 3], [1, 1.1], [1e-3, 900]])
@pytest.mark.parametrize("level", [0.1, 2, 7.3, 400])
def test_two_traits_at_any_depth(eigenvalues, level):
    angles = (np.arange(4000) + 0.5) * np.pi / 8000
    squares = np.column_stack([np.cos(angles), np.sin(angles)]) ** 2
    result = smallest_neglog10p(np.array([level]), np.array([eigenvalues], dtype=float), False)
    assert_allclose(10 ** (level - result), plain_multiplier(level, eigenvalues, squares), 2e-3)


@pytest.mark.parametrize(("size", "level"), [(5, 1), (5, 7.3), (100, 1)])
def test_more_traits(size, level):
    eigenvalues = 5 / np.arange(size, 0, -1)
    squares = np.random.default_rng(0).dirichlet(np.full(size, 0.5), 1_000_000 // size)
    result = smallest_neglog10p(np.array([level], dtype=float), eigenvalues[None], False)
    assert_allclose(10 ** (level - result), plain_multiplier(level, eigenvalues, squares), 0.04)


def test_equal_eigenvalues_make_every_mixture_the_same_test():
    levels = np.array([0, 1e-12, 0.3, 8, 900])
    assert_allclose(smallest_neglog10p(levels, np.full((5, 6), 40.0), False), levels, 0, 1e-6)
