"""TATES's search against its definition, with every effective number computed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from daskgwas.nulls.analytic.tates import Tates

COEFFICIENTS = [
    *(-0.0007609278, -0.0022965148, 0.6226249243, 0.0148755138),
    *(0.1095155903, -0.0218930325, 0.2178970393),
]


def plain_tates(p, correlation):
    related = correlation[:, :, None] ** np.arange(7) @ COEFFICIENTS
    np.fill_diagonal(related, 1)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    tops = [order[: j + 1] for j in range(len(order))]
    spectra = [np.linalg.eigvalsh(related[np.ix_(top, top)]) for top in tops]
    effective = np.array([len(e) - np.maximum(e - 1, 0).sum() for e in spectra])
    return (p[order] * effective[-1] / effective).min()


def correlation(rng, kind, size):
    if kind == "indefinite":
        # No data give this, and it makes effective numbers fall as well as rise. With more than
        # a few partners for each trait they would turn negative, where TATES is not defined.
        upper = np.triu(0.99 * (rng.random((size, size)) < 3 / size), 1)
        return upper + upper.T + np.eye(size)
    traits = rng.normal(size=(40, size))
    if kind == "factor":
        traits += rng.normal(size=(40, 1)) * np.linspace(-3, 3, size)
    if kind == "copies":
        traits = traits[:, rng.integers(3, size=size) % size]
    return np.atleast_2d(np.corrcoef(traits.T))


@pytest.mark.parametrize("kind", ["noise", "factor", "copies", "indefinite"])
@pytest.mark.parametrize("size", [1, 2, 7, 30])
@pytest.mark.parametrize("shared", [True, False])
def test_the_search_skips_no_term_that_matters(kind, size, shared):
    rng = np.random.default_rng(size)
    # Rows of nearly equal p-values put the best term deep in the order.
    p = rng.uniform(size=(40, size)) ** rng.choice([0.05, 0.5, 2], (40, 1)) / 10
    p[::3, 1:][rng.random((14, size - 1)) < 0.3] = np.nan
    matrices = np.array([correlation(rng, kind, size) for _ in range(1 if shared else len(p))])
    expected = [plain_tates(row, matrices[v % len(matrices)]) for v, row in enumerate(p)]
    assert min(expected) > 0
    assert_allclose(10 ** -Tates(matrices).neglog10p(-np.log10(p)), expected, 1e-10)


def test_deep_tails_and_rows_with_nothing_tested():
    each = np.array([[5000, 5000, 1.0], [np.nan] * 3])
    assert_allclose(Tates(np.eye(3)[None]).neglog10p(each), [5000 - np.log10(1.5), np.nan], 0, 1e-3)
