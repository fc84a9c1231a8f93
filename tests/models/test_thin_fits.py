"""The fits for many people, against Newton's method and least squares in float64."""

import numpy as np
import pytest

from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import MANY_PEOPLE, genotype_residuals, normalise
from daskgwas.models.thin.linear import LinearFit
from daskgwas.models.thin.pom import pom_residuals

N = MANY_PEOPLE + 137
RNG = np.random.default_rng(18)
SITE = RNG.choice(7, N, p=[0.4, 0.3, 0.15, 0.1, 0.04, 0.008, 0.002])
ANCESTRY = RNG.beta(0.3, 1.5, N)
DESIGN = np.column_stack([np.eye(7)[SITE][:, 1:], ANCESTRY, RNG.standard_t(4, (N, 3))])
BASIS = orthonormal_basis(np.column_stack([np.ones(N), DESIGN]))


def calls(rng, frequency=None, n_variants=40):
    usual = np.geomspace(0.01, 0.5, n_variants)[:, None]
    return rng.binomial(2, usual if frequency is None else frequency, (n_variants, N)).astype(float)


def blurred(rng, certainty):
    chances = certainty * np.eye(3)[calls(rng).astype(int)]
    chances += (1 - certainty) * rng.dirichlet([3, 1, 0.2], chances.shape[:2])
    return Genotypes(chances @ [0.0, 1, 2], chances[..., 1])


def missing(rng, where):
    return Genotypes(np.where(where, np.nan, calls(rng)))


def haploid(rng):
    male = np.broadcast_to(rng.random(N) < 0.5, (40, N))
    dosages = calls(rng)
    return Genotypes(np.where(male, 1.9 * (dosages > 0), dosages), None, male)


KINDS = {
    "calls": lambda rng: Genotypes(calls(rng)),
    "swapped": lambda rng: Genotypes(2 - calls(rng)),
    "rare": lambda rng: Genotypes(calls(rng, 0.002)),
    "inbred": lambda rng: Genotypes(2.0 * (calls(rng) > 0)),
    "nearly inbred": lambda rng: Genotypes(np.where(np.arange(N) < 2, 1, 2.0 * (calls(rng) > 0))),
    "missing": lambda rng: missing(rng, rng.random((40, N)) < np.linspace(0, 0.3, 40)[:, None]),
    "missing at a site": lambda rng: missing(rng, SITE == 3),
    "ancestry": lambda rng: Genotypes(calls(rng, 0.01 + np.outer(rng.random(40), 0.9 * ANCESTRY))),
    "one site's allele": lambda rng: Genotypes(calls(rng, 0.2 * (SITE == 3))),
    "dosages": lambda rng: Genotypes(blurred(rng, 0.9).dosages),
    "probabilities": lambda rng: blurred(rng, 0.5),
    "haploid": haploid,
}


def as_stored(genotypes, dtype=np.float32):
    def rounded(values):
        return None if values is None else (np.rint(values * 2**14) / 2**14).astype(dtype)

    return Genotypes(rounded(genotypes.dosages), rounded(genotypes.heterozygote), genotypes.haploid)


def assert_agree(genotypes, basis, model):
    found = genotype_residuals(as_stored(genotypes), basis, model)
    exact = genotype_residuals(as_stored(genotypes, np.float64), basis, model)
    assert found.testable.tolist() == exact.testable.tolist()
    assert found.varies.tolist() == exact.varies.tolist()
    # This bounds the error of z for any adjusted trait, even one chosen to make it large.
    error = found.unit - exact.unit
    worst = np.linalg.norm(error - error @ basis @ basis.T, axis=1).max() * np.sqrt(N)
    assert worst < (0.03 if model == "pom" else 1e-3)
    assert np.abs(found.unit @ basis).max() < 1e-3
    tested = exact.testable
    np.testing.assert_allclose(found.kurtosis[tested], exact.kurtosis[tested], rtol=2e-3)
    np.testing.assert_allclose(found.norm[tested], exact.norm[tested], rtol=1e-3)
    return found


@pytest.mark.parametrize("model", ["pom", "linear"])
@pytest.mark.parametrize("kind", KINDS)
def test_thin_products_agree_with_exact_fits(kind, model):
    assert_agree(KINDS[kind](np.random.default_rng(1)), BASIS, model)


@pytest.mark.parametrize("kind", KINDS)
def test_few_variants_need_newtons_method(kind):
    genotypes = as_stored(KINDS[kind](np.random.default_rng(1)))
    assert pom_residuals(LinearFit.of(genotypes, BASIS))[1].mean() >= 0.9


@pytest.mark.parametrize("model", ["pom", "linear"])
def test_variants_that_the_covariates_explain_are_found_among_others(model):
    rng = np.random.default_rng(2)
    dosages = as_stored(Genotypes(np.vstack([calls(rng, 0.3, 6), rng.uniform(0, 2, N)]))).dosages
    # One has its missing calls coded -9 in the covariate, and one is separated but not linear.
    covariates = [dosages[0], dosages[6], np.where(SITE == 4, -9, dosages[1]), dosages[2] ** 2]
    dosages[1, SITE == 4], dosages[3], dosages[4] = np.nan, 1, np.nan
    basis = orthonormal_basis(np.column_stack([BASIS, *covariates]))
    found = assert_agree(Genotypes(dosages), basis, model)
    assert found.varies.tolist() == [False, False, True, False, False, True, False]
    assert found.testable[2] == (model == "linear")


def test_without_covariates_or_variants():
    assert_agree(Genotypes(calls(np.random.default_rng(3))), BASIS[:, :1], "pom")
    none = genotype_residuals(Genotypes(np.empty((0, N), np.float32)), BASIS, "pom")
    assert none.unit.shape == (0, N)


def test_normalise_agrees_with_float64():
    exact = np.random.default_rng(4).exponential(size=(150, N))
    found = exact.astype(np.float32)
    np.testing.assert_allclose(normalise(found, BASIS), normalise(exact, BASIS), rtol=1e-5)
    np.testing.assert_allclose(found, exact, atol=1e-6)
