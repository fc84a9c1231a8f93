"""Least squares of complete traits on each variant and the covariates.

The traits are adjusted once. A variant's missing calls are then taken out of the sums of squares
and products, which gives exactly the fit on the remaining samples, at a cost that grows with the
number missing and not with the number kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.fits.batched import Columns, diagonals, factorise, in_chunks, sum_of_squares

# Less than this share of a sum of squares is rounding: nothing is left.
SMALLEST_SHARE = 1e-8
_CHUNK = 2**18
_PRODUCTS_AT_ONCE = 2**23


class Calls:
    """(variants, samples) dosages in float64, with 0 for a missing call."""

    def __init__(self, dosages: Floats) -> None:
        from daskgwas.models.fits.batched_kernels import fill_missing

        self._dosages = np.ascontiguousarray(dosages)
        self.filled = np.empty(dosages.shape)
        self.n_missing, self.sum_of_squares = fill_missing(self._dosages, self.filled)

    def __len__(self) -> int:
        return len(self.filled)

    @cached_property
    def missing(self) -> Booleans:
        return np.isnan(self._dosages)

    @cached_property
    def _gaps(self) -> tuple[Integers, Integers]:
        """Every variant's missing samples, and where each variant's begin among them."""
        samples = np.flatnonzero(self.missing) % self._dosages.shape[1]
        return samples, np.cumsum(self.n_missing) - self.n_missing

    def missing_samples(self, rows: Integers, width: int) -> Integers:
        """List each variant's missing samples in `width` columns, padded with -1."""
        (samples, firsts), places = self._gaps, np.arange(width)
        listed = samples.take(firsts[rows, None] + places, mode="clip")
        return np.where(places < self.n_missing[rows, None], listed, -1)


