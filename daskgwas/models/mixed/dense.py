"""The mixed model of densely related samples, from the eigenvectors of a relationship matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from daskgwas.arrays import Floats, Integers
from daskgwas.models.design import nonzero_lengths
from daskgwas.models.mixed.model import MixedModel, Whitener

SHARES = np.arange(10) / 10


@dataclass(frozen=True, eq=False)
class DenseModel(MixedModel):
    """K and V are each share·G + (1 - share)·I, for the relationship matrix G.

    Every trait has its own share, which is its heritability.

    Attributes
    ----------
    axes, spectrum
        G's eigenvectors as the columns of a float32 matrix, and its eigenvalues.
    genotype_share
        The share in K. It is below 1 since other chromosomes predict a genotype only in part.
    """

    axes: Floats
    spectrum: Floats
    genotype_share: float

    @classmethod
    def fit(cls, design: Floats, relationships: Floats, variants: Floats) -> "DenseModel":
        """Decompose G, and fit K to some adjusted (samples, variants) like those to be tested."""
        spectrum, axes = eigh(relationships.astype(np.float32), driver="evd", overwrite_a=True)
        spectrum = spectrum.clip(0).astype(float)
        spectrum /= spectrum.mean()
        share = SHARES[_deviances(axes, spectrum, variants).sum(axis=1).argmin()]
        return cls(design, axes, spectrum, float(share))

    def whiten_genotypes(self, residuals: Floats) -> Floats:
        return self._whiten(self.genotype_share, residuals)

    def trait_whiteners(self, columns: Floats) -> Iterator[tuple[Integers, Whitener]]:
        shares = self.heritabilities(columns)
        for share in np.unique(shares):
            yield np.flatnonzero(shares == share), partial(self._whiten, share)

    def heritabilities(self, columns: Floats) -> Floats:
        """Return the likeliest of `SHARES` for each of some adjusted (samples, columns)."""
        return SHARES[_deviances(self.axes, self.spectrum, columns).argmin(axis=0)]

    def _whiten(self, share: float, vectors: Floats) -> Floats:
        # Only the change goes through float32, so a share of 0 changes nothing.
        change = (share * self.spectrum + 1 - share) ** -0.5 - 1
        rotated = vectors.astype(np.float32, copy=False) @ self.axes
        vectors += (rotated * change.astype(np.float32)) @ self.axes.T
        return vectors


def _deviances(axes: Floats, spectrum: Floats, columns: Floats) -> Floats:
    """Return -2 log likelihood per sample, less a constant, as (shares, columns)."""
    squares = np.square(axes.T @ (columns / nonzero_lengths(columns)).astype(np.float32))
    variances = SHARES[:, None] * spectrum + 1 - SHARES[:, None]
    return np.log(variances).mean(axis=1)[:, None] + np.log((1 / variances @ squares).clip(1e-30))
