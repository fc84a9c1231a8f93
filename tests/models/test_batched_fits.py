"""The batched solver and its linear algebra against plain NumPy and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits import batched, newton
from daskgwas.models.fits.batched import Columns, factorise
from daskgwas.models.fits.logistic import null_probabilities
from daskgwas.models.working_correlation import times_inverse, working_correlation


def test_factors_skip_redundant_columns():
    x = np.random.default_rng(0).normal(size=(3, 20, 5))
    x[1, :, 2], x[2, :, 0] = x[1, :, 0] - x[1, :, 1], 0
    y = np.arange(20.0)
    factors = factorise(x.transpose(0, 2, 1) @ x)
    assert factors.rank.tolist() == [5, 4, 4]
    for columns, solution, form in zip(
        x, factors.solve(y @ x), factors.quadratic_form(y @ x), strict=True
    ):
        fitted = columns @ np.linalg.lstsq(columns, y, rcond=None)[0]
        assert_allclose(columns @ solution, fitted)
        assert form == pytest.approx(fitted @ fitted)


@pytest.mark.parametrize("largest_table", [0, 10**6])
def test_grams_with_and_without_the_table_of_pairs(largest_table, monkeypatch):
    monkeypatch.setattr(batched, "_LARGEST_PAIR_TABLE", largest_table)
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(30, 4)), rng.uniform(size=(3, 30))
    assert_allclose(Columns(x).grams(weights), np.einsum("vi,ia,ib->vab", weights, x, x))


def log_cosh(rows, x):
    """Full Newton steps diverge on this from any start beyond 1.09."""
    return -np.log(np.cosh(x[:, 0])), -np.tanh(x), np.cosh(x)[:, :, None] ** -2


def test_newton_shortens_a_step_that_overshoots():
    fit = newton.maximise(log_cosh, np.array([[0.0], [0.5], [4], [-15], [np.nan]]))
    assert fit.converged.tolist() == [True, True, True, True, False]
    assert_allclose(fit.coefficients[:4], 0, atol=1e-9)
    assert not fit.unbounded.any()


def test_logistic_fits_leave_out_missing_values_and_survive_separation():
    from statsmodels.discrete.discrete_model import Logit

    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(200), rng.normal(60, 9, 200), np.arange(200) < 20])
    traits = 1.0 * (rng.logistic(size=(200, 3)) < (design[:, [1]] - 65) / 9)
    traits[50:80, 1], traits[:20, 2] = np.nan, 0
    fitted = null_probabilities(traits, orthonormal_basis(design))
    for k in (0, 1):
        plain = Logit(traits[:, k], design, missing="drop").fit(disp=0)
        assert_allclose(fitted[:, k], plain.predict(design), 1e-7)
    plain = Logit(traits[20:, 2], design[20:, :2]).fit(disp=0)
    assert_allclose(fitted[:, 2], np.append(np.zeros(20), plain.predict()), 1e-7, 1e-9)


@pytest.mark.parametrize("structure", ["independence", "exchangeable", "ar1", "unstructured"])
@pytest.mark.parametrize("size", [1, 2, 6])
def test_inverse_working_correlations(structure, size):
    x = np.random.default_rng(0).normal(size=(40, size)).cumsum(axis=1)
    assert_allclose(times_inverse(x, x, structure) @ working_correlation(x, structure), x)
