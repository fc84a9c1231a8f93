"""The panels of omnibus and mostest, against their definitions written out plainly."""

import numpy as np
import pytest

from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.panels import connectome, neighbours
from daskgwas.models.panels.mixture import trait_scores, trait_weights, winning_direction
from daskgwas.models.panels.recipes import mostest_panel, partial_panel, whitened_panel
from daskgwas.models.panels.row_weights import evened

RECIPES = [whitened_panel, partial_panel, mostest_panel]
EDGES = np.column_stack(np.triu_indices(9, 1))
# People, traits and regions.
SHAPES = [(80, 2, None), (80, 12, None), (20, 45, None), (80, 36, EDGES), (20, 36, EDGES)]


def traits(n_samples, n_traits, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_samples, 3)) @ rng.normal(size=(3, n_traits))
    values += rng.normal(size=values.shape)
    return (values - values.mean(axis=0)) * rng.uniform(0.1, 10, n_traits)


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


def tiled(columns, width=5):
    return [columns[:, first : first + width] for first in range(0, columns.shape[1], width)]


def plain_regions(x, power):
    matrices = np.zeros((len(x), 9, 9))
    matrices[:, *EDGES.T] = unit(x)
    matrices += matrices.transpose(0, 2, 1)
    c = np.eye(9)
    for _ in range(6):
        c = sum(m @ np.linalg.inv(c + 0.05 * np.eye(9)) @ m for m in matrices)
        c *= 9 / np.trace(c)
    values, axes = np.linalg.eigh(c + 0.01 * np.eye(9))
    w = axes @ np.diag(values**-power) @ axes.T
    return unit(np.array([(w @ m @ w)[np.triu_indices(9)] for m in matrices]))


def plain_partial(x, df):
    x = unit(x)
    r, k, columns = x.T @ x, min(8, x.shape[1] - 1), []
    for j in range(len(r)):
        near = [i for i in np.argsort(-np.abs(r[j])) if i != j][:k]
        slopes = np.linalg.solve(r[np.ix_(near, near)] + k / df * np.eye(k), r[near, j])
        columns.append(x[:, j] - x[:, near] @ slopes)
    return unit(np.column_stack(columns))


