"""The transforms of the traits that resampling tests take scores on. Each makes a panel, once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.design import nonzero_lengths

if TYPE_CHECKING:
    from daskgwas.models.adjustment import TraitTile
    from daskgwas.models.mixed.model import MixedModel
    from daskgwas.models.panels.recipes import Recipe
    from daskgwas.nulls.schemes.base import NullScheme

# Columns with fewer non-zero people make a rare variant's p-values liberal.
FEWEST_ABOVE_THRESHOLD = 10
_SHARES_ABOVE = (0.02, 0.04, 0.08, 0.12, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9)


@dataclass(frozen=True)
class Transform:
    """A recipe for a (samples, columns) matrix. Tests that name the same one share it.

    Attributes
    ----------
    build
        Takes the traits and the null scheme. Unless that `keeps_covariates`, the matrix is
        orthogonal to them.
    whole
        Whether it needs all the traits at once, and not a tile at a time.
    arrange
        Lays the finished matrix out for a kernel.
    mixing
        Combines the columns that `build` makes, once they are whitened for relatives.
    """

    name: str
    build: Callable[["TraitTile", "NullScheme"], Floats] = field(compare=False)
    whole: bool = False
    arrange: Callable[[Floats], Floats] = field(default=np.asarray, compare=False)
    mixing: "Mixing | None" = field(default=None, compare=False)

    def matrix(
        self, traits: "TraitTile", scheme: "NullScheme", relatives: "MixedModel | None"
    ) -> Floats:
        """Return the columns that are scored, whitened if there are relatives."""
        columns = self.build(traits, scheme)
        columns = relatives.whiten_traits(columns) if relatives else columns
        if self.mixing:
            basis, weighs = (
                relatives.basis if relatives else traits.basis,
                traits.weights is not None,
            )
            tiles = self.mixing.in_memory([columns], basis, traits.regions, weighs)[1]
            columns = tiles[0] if tiles else columns[:, :0]
        return self.arrange(columns)


@dataclass(frozen=True)
class Mixing:
    """Linear combinations of all the columns of a transform that is made tile by tile.

    Attributes
    ----------
    narrow
        Whether there are no more of them than samples. Making those takes a square matrix.
    evens
        Whether they get sample weights of their own, where the traits have them.
    """

    source: Transform
    recipe: "Recipe"
    narrow: bool = False
    evens: bool = True

    def named(self, name: str) -> Transform:
        return Transform(name, self.source.build, mixing=self)

    def in_memory(
        self, source: Sequence[Floats], basis: Floats, regions: Integers | None, weighs: bool
    ) -> tuple[Sequence[Floats], Sequence[Floats]]:
        """Return the recipe's map of the source's tiles, and the tiles that are scored."""
        from daskgwas.models.panels.row_weights import evened

        mixture = self.recipe(source, len(basis) - basis.shape[1], regions)
        tiles = list(mixture)
        if tiles and self.evens and weighs:
            tiles = list(evened(tiles, basis, sum(tile.shape[1] for tile in source)))
        return mixture, tiles


def _traits(tile: "TraitTile", scheme: "NullScheme") -> Floats:
    if scheme.keeps_covariates:
        return tile.adjusted + tile.covariate_part(tile.traits)
    return tile.adjusted


def _thresholded(threshold: float, tile: "TraitTile", scheme: "NullScheme") -> Floats:
    # A correlation stored in float32 must not pass the threshold that it was rounded to.
    above = np.abs(tile.values) > threshold * (1 + 1e-7)
    traits = tile.traits * above
    columns = tile.adjust_alike(traits)
    if scheme.keeps_covariates:
        return columns + tile.covariate_part(traits)
    if scheme.as_published:
        return columns
    kept = above.sum(axis=0) >= FEWEST_ABOVE_THRESHOLD
    if tile.weights is None or not kept.any():
        return columns[:, kept]
    from daskgwas.models.sample_weights import level_by_covariates

    # A covariate that moves an edge's mean or spread moves its variance above a threshold. By how
    # much, and which way, depends on the share of people who pass, so like edges go together.
    columns, observed = columns[:, kept], tile.observed[:, kept]
    bands = np.digitize(above[:, kept].sum(axis=0) / observed.sum(axis=0), _SHARES_ABOVE)
    for band in np.unique(bands):
        alike = bands == band
        columns[:, alike] = level_by_covariates(columns[:, alike], observed[:, alike], tile.basis)
    return columns


def _working(structure: str, standardise: bool, tile: "TraitTile", scheme: "NullScheme") -> Floats:
    from daskgwas.models.working_correlation import times_inverse

    columns = times_inverse(_traits(tile, scheme), tile.adjusted, structure)
    if not standardise:
        return columns
    return columns / nonzero_lengths(times_inverse(tile.adjusted, tile.adjusted, structure))


def _whitened(tile: "TraitTile", scheme: "NullScheme") -> Floats:
    return _traits(tile, scheme) @ whitener(tile.adjusted.T @ tile.adjusted)


def whitener(covariance: Floats) -> Floats:
    """Return W with W' covariance W = I, leaving out directions without variance."""
    deviations = np.sqrt(covariance.diagonal())
    scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(scales, scales))
    kept = variances > 1e-10 * variances[-1]
    return scales[:, None] * axes[:, kept] / np.sqrt(variances[kept])


TRAITS = Transform("traits", _traits)
# The sum of squared scores on these is the score statistic.
WHITENED = Transform("whitened", _whitened, whole=True)


def thresholded(threshold: float) -> Transform:
    """Correlations with those of at most this size set to 0, before Fisher's z."""
    if threshold == 0:
        return TRAITS
    return Transform(f"above-{threshold:g}", partial(_thresholded, threshold))


def working(structure: str, standardise: bool = False) -> Transform:
    """Traits times their inverse working correlation; `standardise` equalises the scores."""
    if structure == "independence" and not standardise:
        return TRAITS
    name = structure + "-standardised" * standardise
    build = partial(_working, structure, standardise)
    return Transform(name, build, whole=structure != "independence")


def largest_deviation(columns: Floats) -> float:
    """Return the common scale to divide by, which keeps power sums inside float32."""
    return float(np.sqrt((columns**2).mean(axis=0).max(initial=0)))


def panel_tile(columns: Floats) -> Floats:
    """Bring columns to that scale, in the form that a `Panel` holds."""
    return np.ascontiguousarray(columns / (largest_deviation(columns) or 1), dtype=np.float32)
