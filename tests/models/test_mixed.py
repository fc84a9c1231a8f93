from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.stats import chi2

from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.fits.least_squares import least_squares
from daskgwas.models.genotype_matrices import prune, standardised
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.dense import DenseModel
from daskgwas.models.mixed.effects import mixed_effects
from daskgwas.models.mixed.families import FamilyModel, VarianceComponents
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.options.methods import MethodOptions
from daskgwas.options.simulation import FamilyOptions
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.families import Families


def twin_study(n_samples, n_traits, n_variants, heritability=None):
    rng = np.random.default_rng(0)
    heritability = np.linspace(0, 0.8, n_traits) if heritability is None else heritability
    families = Families.of(n_samples, FamilyOptions(identical_twins=0.3, siblings=0.45))
    families = replace(families, heritability=heritability)
    basis = orthonormal_basis(np.column_stack([np.ones(n_samples), rng.normal(size=n_samples)]))
    values = families.resemble(rng.normal(size=(n_samples, n_traits)))
    calls = rng.binomial(2, rng.uniform(0.03, 0.5, (n_variants, 1)), (n_variants, n_samples))
    tile = TraitTile(values, np.full(n_traits, "quantitative"), basis)
    return families.pairs, tile, families.drop_genes(rng, calls.astype(np.float32))


def test_simulated_relatives_correlate_as_their_kinship_says():
    pairs, tile, calls = twin_study(40, 8000, 8000, heritability=0.6)
    genes = np.corrcoef((calls - calls.mean(axis=1, keepdims=True)).T)
    expected = pairs.matrix(2 * pairs.kinship, 40).toarray()
    np.testing.assert_allclose(genes, centred(expected), atol=0.06)
    traits = pairs.matrix(1.2 * pairs.kinship + 0.1, 40).toarray()
    np.testing.assert_allclose(np.cov(tile.values), traits, atol=0.07)


def centred(covariance):
    centring = np.eye(len(covariance)) - 1 / len(covariance)
    covariance = centring @ covariance @ centring
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def test_sparse_whitening_is_that_of_the_dense_matrices():
    # Identical twins 1 and 6 have the sibling 4, and 0, 3 and 7 are a chain.
    first, second = np.array([[1, 1, 4, 0, 3], [6, 4, 6, 3, 7]])
    pairs = Pairs(first, second, np.array([0.5, 0.24, 0.26, 0.25, 0.12]))
    rng = np.random.default_rng(1)
    basis = orthonormal_basis(np.column_stack([np.ones(9), rng.normal(size=9)]))
    model = FamilyModel(basis, pairs, VarianceComponents(0.5, 0.2))
    averaging = np.delete(np.eye(9), 6, axis=0)
    averaging[1, [1, 6]] = 0.5
    k, v = (
        averaging @ pairs.matrix(values, 9).toarray() @ averaging.T
        for values in (2 * pairs.kinship, pairs.kinship + 0.2)
    )
    vectors = rng.normal(size=(3, 9))
    expected = vectors @ averaging.T @ fractional_matrix_power(k, -0.5)
    found = model.whiten_genotypes(vectors.astype(np.float32))
    assert found.dtype == np.float32 and found.flags.c_contiguous
    np.testing.assert_allclose(found, expected, atol=1e-6)
    traits = residualise(fractional_matrix_power(v, -0.5) @ averaging @ vectors.T, model.basis)
    ratios = model.whiten_traits(vectors.T) / traits
    np.testing.assert_allclose(ratios, np.broadcast_to(ratios[0], ratios.shape))


def test_variance_components_are_recovered():
    pairs, tile, _ = twin_study(600, 200, 1, heritability=0.5)
    np.testing.assert_allclose(FamilyModel.fit(tile, pairs).components, (0.5, 0.1), atol=0.04)


def test_the_dense_model_finds_each_heritability_and_whitens_by_it():
    rng = np.random.default_rng(2)
    kinship = np.kron(np.eye(40), np.full((10, 10), 0.9)) + 0.1 * np.eye(400)

    def draw(share, count):
        root = np.linalg.cholesky(share * kinship + (1 - share) * np.eye(400))
        return root @ rng.normal(size=(400, count))

    model = DenseModel.fit(np.full((400, 1), 0.05), kinship, draw(0.4, 300))
    assert model.genotype_share == 0.4
    for share in (0.0, 0.3, 0.8):
        assert np.median(model.heritabilities(draw(share, 51))) == share
    root = fractional_matrix_power(0.4 * kinship + 0.6 * np.eye(400), -0.5)
    np.testing.assert_allclose(model.whiten_genotypes(np.eye(400)), root, atol=1e-5)


def test_twins_inflate_a_plain_scan_and_not_a_mixed_one():
    pairs, tile, calls = twin_study(300, 30, 12_000)
    tests = ("pom-aspu", "manova", "pom-score")

    def p_values(pairs):
        scan = BlockScan(tile, MethodOptions(test=tests, min_draws=4000), pairs)
        found = scan.test(Genotypes(calls), np.random.default_rng(3))
        return [10.0 ** -found[test] for test in tests]

    assert all((p < 0.01).mean() > 0.03 for p in p_values(None))
    for p in p_values(pairs):
        assert 0.005 < (p < 0.01).mean() < 0.014
        assert 0.9 < chi2.isf(np.nanmedian(p), 1) / chi2.isf(0.5, 1) < 1.15


def test_effects_are_least_squares_where_relatives_share_nothing():
    _, tile, calls = twin_study(60, 3, 20)
    model = DenseModel(tile.basis, np.eye(60, dtype=np.float32), np.ones(60), 0.0)
    ours, plain = (
        mixed_effects(calls, tile.values, tile.basis, model),
        least_squares(calls, tile.values, tile.basis),
    )
    for name, values in vars(plain).items():
        np.testing.assert_allclose(getattr(ours, name), values, rtol=1e-6)


def test_effects_are_unbiased_with_true_errors_whatever_the_heritability_or_missingness():
    pairs, tile, calls = twin_study(400, 6, 3000)
    model, traits = FamilyModel.fit(tile, pairs), tile.values.copy()
    traits[np.random.default_rng(4).random(400) < 0.5, 1::2] = np.nan
    null = mixed_effects(calls, traits, tile.basis, model)
    np.testing.assert_allclose(np.nanmean(null.z**2, axis=0), 1, atol=0.08)
    assert np.nanmean(least_squares(calls, traits, tile.basis).z[:, 4] ** 2) > 1.2
    planted = mixed_effects(calls[:1], traits + 3 * calls[0][:, None], tile.basis, model)
    np.testing.assert_allclose(planted.beta, null.beta[:1] + 3, rtol=1e-6)
    np.testing.assert_allclose(planted.standard_error, null.standard_error[:1], rtol=1e-5)


@pytest.mark.parametrize("copies", [1, 5])
def test_pruning_keeps_one_of_each_linked_run(copies):
    calls = np.random.default_rng(5).binomial(2, 0.3, (500, 100)).astype(np.float32)
    assert prune(np.repeat(calls, copies, axis=1)).tolist() == list(range(0, 100 * copies, copies))
    np.testing.assert_allclose(standardised(calls).std(axis=0), 1, atol=0.12)
