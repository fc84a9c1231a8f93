"""What is left of each variant after the covariates: the vector that every score is made from."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.models.design import residualise
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.model import MixedModel
from daskgwas.models.pom import fit_pom

NOTHING_LEFT = "explained_by_covariates"

# From this many, float32 blocks are fitted by thin products.
MANY_PEOPLE = 2000
_SMALLEST_SHARE = 1e-8
# Under complete separation the fit stops with residuals far shorter than this.
_SHORTEST_POM_RESIDUAL = 1e-4


@dataclass(frozen=True)
class Residuals:
    """Residuals of a block of variants, orthogonal to the covariates.

    Attributes
    ----------
    unit
        (variants, samples): r / ‖r‖ in the dtype of the dosages. 0 where not `testable`.
    norm
        ‖r‖.
    skewness, kurtosis
        The mean third and fourth powers of r, scaled to a mean square of 1.
    testable
        False where the covariates leave nothing of the variant.
    varies
        False where they explain its dosages exactly, so that no model can test it.
    """

    unit: Floats
    norm: Floats
    skewness: Floats
    kurtosis: Floats
    testable: Booleans
    varies: Booleans


def genotype_residuals(
    genotypes: Genotypes, basis: Floats, model: str, relatives: MixedModel | None = None
) -> Residuals:
    """Fit each variant under "pom" or "linear". A missing call is left out, and has r = 0.

    `basis` is (samples, columns). With adjusted traits X, the scores are `unit @ X`.

    Examples
    --------
    >>> calls = Genotypes(np.array([[0, 2, np.nan, 1], [1, 1, 1, 1]]))
    >>> residuals = genotype_residuals(calls, np.full((4, 1), 0.5), "linear")
    >>> residuals.unit[0].round(2) + 0, residuals.testable
    (array([-0.71,  0.71,  0.  ,  0.  ]), array([ True, False]))
    """
    large = _is_large(genotypes.dosages)
    vectors, varies = (_fit_together if large else _fit_each)(genotypes, basis, model)
    if relatives:
        vectors, basis = relatives.whiten_genotypes(vectors), relatives.basis
    elif large:
        # These fits end only when their residuals are orthogonal to the covariates.
        basis = basis[:, :0]
    norm, skewness, kurtosis = normalise(vectors, basis)
    testable = varies & (norm > _SHORTEST_POM_RESIDUAL) if model == "pom" or relatives else varies
    vectors[~testable] = 0
    return Residuals(vectors, norm, skewness, kurtosis, testable, varies)


def _is_large(vectors: Floats) -> bool:
    return vectors.shape[1] >= MANY_PEOPLE and vectors.dtype == np.float32


def _fit_each(genotypes: Genotypes, basis: Floats, model: str) -> tuple[Floats, Booleans]:
    """Return the residuals, and `varies`, from float64 fits of one variant at a time."""
    from daskgwas.models import residual_kernels

    dosages = np.ascontiguousarray(genotypes.dosages)
    vectors, kept = np.empty_like(dosages), np.empty(len(dosages))
    residual_kernels.linear_residuals(dosages, np.ascontiguousarray(basis.T), vectors, kept)
    if model == "pom":
        vectors = fit_pom(genotypes, basis).residuals
    return vectors, kept > _SMALLEST_SHARE


def _fit_together(genotypes: Genotypes, basis: Floats, model: str) -> tuple[Floats, Booleans]:
    """Return the same from thin products, and leave to `_fit_each` what they cannot settle."""
    from daskgwas.models.thin.linear import LinearFit
    from daskgwas.models.thin.pom import pom_residuals

    fit = LinearFit.of(genotypes, basis)
    vectors, settled = pom_residuals(fit) if model == "pom" else (fit.residuals(), fit.trusted)
    varies = settled.copy()
    if not settled.all():
        others, varies[~settled] = _fit_each(genotypes[~settled], basis, model)
        vectors[~settled] = residualise(others.T, basis).T
    return vectors, varies


def normalise(vectors: Floats, basis: Floats) -> Floats:
    """Project C-ordered rows off the basis and give them unit length, in place.

    Returns (3, rows): their norms after the projection, their skewness and their kurtosis.
    """
    moments = np.empty((3, len(vectors)))
    if _is_large(vectors):
        from daskgwas.models.thin import linear

        linear.normalise(vectors, basis, moments)
    else:
        from daskgwas.models import residual_kernels

        residual_kernels.normalise(vectors, np.ascontiguousarray(basis.T), moments)
    return moments
