"""Weights that even out the noise between people.

Where a noisy site goes with ancestry, variants that are commoner there are otherwise inflated.
Each person's own variance is shrunk toward what the covariates predict.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.models.adjustment import TraitTile, regress_out
from daskgwas.models.design import nonzero_lengths

# The regression's prediction counts as much as this many independent traits.
_PRIOR_TRAITS = 10
_PRIOR_SD_OF_LOG_VARIANCE = 0.5
_SAMPLED_VALUES = 2**23


@dataclass(frozen=True)
class RowMoments:
    """What the weights need from a tile of traits. Binary traits take no part.

    Attributes
    ----------
    squares, counts
        Each sample's sum of squared standardised traits, and its number of observed ones.
    sampled
        Evenly spaced columns at unit length, for the traits' correlations.
    """

    squares: Floats
    counts: Floats
    n_traits: int
    sampled: Floats


def row_moments(tile: TraitTile, first_trait: int, all_traits: int) -> RowMoments:
    """Measure an unweighted tile that starts at `first_trait` of the study's `all_traits`."""
    deviations = tile.deviations(tile.adjusted)
    used = (deviations > 0) & ~tile.binary
    columns = tile.adjusted[:, used] / deviations[used]
    spacing = -(-all_traits // max(128, _SAMPLED_VALUES // len(columns)))
    sampled = columns[:, (first_trait + np.flatnonzero(used)) % spacing == 0]
    return RowMoments(
        (columns**2).sum(axis=1),
        tile.observed[:, used].sum(axis=1).astype(float),
        int(used.sum()),
        sampled / np.linalg.norm(sampled, axis=0),
    )


def sample_weights(tiles: Iterable[RowMoments], basis: Floats, personal: bool = True) -> Floats:
    """Return what to multiply each sample's adjusted traits by: one over its noise.

    Parameters
    ----------
    tiles
        `row_moments` of every tile of traits.
    basis
        (samples, columns), from `orthonormal_basis`.
    personal
        Otherwise a sample's weight follows its covariates alone, and not its own traits.

    Returns
    -------
    (samples,), near 1 for a sample of average variance.
    """
    n_samples, n_columns = basis.shape
    squares, counts, n_traits, sampled = np.zeros(n_samples), np.zeros(n_samples), 0, []
    for tile in tiles:
        squares += tile.squares
        counts += tile.counts
        n_traits += tile.n_traits
        sampled.append(tile.sampled)
    freedom = 1 - (basis**2).sum(axis=1)
    informs = (freedom > 1e-8) & (counts > 0)
    if not informs.any():
        return np.ones(n_samples)
    variances = np.zeros(n_samples)
    variances[informs] = squares[informs] / counts[informs] / freedom[informs]
    variances /= variances[informs].mean()
    n_effective = effective_traits(np.hstack(sampled), n_traits, n_samples - n_columns)
    predicted = _gamma_regression(variances, informs * freedom * n_effective / 2, basis)
    own = informs * n_effective * personal
    return ((own * variances + _PRIOR_TRAITS * predicted) / (own + _PRIOR_TRAITS)) ** -0.5


def level_by_covariates(columns: Floats, observed: Booleans, basis: Floats) -> Floats:
    """Remove the covariates' trend in the variance of adjusted columns, keeping their lengths."""
    kinds, levelled = np.full(columns.shape[1], "quantitative"), columns
    # Weights change each column's share of the variance, so one pass leaves some of the trend.
    for _ in range(2):
        tile = TraitTile(np.where(observed, levelled, np.nan), kinds, basis)
        weights = sample_weights([row_moments(tile, 0, len(kinds))], basis, personal=False)
        levelled = regress_out(tile.values * weights[:, None], basis)
    return levelled * np.linalg.norm(columns, axis=0) / nonzero_lengths(levelled)


def effective_traits(sampled: Floats, n_traits: int, residual_df: int) -> float:
    """Return p² over the sum of squared correlations, less what chance alone would give."""
    n_samples, n_sampled = sampled.shape
    if n_sampled < 2:
        return 1.0
    products = sampled @ sampled.T if n_samples < n_sampled else sampled.T @ sampled
    mean_square = ((products**2).sum() - n_sampled) / (n_sampled * (n_sampled - 1))
    return n_traits / (1 + (n_traits - 1) * max(mean_square - 1 / residual_df, 0))


def _gamma_regression(variances: Floats, case_weights: Floats, basis: Floats) -> Floats:
    """Fit log variance on the design, with a ridge on all but the intercept."""
    design = basis * np.sqrt(len(basis))
    ridge = np.full(design.shape[1], (design.shape[1] - 1) / _PRIOR_SD_OF_LOG_VARIANCE**2)
    ridge[0] = 0
    slopes = np.zeros(design.shape[1])
    for _ in range(200):
        ratios = variances * np.exp(-design @ slopes)
        gradient = design.T @ (case_weights * (ratios - 1)) - ridge * slopes
        hessian = (design.T * (case_weights * ratios)) @ design + np.diag(ridge)
        step = np.linalg.solve(hessian, gradient)
        furthest = np.abs(design @ step).max()
        slopes += step / max(1, furthest)
        if furthest < 1e-10:
            break
    return np.exp(design @ slopes)
