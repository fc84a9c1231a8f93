import numpy as np

from daskgwas.methods.resampling.transforms import thresholded
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.nulls.schemes.base import find_scheme
from daskgwas.nulls.schemes.permutation import STUDENTISED
from tests import twins


def edges(n_samples, shift):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(n_samples), np.arange(n_samples) % 2])
    z = rng.normal(np.linspace(0, 0.3, 30), 0.15, (n_samples, 30)) + shift * design[:, 1:]
    return np.tanh(z), np.full(30, "correlation"), design


def test_thresholds_keep_the_edges_scales_and_drop_sparse_columns():
    values, kinds, design = edges(100, 0)
    above = np.abs(values) > 0.4
    adjusted = twins.residuals(np.arctanh(values) * above, design)
    expected = adjusted / twins.residuals(np.arctanh(values), design).std(axis=0)
    tile = TraitTile(values, kinds, orthonormal_basis(design))
    kept = above.sum(axis=0) >= 10
    assert 0 < kept.sum() < 30
    build = thresholded(0.4).build
    np.testing.assert_allclose(
        build(tile, find_scheme("permutation")), expected[:, kept], atol=1e-10
    )
    np.testing.assert_allclose(build(tile, find_scheme("paper-simulation")), expected, atol=1e-10)


def test_weights_level_the_variance_that_a_shifted_group_gains_above_a_threshold():
    values, kinds, design = edges(2000, 0.15)

    def variance_ratio(weights):
        tile = TraitTile(values, kinds, orthonormal_basis(design), weights=weights)
        columns = thresholded(0.5).build(tile, STUDENTISED)
        squares = (columns / columns.std(axis=0)) ** 2
        return squares[1::2].mean() / squares[::2].mean()

    assert variance_ratio(None) > 3
    assert 0.8 < variance_ratio(np.ones(2000)) < 1.25


def test_a_noisy_group_is_levelled_in_edges_that_many_pass_as_in_those_that_few_do():
    rng, noisy = np.random.default_rng(0), np.arange(2000) % 2
    spread = 0.15 * np.sqrt(1 + noisy)[:, None]
    values = np.tanh(rng.normal(np.repeat([0.2, 0.55], [100, 20]), spread))
    basis = orthonormal_basis(np.column_stack([np.ones(2000), noisy]))
    tile = TraitTile(values, np.full(120, "correlation"), basis, weights=(1 + noisy) ** -0.5)
    squares = thresholded(0.5).build(tile, STUDENTISED) ** 2
    for edges_alike in (squares[:, :100], squares[:, 100:]):
        assert 0.8 < edges_alike[1::2].mean() / edges_alike[::2].mean() < 1.25
