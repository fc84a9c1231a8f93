"""Adjust traits for the covariates, weigh the samples, and put the traits on a common scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.models.design import without_offsets
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.pom import fit_pom

# Fisher's z of a correlation of exactly 1 would be infinite.
_LARGEST_CORRELATION = 1 - 1e-7
# A trait that keeps less of its variance than this has only rounding error left.
_SMALLEST_SHARE = 1e-14


def fisher_z(correlations: Floats) -> Floats:
    return np.arctanh(correlations.clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION))


def regress_out(values: Floats, basis: Floats) -> Floats:
    """Return each column's residuals on its observed samples, and 0 where it is NaN.

    A column that the covariates explain is all 0.
    """
    from daskgwas.models.residual_kernels import linear_residuals

    ranges = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
    ranges[~(ranges > 0)] = 1
    rows = np.ascontiguousarray((values / ranges).T)
    residuals, kept = np.empty_like(rows), np.empty(len(rows))
    linear_residuals(rows, np.ascontiguousarray(basis.T), residuals, kept)
    return np.ascontiguousarray(residuals.T) * (ranges * (kept > _SMALLEST_SHARE))


def normal_scores(values: Floats) -> Floats:
    """Replace each column by the normal quantiles of its ranks (Blom). NaN stays NaN.

    Examples
    --------
    >>> normal_scores(np.array([[1.0], [1000.0], [2.0], [np.nan]])).round(2).ravel()
    array([-0.87,  0.87,  0.  ,   nan])
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    # Rounding keeps residuals that are equal in theory tied.
    sizes = np.fmax.reduce(np.abs(values), axis=0)
    ranks = rankdata((values / np.where(sizes > 0, sizes, 1)).round(10), axis=0, nan_policy="omit")
    return ndtri((ranks - 0.375) / (np.isfinite(values).sum(axis=0) + 0.25))


@dataclass(frozen=True)
class TraitTile:
    """Some or all of a study's traits, and what is to be done to them.

    Attributes
    ----------
    values
        (samples, traits) as given, NaN where missing.
    kinds
        Each trait is "quantitative", "ordinal", "binary" (0 or 1) or "correlation" (r).
    basis
        Orthonormal columns that span the design. The first is constant.
    scale
        "unit", "rank" or "none".
    weights
        What each sample's row is multiplied by, or None.
    regions
        (traits, 2): the regions that each edge joins, and -1 for other traits. Or None.
    """

    values: Floats
    kinds: Texts
    basis: Floats
    scale: str = "unit"
    weights: Floats | None = None
    regions: Integers | None = None

    @cached_property
    def observed(self) -> Booleans:
        return ~np.isnan(self.values)

    @cached_property
    def binary(self) -> Booleans:
        return np.asarray(self.kinds) == "binary"

    @cached_property
    def traits(self) -> Floats:
        """The values as they are scanned: correlations become Fisher's z, and huge means go."""
        kinds = np.asarray(self.kinds)
        values = np.where(kinds == "quantitative", without_offsets(self.values), self.values)
        if (is_correlation := kinds == "correlation").any():
            return np.where(is_correlation, fisher_z(self.values), values)
        return values

    @property
    def adjusted(self) -> Floats:
        """X: orthogonal to the covariates, and 0 where a value is missing."""
        return self._adjustment[0]

    @property
    def units(self) -> Floats:
        """What one unit of each column of X is in the trait's own units."""
        return 1 / np.where(self._adjustment[1] > 0, self._adjustment[1], np.inf)

    @property
    def ranked_and_weighted(self) -> Floats:
        """What analytic tests take: `traits`, unless they are to be ranked or weighted."""
        if self.weights is None and self.scale != "rank":
            return self.traits
        return np.where(self.binary | ~self.observed, self.traits, self.adjusted)

    def adjust_alike(self, traits: Floats) -> Floats:
        """Adjust another version of the traits, with these traits' scales and weights."""
        residuals = regress_out(traits, self.basis)
        if self.weights is not None:
            residuals = self._adjust_again(residuals * self.weights[:, None])
        return residuals * self._adjustment[1]

    def covariate_part(self, traits: Floats) -> Floats:
        """Return what adjustment removes from a version of the traits, on the scale of X."""
        filled = np.where(self.observed, traits, np.nanmean(traits, axis=0))
        slopes = self.basis[:, 1:]
        return slopes @ (slopes.T @ filled) * self._adjustment[1]

    def deviations(self, residuals: Floats) -> Floats:
        """Return each column's standard deviation over its observed samples."""
        return np.sqrt((residuals**2).sum(axis=0) / self.observed.sum(axis=0).clip(1))

    @cached_property
    def _adjustment(self) -> tuple[Floats, Floats]:
        """X, and the factor by which each trait's own units were multiplied."""
        residuals = regress_out(self.traits, self.basis)
        if self.binary.any():
            varies = self.binary & residuals.any(axis=0)
            residuals[:, varies] = self._logistic_residuals(self.values[:, varies])
        ranks = self._scaled(residuals) if self.scale == "rank" else None
        if self.weights is not None:
            factors = np.where(self.binary, 1, self.weights[:, None])
            residuals = self._adjust_again(residuals * factors)
            ranks = None if ranks is None else self._scaled(self._adjust_again(ranks * factors))
        adjusted = self._scaled(residuals) if ranks is None else ranks
        unchanged = np.ones(residuals.shape[1])
        return adjusted, unchanged if self.scale == "none" else self._inverse_deviations(residuals)

    def _logistic_residuals(self, values: Floats) -> Floats:
        residuals = fit_pom(Genotypes(values.T), self.basis).residuals.T
        if self.weights is not None:
            # A binary trait's variance follows its mean, so its weighted column is Pearson's.
            variances = np.abs(residuals) * (1 - np.abs(residuals))
            residuals = residuals * np.sqrt(variances.mean(axis=0) / variances.clip(1e-12))
        return regress_out(np.where(np.isnan(values), np.nan, residuals), self.basis)

    def _scaled(self, residuals: Floats) -> Floats:
        if self.scale == "rank":
            scores = self._adjust_again(normal_scores(np.where(self.observed, residuals, np.nan)))
            residuals = np.where(self.binary, residuals, scores)
        if self.scale == "none":
            return residuals
        return residuals * self._inverse_deviations(residuals)

    def _inverse_deviations(self, residuals: Floats) -> Floats:
        deviations = self.deviations(residuals)
        return np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)

    def _adjust_again(self, residuals: Floats) -> Floats:
        return regress_out(np.where(self.observed, residuals, np.nan), self.basis)