@pytest.mark.parametrize("width", [5, 100])
@pytest.mark.parametrize(("n", "p", "regions"), SHAPES)
def test_panels_match_their_definitions(n, p, regions, width, monkeypatch):
    monkeypatch.setattr(connectome, "_MATRIX_VALUES", 600)
    monkeypatch.setattr(neighbours, "_GATHERED_VALUES", 2000)
    x, df = traits(n, p), n - 1
    whitened, partial, mostest = (np.hstack(make(tiled(x, width), df, regions)) for make in RECIPES)

    expected = plain_partial(x, df) if regions is None else plain_regions(x, 1)
    np.testing.assert_allclose(partial, expected, atol=2e-5)

    b = unit(x) if regions is None else plain_regions(x, 0.5)
    q = b.shape[1]
    expected = b @ np.linalg.inv(b.T @ b + q / df * np.eye(q)) @ b.T
    np.testing.assert_allclose(whitened @ whitened.T, expected, atol=2e-5)
    assert whitened.shape[1] == mostest.shape[1] == min(p, df)

    values, axes = np.linalg.eigh(np.corrcoef(x.T))
    inverse = axes @ np.diag(1 / values.clip(values[-min(p, df // 5)])) @ axes.T
    np.testing.assert_allclose(mostest @ mostest.T, unit(x) @ inverse @ unit(x).T, atol=2e-5)


@pytest.mark.parametrize("make", RECIPES)
@pytest.mark.parametrize(("n", "p", "regions"), SHAPES)
def test_a_panel_is_a_linear_map_that_any_factor_of_the_covariance_gives(n, p, regions, make):
    x = traits(n, p)
    columns = np.hstack(make(tiled(x), n - 1, regions))
    identity = np.eye(columns.shape[1])
    a = trait_weights(make(tiled(x), n - 1, regions), identity)
    np.testing.assert_allclose(x @ a, columns, atol=2e-5)
    from_factor = trait_weights(make([np.linalg.qr(x, mode="r")], n - 1, regions), identity)
    np.testing.assert_allclose(from_factor @ from_factor.T, a @ a.T, atol=1e-4 * (a**2).max())


def test_the_winning_direction_follows_the_power_and_agrees_with_the_scores():
    x, r = unit(traits(80, 12)), np.random.default_rng(1).normal(size=80)
    u, whitened = r @ x, whitened_panel([x], 79)
    expected = unit(np.linalg.solve(x.T @ x + 12 / 79 * np.eye(12), u))
    np.testing.assert_allclose(winning_direction(whitened, r @ whitened[0], 2), expected, atol=1e-5)
    np.testing.assert_allclose(winning_direction([x], u, 4), unit(u**3))
    assert np.flatnonzero(winning_direction([x], u, np.inf)).tolist() == [np.abs(u).argmax()]
    partial = partial_panel([x], 79)
    for sign in (1, -1):
        for power in (1, 2, 3, np.inf):
            assert winning_direction(partial, sign * r @ partial[0], power) @ (sign * u) > 0


def test_scores_are_put_down_to_the_traits_in_their_order():
    x, r = unit(traits(80, 36)), np.random.default_rng(1).normal(size=80)
    values, axes = np.linalg.eigh(x.T @ x + 36 / 79 * np.eye(36))
    whitened = whitened_panel(tiled(x), 79)
    expected = r @ x @ axes @ np.diag(values**-0.5) @ axes.T
    np.testing.assert_allclose(trait_scores(whitened, r @ whitened[0]), expected, atol=1e-5)

    partial, (a, b) = partial_panel([x[:, ::-1]], 79, EDGES[::-1]), np.triu_indices(9)
    plain = r @ plain_regions(x, 1)
    expected = np.concatenate([plain[a < b][::-1], plain[a == b]])
    np.testing.assert_allclose(trait_scores(partial, r @ partial[0]), expected, atol=1e-4)


@pytest.mark.parametrize("make", RECIPES)
def test_empty_and_repeated_traits_do_no_harm(make):
    x = traits(60, 4)
    columns = np.hstack(make([np.zeros((60, 2)), x, x[:, :2]], 59))
    assert np.isfinite(columns).all()
    assert np.linalg.matrix_rank(columns, tol=1e-4) == 4


def test_only_all_the_edges_among_some_regions_make_a_connectome():
    shuffled = np.random.default_rng(0).permutation(EDGES)
    np.testing.assert_array_equal(connectome.complete_edges(3 * shuffled[:, ::-1] + 2), shuffled)
    for regions in (EDGES[1:], EDGES[:1], np.vstack([EDGES[1:], EDGES[-1:]]), EDGES - 1, None):
        assert connectome.complete_edges(regions) is None


def test_evening_a_panel_removes_a_noisy_group_and_keeps_the_columns():
    noisy = np.arange(60) < 20
    basis = orthonormal_basis(np.column_stack([np.ones(60), noisy]))
    noise = np.random.default_rng(0).normal(size=(60, 300)) * (1 + noisy[:, None])
    before = np.hstack(whitened_panel([residualise(noise, basis)], 58))
    after = np.hstack(list(evened(tiled(before, 25), basis, 300)))
    shares = [(each**2).sum(axis=1) / (1 - (basis**2).sum(axis=1)) for each in (before, after)]
    assert shares[0][noisy].mean() / shares[0][~noisy].mean() > 1.5
    assert shares[1][noisy].mean() / shares[1][~noisy].mean() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(basis.T @ after, 0, atol=1e-6)
    np.testing.assert_allclose(*(np.linalg.norm(each, axis=0) for each in (before, after)), 1e-5)
