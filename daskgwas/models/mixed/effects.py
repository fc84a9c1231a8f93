"""Each trait's slope on each variant under a mixed model."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.adjustment import regress_out
from daskgwas.models.design import residualise
from daskgwas.models.fits.least_squares import (
    RELATIVE_TOLERANCE,
    Effects,
    adjusted_traits,
    observed_patterns,
    restricted_basis,
)
from daskgwas.models.mixed.model import MixedModel


def mixed_effects(dosages: Floats, traits: Floats, basis: Floats, model: MixedModel) -> Effects:
    """Do as `least_squares` does, for related people.

    The trait x and the genotype g are both whitened by V, and the slope is r'·x / r'·g, where
    r' is the genotype whitened by K: an instrumental estimate. Its standard error comes from r'
    and each trait's own residuals, so it holds even for a trait whose covariance is not V.

    Parameters
    ----------
    dosages
        (variants, samples), NaN where missing. A missing call counts as its expectation.
    traits
        (samples, traits), NaN where missing.
    basis
        Orthonormal (samples, columns) that span the covariates and the intercept.
    """
    shape = (len(dosages), traits.shape[1])
    beta, error = np.full((2, *shape), np.nan)
    df, n = np.zeros((2, *shape), dtype=int)
    genotypes = regress_out(dosages.T.astype(float), basis)
    instruments = residualise(model.whiten_genotypes(genotypes.T.copy()).T, model.basis)
    n_rows, n_columns = model.basis.shape
    for people, columns in observed_patterns(traits):
        n[:, columns] = (~np.isnan(dosages) & people).sum(axis=1, keepdims=True)
        rows = people[model.row_samples]
        if not rows.any():
            continue
        own_basis = restricted_basis(basis, people)
        adjusted, regressors = np.zeros((len(people), len(columns))), np.zeros_like(genotypes)
        adjusted[people] = adjusted_traits(traits[np.ix_(people, columns)], own_basis)
        regressors[people] = residualise(genotypes[people], own_basis)
        varies = _squares(regressors) > RELATIVE_TOLERANCE * _squares(genotypes)
        df[:, columns] = rows.sum() - own_basis.shape[1] - 1
        # A trait varies only where it is observed, so those rows' genotypes give its variance.
        spread = _squares(instruments[rows]) / rows.sum() * n_rows / (n_rows - n_columns - 1)
        for chosen, whiten in model.trait_whiteners(adjusted):
            x = residualise(whiten(adjusted.T[chosen]).T, model.basis)
            g = residualise(whiten(regressors.T.copy()).T, model.basis)
            strength = np.where(varies, np.vecdot(instruments.T, g.T), np.nan)[:, None]
            slopes = instruments.T @ x / strength
            left = _squares(x) - 2 * slopes * (g.T @ x) + slopes**2 * _squares(g)[:, None]
            variance = spread[:, None] * np.maximum(left, 1e-14 * _squares(x)) / strength**2
            beta[:, columns[chosen]], error[:, columns[chosen]] = slopes, np.sqrt(variance)
    lost = (df < 1) | ~(error > 0)
    beta[lost] = error[lost] = np.nan
    return Effects(beta, error, df, n)


def _squares(columns: Floats) -> Floats:
    return np.vecdot(columns.T, columns.T)
