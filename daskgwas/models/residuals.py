"""What is left of each variant after the covariates: the vector that every score is made from."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.model import MixedModel
from daskgwas.models.pom import fit_pom

NOTHING_LEFT = "explained_by_covariates"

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
    kurtosis
        The mean fourth power of r over its squared mean square.
    testable
        False where the covariates leave nothing of the variant.
    """

    unit: Floats
    norm: Floats
    kurtosis: Floats
    testable: Booleans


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
    from daskgwas.models import residual_kernels

    dosages = np.ascontiguousarray(genotypes.dosages)
    vectors, kept = np.empty_like(dosages), np.empty(len(dosages))
    residual_kernels.linear_residuals(dosages, np.ascontiguousarray(basis.T), vectors, kept)
    testable = kept > _SMALLEST_SHARE
    if model == "pom":
        vectors = fit_pom(genotypes, basis).residuals
    if relatives:
        vectors, basis = relatives.whiten_genotypes(vectors), relatives.basis
    norm, kurtosis = normalise(vectors, basis)
    if model == "pom" or relatives:
        testable &= norm > _SHORTEST_POM_RESIDUAL
    vectors[~testable] = 0
    return Residuals(vectors, norm, kurtosis, testable)


def normalise(vectors: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Project C-ordered rows off the basis and give them unit length, in place.

    Returns their norms after the projection, and their kurtosis.
    """
    from daskgwas.models import residual_kernels

    norm, kurtosis = np.empty(len(vectors)), np.empty(len(vectors))
    residual_kernels.normalise(vectors, np.ascontiguousarray(basis.T), norm, kurtosis)
    return norm, kurtosis
