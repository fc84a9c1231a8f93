"""What the analytic tests of one scan share: the adjusted traits and each block's linear fits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError
from daskgwas.methods.analytic.tally import Tally
from daskgwas.methods.base import StudyData, VariantBlock
from daskgwas.models.design import (
    by_missing_pattern,
    orthonormal_basis,
    residualise,
    without_offsets,
)
from daskgwas.models.fits.batched import Columns, factorise, sum_of_squares
from daskgwas.models.fits.linear import Calls, LinearFits, LinearModel
from daskgwas.models.fits.logistic import null_probabilities
from daskgwas.models.fits.marginal import MarginalModel
from daskgwas.models.residuals import NOTHING_LEFT

# A block keeps its fits for the next test when they are this narrow, and so take little memory.
_FEW_TRAITS = 32
# Of a trait's sum of squares, what rounding to float32 can leave.
_ROUNDING = 1e-14


class AnalyticStudy:
    """The traits that vary beyond the covariates. The others are left out of every test.

    Attributes
    ----------
    residuals
        (samples, traits): least-squares residuals in the traits' own units, and 0 where missing.
    deviations
        Their standard deviations.
    """

    def __init__(self, data: StudyData) -> None:
        self.options, self.design, self.basis = data.options, data.design, data.basis
        residuals: Floats = np.zeros(data.traits.shape)
        traits, df = without_offsets(data.traits), np.ones(data.traits.shape[1])
        for samples, columns in by_missing_pattern(~np.isnan(data.traits)):
            if samples.any():
                basis = orthonormal_basis(data.design[samples])
                cells = np.flatnonzero(samples)[:, None], columns
                residuals[cells] = residualise(traits[cells], basis)
                df[columns] = max(samples.sum() - basis.shape[1], 1)
        left = sum_of_squares(residuals.T)
        varies = left > _ROUNDING * np.nansum(np.square(traits), axis=0)
        if not varies.any():
            raise InputError(
                "The covariates explain every trait completely, so nothing is left to test. "
                "Check that no trait is also among --covariate-columns."
            )
        self.residuals, self.deviations = residuals[:, varies], np.sqrt(left / df)[varies]
        self.binary, self.observed = data.binary[varies], ~np.isnan(data.traits)[:, varies]
        self._binary_values = data.traits[:, varies & data.binary]
        self.n_samples, self.n_traits = self.residuals.shape

    @staticmethod
    def of(data: StudyData) -> "AnalyticStudy":
        return data.shared(AnalyticStudy, lambda: AnalyticStudy(data))

    @property
    def all_linear(self) -> bool:
        """Whether every trait is complete and takes a linear model."""
        return bool(self.observed.all() and not self.binary.any())

    @cached_property
    def scales(self) -> Floats:
        """What --scale divides each trait by."""
        return np.ones(self.n_traits) if self.options.scale == "none" else self.deviations

    @cached_property
    def scaled(self) -> LinearModel:
        return LinearModel(self.basis, self.residuals / self.scales)

    @cached_property
    def independent(self) -> Integers:
        """The traits that are not combinations of earlier ones."""
        return np.flatnonzero(factorise(self.scaled.trait_products[None]).kept[0])

    @cached_property
    def orthonormal(self) -> LinearModel:
        """Uncorrelated combinations of the traits, for tests that no such change affects."""
        return LinearModel(self.basis, np.linalg.qr(self.residuals[:, self.independent])[0])

    @cached_property
    def covariates(self) -> Columns:
        """The basis, with columns of mean square 1."""
        return Columns(self.basis * np.sqrt(self.n_samples))

    @cached_property
    def null_residuals(self) -> Floats:
        """`residuals`, with logistic ones for binary traits."""
        residuals = self.residuals.copy()
        logistic = self._binary_values - null_probabilities(self._binary_values, self.basis)
        residuals[:, self.binary] = np.nan_to_num(logistic)
        return residuals

    def marginal_model(self, trait: int) -> MarginalModel:
        """Return one trait's own regression, in its own units."""
        if self.binary[trait]:
            values = self._binary_values[:, self.binary[:trait].sum()]
        else:
            values = np.where(self.observed[:, trait], self.residuals[:, trait], np.nan)
        return MarginalModel(values, self.binary[trait], self.covariates)


@dataclass(frozen=True)
class Explained:
    """The regression of each variant of a block on all the traits, beyond the covariates.

    `share` is R², `rank` that of the traits, and `df` what the covariates alone leave of `n`.
    """

    share: Floats
    rank: Integers
    n: Integers
    df: Integers


def block_calls(block: VariantBlock) -> Calls:
    return block.shared(Calls, lambda: Calls(block.genotypes.dosages))


def linear_fits(
    model: LinearModel, block: VariantBlock, tally: Tally, matrices: bool = False
) -> Iterator[LinearFits]:
    """Fit a block, and give a reason to each variant that no linear test can use."""
    calls = block_calls(block)
    if model.n_traits > _FEW_TRAITS:
        return screened(model.fit(calls, matrices), tally)
    return screened(block.shared(model, lambda: list(model.fit(calls, matrices=True))), tally)


def screened(chunks: Iterable[LinearFits], tally: Tally) -> Iterator[LinearFits]:
    for fits in chunks:
        tally.fail(fits.rows[fits.df < 2], "too_few_samples")
        tally.fail(fits.rows[~fits.testable], NOTHING_LEFT)
        # One trait that varies is enough, and the first nearly always does.
        if not fits.trait_ss(slice(1)).all():
            varies = np.broadcast_to(fits.trait_ss().any(axis=1), fits.rows.shape)
            tally.fail(fits.rows[~varies], "constant_traits")
        yield fits


def explain(study: AnalyticStudy, block: VariantBlock, tally: Tally) -> Explained:
    count = len(block.genotypes)
    share, (rank, n, df) = np.empty(count), np.empty((3, count), dtype=int)
    for fits in linear_fits(study.orthonormal, block, tally):
        share[fits.rows], rank[fits.rows] = fits.explained()
        n[fits.rows], df[fits.rows] = fits.n, fits.df
    tally.fail(np.flatnonzero(df <= rank), "too_few_samples")
    return Explained(share, rank, n, df)
