"""Each trait's effect in a meta-analysis: the sites' slopes, weighted by their precision."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers


@dataclass(frozen=True)
class SiteTraits:
    """Some traits at one site. A trait that it lacks has a zero column.

    Attributes
    ----------
    factor
        (rank, traits), in the units of the effects.
    shares, dfs
        The share of its people who have each trait, and the degrees of freedom that they leave.
    """

    factor: Floats
    shares: Floats
    dfs: Integers


def combine_effects(
    sites: Sequence[SiteTraits], coordinates: Sequence[Floats], lengths: Floats
) -> tuple[Floats, Floats, Integers]:
    """Return the fixed effect, its standard error and their degrees of freedom.

    The weights take each trait's variance under the null, since that of a small site's own
    residuals would inflate z. For one site this is least squares.

    Parameters
    ----------
    coordinates
        Each site's (variants, rank).
    lengths
        (variants, sites): the score that a slope of 1 gives, and 0 where the site is absent.

    Returns
    -------
    Three arrays of (variants, traits).
    """
    total, information = np.zeros((2, len(lengths), len(sites[0].dfs)))
    df = np.zeros(total.shape, dtype=int)
    for site, own, length in zip(sites, coordinates, lengths.T[:, :, None], strict=True):
        squares = np.square(site.factor).sum(axis=0)
        precisions = site.dfs / np.where(squares > 0, squares, np.inf)
        total += length * (own @ site.factor) * precisions
        information += length**2 * site.shares * precisions
        df += (length > 0) * (squares > 0) * site.dfs
    information[(information <= 0) | (df < 2)] = np.nan
    left = np.maximum(df - total**2 / information, 1e-14 * df)
    return total / information, np.sqrt(left / (df - 1) / information), df - 1
