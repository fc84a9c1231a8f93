"""A site's traits and scores without its people, and several sites stacked as one study.

Write a site's adjusted traits as X = Q·L, where Q has orthonormal columns. The factor L follows
from X'X alone, and a variant's scores are U = X'r = L'v, with coordinates v = Q'r. So L can play
the part of X, and v that of the unit residual r.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.design import nonzero_lengths

_SMALLEST_SHARE = 1e-10


def trait_factor(traits: Floats) -> Floats:
    """Return L, as (rank, traits), with L'L = X'X for (samples, traits) X.

    Its rows are the principal axes of the traits' correlation, so the order of the samples leaves
    no trace in it.
    """
    lengths = np.linalg.norm(traits, axis=0)
    unit = traits / nonzero_lengths(traits)
    wide = unit.shape[1] > len(unit)
    variances, axes = np.linalg.eigh(unit @ unit.T if wide else unit.T @ unit)
    kept = np.flatnonzero(variances > _SMALLEST_SHARE * variances[-1])[::-1]
    factor = axes[:, kept].T @ unit if wide else (axes[:, kept] * np.sqrt(variances[kept])).T
    # An axis has no sign of its own. Uneven weights keep this one from resting on a tie.
    signs = np.where(factor @ np.sqrt(np.arange(2, 2 + len(lengths))) < 0, -1, 1)
    return signs[:, None] * factor * lengths


def factor_inverse(factor: Floats) -> Floats:
    """Return A, as (traits, rank), with Q = X·A, for a factor from `trait_factor`."""
    lengths = nonzero_lengths(factor)
    unit = factor / lengths
    return (unit / lengths).T / np.square(unit).sum(axis=1)


def reweighting(factor: Floats, weighted: Floats) -> Floats:
    """Return the (rank, rank) M that does to any L·A what some sample weights do to X·A.

    `factor` and `weighted` are X and the weighted X on the same axes, both as (rank, traits).
    """
    inverse = factor_inverse(trait_factor(factor))
    return weighted @ inverse @ (factor @ inverse).T


@dataclass(frozen=True)
class Stacking:
    """How the sites' factors lie one above the other.

    Attributes
    ----------
    ranks, dfs
        Each site's rows, and its residual degrees of freedom.
    """

    ranks: Integers
    dfs: Integers

    @cached_property
    def site_of_row(self) -> Integers:
        return np.repeat(np.arange(len(self.ranks)), self.ranks)

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum(self.ranks).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def weights(self, present: Booleans) -> Floats:
        """Return √(df / D) for (..., sites), where D sums the sites that are present.

        Coordinates times these, side by side, have the scores U = Σ √(df_c / D)·U_c.
        """
        dfs = self.dfs * present
        return np.sqrt(dfs / dfs.sum(axis=-1, keepdims=True).clip(1))

    def vectors(self, coordinates: Floats, present: Booleans) -> Floats:
        """Weigh (variants, rows) coordinates, so that they play the part of unit residuals."""
        return coordinates * self.weights(present).astype(coordinates.dtype)[:, self.site_of_row]