class LinearModel:
    """An orthonormal basis of the covariates, and (samples, traits) that are orthogonal to it."""

    def __init__(self, basis: Floats, traits: Floats) -> None:
        self.n_samples, self.n_covariates = basis.shape
        self.n_traits = traits.shape[1]
        # The last row is zero, and pads the lists of missing samples.
        self._padded = np.zeros((self.n_samples + 1, self.n_covariates + self.n_traits))
        self._padded[:-1, : self.n_covariates] = basis
        self._padded[:-1, self.n_covariates :] = traits
        self.columns = Columns(self._padded[:-1])
        self.basis_rows = np.ascontiguousarray(basis.T)
        self.traits = self.columns.values[:, self.n_covariates :]
        self.trait_ss = sum_of_squares(self.traits.T)

    @cached_property
    def trait_products(self) -> Floats:
        return self.traits.T @ self.traits

    @cached_property
    def trait_columns(self) -> Columns:
        return Columns(self.traits)

    def fit(self, calls: Calls, matrices: bool = False) -> Iterator["LinearFits"]:
        """Fit every variant, in chunks with like numbers of missing calls.

        With `matrices`, chunks are small enough for a (traits, traits) matrix for each variant.
        """
        # Rounding the counts up to 1, 2, 4, 6, 8, 12, 16, 24, ... wastes little on padding.
        steps = 2 ** np.maximum(np.log2(np.maximum(calls.n_missing, 1)).astype(int) - 1, 1)
        widths = -(-calls.n_missing // steps) * steps
        count = self.columns.count
        for slab in in_chunks(np.arange(len(calls)), count, _PRODUCTS_AT_ONCE):
            products = calls.filled[slab[0] : slab[-1] + 1] @ self.columns.values
            for width in np.unique(widths[slab]):
                size = count * (width + self.n_covariates + matrices * count)
                alike = slab[widths[slab] == width]
                for rows in in_chunks(alike, max(size, self.n_samples // 4), _CHUNK):
                    yield self._fit_chunk(calls, rows, products[rows - slab[0]], width)

    def _fit_chunk(
        self, calls: Calls, rows: Integers, products: Floats, width: int
    ) -> "LinearFits":
        q = self.n_covariates
        on_covariates, scores = products[:, :q], products[:, q:]
        n = self.n_samples - calls.n_missing[rows]
        shifts: Floats
        if width == 0:
            lost, shifts = np.zeros((1, 0, self.n_traits)), np.zeros((1, q, self.n_traits))
            coefficients, df = on_covariates, n - q
        else:
            # The q rows of padding at the end make room for the covariates' part of F.
            dropped = self._padded[calls.missing_samples(rows, width + q)]
            change = -dropped[:, :, :q].mT @ dropped
            factors = factorise(change[:, :, :q] + np.eye(q), SMALLEST_SHARE)
            shifts, coefficients = factors.solve(change[:, :, q:]), factors.solve(on_covariates)
            lost = dropped[:, :, q:]
            lost[:, width:] = factors.whiten(change[:, :, q:])
            scores = scores - np.einsum("vq,vqt->vt", on_covariates, shifts)
            df = n - factors.rank
        total = calls.sum_of_squares[rows]
        left = total - np.vecdot(on_covariates, coefficients)
        left[left <= SMALLEST_SHARE * total] = np.nan
        return LinearFits(self, calls, rows, n, df, scores, left, lost, shifts, coefficients)


@dataclass(frozen=True)
class LinearFits:
    """Fits of some variants, each on its called samples.

    Arrays about the traits alone have a single row where no variant has a missing call.

    Attributes
    ----------
    df
        Samples, less the rank of the covariates on them.
    scores
        (variants, traits): products of the adjusted genotype with the adjusted traits.
    genotype_ss
        The adjusted genotype's sum of squares. NaN where the covariates leave nothing of it.
    lost
        F, such that the missing calls take F'F from the traits' sums of squares and products.
    shifts
        (variants, covariates, traits): the fit of the model's traits on the called samples.
    coefficients
        (variants, covariates): the fit of the genotype.
    """

    model: LinearModel
    calls: Calls
    rows: Integers
    n: Integers
    df: Integers
    scores: Floats
    genotype_ss: Floats
    lost: Floats
    shifts: Floats
    coefficients: Floats

    @property
    def complete(self) -> bool:
        return self.lost.shape[1] == 0

    @property
    def testable(self) -> Booleans:
        return ~np.isnan(self.genotype_ss)

    def trait_ss(self, traits: slice = slice(None)) -> Floats:
        """Return the adjusted traits' sums of squares, and 0 for a trait with nothing left."""
        total, lost = self.model.trait_ss[traits], self.lost[:, :, traits]
        left = total - np.einsum("vmt,vmt->vt", lost, lost)
        return np.where(left > SMALLEST_SHARE * total, left, 0)

    def trait_products(self) -> Floats:
        """Return the adjusted traits' sums of squares and products."""
        if self.complete:
            return self.model.trait_products[None]
        return self._without_constants(self.model.trait_products - self.lost.mT @ self.lost)

    def explained(self) -> tuple[Floats, Integers]:
        """Return the share of the genotype that the traits explain together, and their rank.

        The model's traits must be orthonormal.
        """
        lost, (_, width, n_traits) = self.lost, self.lost.shape
        if self.complete:
            total, rank = sum_of_squares(self.scores), np.full(len(self.rows), n_traits)
        elif width < n_traits:
            # Woodbury's identity, which inverts the smaller matrix.
            factors = factorise(np.eye(width) - lost @ lost.mT, SMALLEST_SHARE)
            extra = factors.quadratic_form((lost @ self.scores[:, :, None])[:, :, 0])
            total, rank = sum_of_squares(self.scores) + extra, n_traits - width + factors.rank
        else:
            factors = factorise(np.eye(n_traits) - lost.mT @ lost, SMALLEST_SHARE)
            total, rank = factors.quadratic_form(self.scores), factors.rank
        return np.minimum(total / self.genotype_ss, 1), rank

    def empirical_covariance(self, with_effects: bool = False) -> Floats:
        """Return Σ g²ee' over samples, for the adjusted genotype g and the traits' residuals e.

        `with_effects` takes the residuals of the model that includes the variant.
        """
        from daskgwas.models.fits.batched_kernels import residual_rows

        model, q = self.model, self.model.n_covariates
        genotype = np.empty((len(self.rows), model.n_samples))
        coefficients = np.ascontiguousarray(self.coefficients)
        residual_rows(self.calls.filled, self.rows, coefficients, model.basis_rows, genotype)
        if not self.complete:
            genotype[self.calls.missing[self.rows]] = 0
        squares = np.square(genotype, out=None if with_effects else genotype)
        if self.complete:
            result = model.trait_columns.grams(squares)
        else:
            grams = model.columns.grams(squares)
            half = grams[:, :, q:] - grams[:, :, :q] @ self.shifts
            result = half[:, q:] - self.shifts.mT @ half[:, :q]
        if with_effects:
            effects = self.scores / self.genotype_ss[:, None]
            cubes = (squares * genotype) @ model.columns.values
            cross = cubes[:, q:] - (cubes[:, None, :q] @ self.shifts)[:, 0]
            cross -= effects * np.vecdot(squares, squares)[:, None] / 2
            outer = effects[:, :, None] * cross[:, None, :]
            result = result - outer - outer.mT
        return result if self.complete else self._without_constants(result)

    def _without_constants(self, matrices: Floats) -> Floats:
        varies = (self.trait_ss() > 0) & (diagonals(matrices) > 0)
        return matrices if varies.all() else matrices * (varies[:, :, None] & varies[:, None, :])
