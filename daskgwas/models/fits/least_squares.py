"""Ordinary least squares of each trait on each variant and the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.design import by_missing_pattern, residualise
from daskgwas.statistics.distributions import t_neglog10p

# What is left of a column after projection counts as nothing below this share of its squares.
RELATIVE_TOLERANCE = 1e-9
_BATCH_VALUES = 2**22


@dataclass(frozen=True)
class Effects:
    """Slopes for one copy of the counted allele. Every array is (variants, traits).

    `beta` and `standard_error` are NaN where the genotype or the trait does not vary, beyond
    the covariates, among the `n` people who have both.
    """

    beta: Floats
    standard_error: Floats
    df: Integers
    n: Integers

    @property
    def z(self) -> Floats:
        return self.beta / self.standard_error

    @property
    def neglog10p(self) -> Floats:
        return t_neglog10p(self.z, self.df)


def observed_patterns(traits: Floats) -> Iterator[tuple[Booleans, Integers]]:
    """Yield each set of observed people, with the traits that share it."""
    return by_missing_pattern(~np.isnan(traits))


def restricted_basis(basis: Floats, people: Booleans) -> Floats:
    """Return orthonormal columns that span `basis` among some of its people."""
    if people.all():
        return basis
    sizes, vectors = np.linalg.eigh(basis[people].T @ basis[people])
    kept = sizes > RELATIVE_TOLERANCE
    return basis[people] @ (vectors[:, kept] / np.sqrt(sizes[kept]))


def adjusted_traits(traits: Floats, basis: Floats) -> Floats:
    """Project complete traits off the covariates, leaving exact zeros where nothing remains."""
    centred = traits - traits[:1]
    adjusted = residualise(centred, basis)
    return adjusted * ((adjusted**2).sum(axis=0) > 1e-20 * (centred**2).sum(axis=0))


def least_squares(dosages: Floats, traits: Floats, basis: Floats) -> Effects:
    """Regress each trait on each variant and the covariates, among the people who have both.

    Parameters
    ----------
    dosages
        (variants, samples), NaN where missing.
    traits
        (samples, traits), NaN where missing.
    basis
        Orthonormal columns that span the covariates and the intercept.

    Examples
    --------
    >>> dosages, trait = np.array([[0.0, 0.0, 2.0, 2.0]]), np.array([[1.0], [3.0], [7.0], [9.0]])
    >>> effects = least_squares(dosages, trait, np.full((4, 1), 0.5))
    >>> effects.beta, effects.df
    (array([[3.]]), array([[2]]))
    """
    shape = (len(dosages), traits.shape[1])
    effects = Effects(
        np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, int), np.zeros(shape, int)
    )
    for people, columns in observed_patterns(traits):
        if not people.any():
            continue
        own_basis = restricted_basis(basis, people)
        adjusted = adjusted_traits(traits[np.ix_(np.flatnonzero(people), columns)], own_basis)
        rank = own_basis.shape[1]
        batch = max(1, _BATCH_VALUES // max(len(people), rank * max(rank, len(columns))))
        for start in range(0, len(dosages), batch):
            part = _fit(dosages[start : start + batch, people].astype(float), adjusted, own_basis)
            for name, values in vars(part).items():
                getattr(effects, name)[start : start + batch, columns] = values
    return effects


def _fit(dosages: Floats, traits: Floats, basis: Floats) -> Effects:
    """Fit complete traits that are already orthogonal to `basis`."""
    missing = np.isnan(dosages)
    filled = np.where(missing, 0.0, dosages)
    loadings = filled @ basis
    total = np.einsum("vs,vs->v", filled, filled)
    gg = total - (loadings**2).sum(axis=1)
    gy = filled @ traits
    yy = np.tile((traits**2).sum(axis=0), (len(dosages), 1))
    smallest_yy = 1e-14 * yy[0]
    rank = np.full(len(dosages), basis.shape[1])

    gaps = np.flatnonzero(missing.any(axis=1))
    if len(gaps):
        from scipy.sparse import csr_array

        # Take the people without a call out of every cross-product, then project again.
        absent = csr_array(missing[gaps]).astype(float)
        gram = np.eye(basis.shape[1]) - np.stack([absent * q @ basis for q in basis.T], axis=1)
        sizes, vectors = np.linalg.eigh(gram)
        kept = sizes > RELATIVE_TOLERANCE
        whiten = vectors * (kept / np.sqrt(np.where(kept, sizes, 1.0)))[:, None, :]
        g = np.einsum("vk,vkj->vj", loadings[gaps], whiten)
        y = whiten.mT @ -np.stack([absent * q @ traits for q in basis.T], axis=1)
        gg[gaps] = total[gaps] - (g**2).sum(axis=1)
        gy[gaps] -= np.einsum("vk,vkt->vt", g, y)
        yy[gaps] -= absent @ traits**2 + (y**2).sum(axis=1)
        rank[gaps] = kept.sum(axis=1)

    n = (~missing).sum(axis=1, keepdims=True)
    df = n - rank[:, None] - 1
    estimable = (gg > RELATIVE_TOLERANCE * total)[:, None] & (df > 0) & (yy > smallest_yy)
    divisor = np.where(estimable, gg[:, None], np.nan)
    beta = gy / divisor
    squares = np.maximum(yy - beta * gy, smallest_yy)
    return Effects(beta, np.sqrt(squares / (divisor * df)), df, n)
