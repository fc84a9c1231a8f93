"""Distances between people's traits, as the factor that MDMR takes scores on."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.models.design import residualise

_MARGIN = 1e-10


@dataclass(frozen=True)
class GowerFactor:
    """F with F F' = G + shift · P, where G is Gower's matrix projected off a basis by P.

    Manhattan distances give G negative eigenvalues. The shift lifts them, and adds a constant
    to r'Gr for every unit residual r.
    """

    factor: Floats
    shift: float
    basis: Floats

    def pseudo_f(self, unit: Floats, missing: Booleans) -> Floats:
        """Return the pseudo-F of (variants, samples) unit residuals, entered last."""
        n_samples, n_columns = self.basis.shape
        explained = ((unit @ self.factor) ** 2).sum(axis=1) - self.shift
        total = np.full(len(unit), (self.factor**2).sum())
        df = np.full(len(unit), n_samples - n_columns)
        for variant in np.flatnonzero(missing.any(axis=1)):
            # Dropping samples is the same as giving each one a covariate of its own.
            rows = self.basis[missing[variant]]
            sizes, axes = np.linalg.eigh(np.eye(len(rows)) - rows @ rows.T)
            new = sizes > 1e-9
            absorbed = axes[:, new].T @ self.factor[missing[variant]]
            total[variant] -= ((absorbed**2).sum(axis=1) / sizes[new]).sum()
            df[variant] -= new.sum()
        left = total - self.shift * df - explained
        return explained * (df - 1) / np.where(left == 0, np.finfo(float).eps, left)


def gower_factor(
    traits: Floats, distance: str, basis: Floats, weights: Floats | None = None
) -> GowerFactor:
    """Factor the "euclidean" or "manhattan" distances between the rows of complete traits."""

    def adjust(columns: Floats) -> Floats:
        columns = residualise(columns, basis)
        return columns if weights is None else residualise(columns * weights[:, None], basis)

    if distance == "euclidean":
        adjusted = adjust(traits)
        if traits.shape[1] > len(traits):
            adjusted = np.transpose(np.linalg.qr(adjusted.T, mode="r"))
        return GowerFactor(adjusted, 0.0, basis)

    from scipy.linalg import eigvalsh
    from scipy.spatial.distance import pdist, squareform

    gower = adjust(adjust(-0.5 * squareform(pdist(traits, "cityblock")) ** 2).T)
    lowest = eigvalsh(gower, subset_by_index=(0, 0))[0]
    # A little more than the least that would do lets Cholesky's method serve.
    shift = max(0.0, -lowest) + _MARGIN * (float(np.linalg.norm(gower)) or 1)
    gower[np.diag_indices_from(gower)] += shift
    return GowerFactor(residualise(np.linalg.cholesky(gower), basis), shift, basis)
