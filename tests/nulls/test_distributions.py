"""The analytic tails against closed forms and plain integrals, far past the smallest float."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from daskgwas.nulls.analytic.max_normal import MaxNormalTail, max_normal_neglog10p
from daskgwas.nulls.analytic.weighted_chi2 import (
    saddlepoint_neglog10p,
    three_moment_neglog10p,
    three_moment_quantile,
    weighted_chi2_neglog10p,
)
from daskgwas.statistics import distributions as tails

LEVELS = np.array([1e-6, 0.01, 0.2, 0.3, 0.5, 2, 7.3, 30, 199, 201, 400, 5000])
LOG_10 = np.log(10)


@pytest.mark.parametrize("df", [2, 10, 2000])
def test_an_even_chi_square_is_a_poisson_sum(df):
    stat, k = tails.chi2_quantile(LEVELS, df), np.arange(df // 2)[:, None]
    log_p = special.logsumexp(k * np.log(stat / 2) - special.gammaln(k + 1), axis=0) - stat / 2
    assert_allclose(-log_p / LOG_10, LEVELS, 1e-10, 1e-11)
    assert_allclose(tails.chi2_neglog10p(stat, df), LEVELS, 1e-10, 1e-11)


def test_a_squared_normal_is_a_chi_square():
    z = np.array([0, -0.5, 6, 31, 200])
    assert_allclose(tails.normal_neglog10p(z), tails.chi2_neglog10p(z * z, 1), 1e-12)


@pytest.mark.parametrize(("df1", "df2"), [(2, 30), (10, 5000), (1000, 4000), (4, 500_000)])
def test_an_even_f_is_a_binomial_sum(df1, df2):
    stat = np.array([0.9, 1.5, 3, 30, 240, 1e4, 1e30])
    trials, k = (df1 + df2) // 2 - 1, np.arange(df1 // 2)[:, None]
    ways = -special.betaln(k + 1, trials - k + 1) - np.log(trials + 1)
    odds = df1 * stat / df2
    log_p = special.logsumexp(ways + k * np.log(odds), axis=0) - trials * np.log1p(odds)
    assert_allclose(tails.f_neglog10p(stat, df1, df2), -log_p / LOG_10, 1e-9, 1e-9)


def test_t_tends_to_the_normal_and_starts_as_cauchy():
    assert_allclose(tails.t_neglog10p([-2, 50], 1e9), tails.normal_neglog10p([2, 50]), 1e-5)
    assert_allclose(tails.t_neglog10p(1e120, 1), 120 + np.log10(np.pi / 2))


def test_nan_stays_nan_and_zero_is_certain():
    for tail in (
        lambda x: tails.chi2_neglog10p(x, 3),
        lambda x: tails.f_neglog10p(x, 3, 9),
        lambda x: weighted_chi2_neglog10p(x, [1, 2]),
        lambda x: max_normal_neglog10p(x, np.eye(3)),
    ):
        assert_allclose(tail(np.array([np.nan, 0])), [np.nan, 0], atol=1e-12)


@pytest.mark.parametrize("df", [1, 2, 7, 3000])
def test_equal_weights_give_a_chi_square(df):
    stat, weights = 3 * tails.chi2_quantile(LEVELS, df), np.append(np.full(df, 3), [0, -1e-17])
    assert_allclose(weighted_chi2_neglog10p(stat, weights), LEVELS, 0, 4e-8)
    assert_allclose(three_moment_neglog10p(stat, weights), LEVELS, 1e-7, 1e-7)


@pytest.mark.parametrize("distinct", [[1, 0.5, 0.1], [1e6, 3, 1e-4], [1, 0.99], [9, 5, 3, 2, 1]])
def test_paired_weights_give_a_sum_of_exponentials(distinct):
    w = np.array(distinct, dtype=float)
    stat = w[0] * np.array([0.05, 1, 2, 4, 10, 60, 3000, 1e6])
    shares = [np.prod(one / (one - w[w != one])) for one in w]
    exact = -special.logsumexp(-stat[:, None] / (2 * w), b=shares, axis=1) / LOG_10
    weights = np.repeat(w, 2)
    assert_allclose(weighted_chi2_neglog10p(stat, weights), exact, 1e-12, 4e-8)
    assert_allclose(weighted_chi2_neglog10p(stat, np.tile(weights, (8, 1))), exact, 1e-12, 4e-8)
    assert_allclose(saddlepoint_neglog10p(stat, weights), exact, 0, 0.05)
    assert_allclose(three_moment_neglog10p(three_moment_quantile(9, weights), weights), 9)


def equicorrelated(size, r):
    return np.full((size, size), r) + (1 - r) * np.eye(size)


def one_factor_tail(level, size, r):
    factor = np.linspace(-14, 14, 20001)
    one = sum(special.ndtr((side * r**0.5 * factor - level) / (1 - r) ** 0.5) for side in (1, -1))
    some = -np.expm1(size * np.log1p(-np.minimum(one, 1 - 1e-16)))
    return np.trapezoid(some * np.exp(-(factor**2) / 2), factor) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(("size", "r"), [(2, 0.8), (10, 0.0), (10, 0.5), (10, 0.99), (100, 0.9)])
def test_the_largest_normal_is_within_two_percent(size, r):
    levels = np.array([0.5, 2, 3, 4, 5.5, 8])
    exact = [one_factor_tail(level, size, r) for level in levels]
    assert_allclose(10 ** -MaxNormalTail(equicorrelated(size, r)).neglog10p(levels), exact, 0.02)


def test_a_nearby_correlation_gets_its_own_tail():
    levels, tail = np.array([1, 3, 5.5, 8]), MaxNormalTail(equicorrelated(10, 0.85))
    nearby = tail.nearby_neglog10p(levels, np.stack([equicorrelated(10, 0.9)] * 4))
    assert_allclose(10**-nearby, [one_factor_tail(level, 10, 0.9) for level in levels], 0.02)


def test_copies_count_once_and_distant_tails_are_bonferroni():
    signs = np.array([1, -1, 1.0])
    assert_allclose(
        max_normal_neglog10p(5, np.outer(signs, signs)), tails.normal_neglog10p(5), 0, 0.01
    )
    bonferroni = tails.normal_neglog10p(60) - 1
    assert_allclose(max_normal_neglog10p(60, equicorrelated(10, 0.5)), bonferroni)
