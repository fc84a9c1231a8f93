"""The scores of a set's variants under a null model, and what its tests share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.base import Sharing
from daskgwas.methods.sets.null_models import NullModel
from daskgwas.models.fits.batched import sum_of_squares
from daskgwas.models.fits.least_squares import RELATIVE_TOLERANCE
from daskgwas.options.sets import SetMethodOptions

TOO_MANY_VARIANTS = "too_many_variants"

_SMALLEST_SINGULAR_VALUE = 1e-6
_ROWS_AT_ONCE = 512


class Untestable(Exception):
    """A test cannot be made on this set. The message is its status."""


class VariantScores:
    """What every set needs of a block's variants. A missing call counts as the variant's mean.

    Attributes
    ----------
    centred, adjusted
        (variants, people): the genotypes less their mean, and less their fit on the covariates.
    factor
        H, such that HH' times a trait's dispersion is the covariance of its scores.
    information
        The diagonal of HH'.
    scores
        (variants, traits).
    """

    def __init__(self, dosages: Floats, model: NullModel) -> None:
        self.model = model
        self.centred = _centred(dosages if model.people.all() else dosages[:, model.people])
        self.adjusted = self.centred - (self.centred @ model.basis) @ model.basis.T
        self.factor = model.factor(self.adjusted)
        self.information = sum_of_squares(self.factor)
        self.scores = self.adjusted @ model.residuals
        # Under separation, the fit leaves weights near 1e-9 that stand for 0.
        share = RELATIVE_TOLERANCE if model.kind == "quantitative" else 1e-6
        total = sum_of_squares(self.centred) * model.weights.mean()
        self.testable = self.information > share * total + 1e-12


def _centred(dosages: Floats) -> Floats:
    centred = dosages.astype(np.float64)
    means = centred.mean(axis=1)
    gaps = np.flatnonzero(np.isnan(means))
    called = ~np.isnan(centred[gaps])
    means[gaps] = np.nansum(centred[gaps], axis=1) / np.maximum(called.sum(axis=1), 1)
    centred -= means[:, None]
    centred[gaps] = np.where(called, centred[gaps], 0)
    return centred


@dataclass(frozen=True)
class Span:
    """Orthonormal (rank, people) rows that span others, and the map from those to these."""

    rows: Floats
    whitening: Floats


@dataclass(frozen=True)
class SetScores(Sharing):
    """The testable variants of one set, in the order of the genotypes."""

    block: VariantScores
    rows: Integers
    options: SetMethodOptions

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def model(self) -> NullModel:
        return self.block.model

    @property
    def scores(self) -> Floats:
        return self.block.scores[self.rows]

    @property
    def information(self) -> Floats:
        return self.block.information[self.rows]

    @property
    def factor(self) -> Floats:
        return self.block.factor[self.rows]

    @property
    def adjusted(self) -> Floats:
        return self.block.adjusted[self.rows]

    @cached_property
    def linear_span(self) -> Span:
        """The span of the genotypes beyond the covariates."""
        return self.span(self.adjusted)

    def span(self, vectors: Floats) -> Span:
        """Leave out directions that LD makes redundant. Refuse a span that fits any trait."""
        lengths = np.sqrt(sum_of_squares(vectors))
        left, sizes, right = np.linalg.svd(vectors / lengths[:, None], full_matrices=False)
        kept = sizes > _SMALLEST_SINGULAR_VALUE * sizes[0]
        if kept.sum() >= self.model.residual_df:
            raise Untestable(TOO_MANY_VARIANTS)
        return Span(right[kept], (left[:, kept] / sizes[kept]).T / lengths)

    @cached_property
    def signs(self) -> Floats:
        """-1 for each variant whose other allele is counted, and 1 for the rest."""
        if self.options.no_recode:
            return np.ones(len(self))
        return recoding_signs(self.block.centred[self.rows])


def recoding_signs(centred: Floats) -> Floats:
    """Flip the variant with the most negative correlations while that is over half (Pan 2009)."""
    n_variants = len(centred)
    unit = centred / np.sqrt(sum_of_squares(centred))[:, None]
    direction = np.empty((n_variants, n_variants), dtype=np.int8)
    for start in range(0, n_variants, _ROWS_AT_ONCE):
        correlations = unit[start : start + _ROWS_AT_ONCE] @ unit.T
        direction[start : start + _ROWS_AT_ONCE] = np.sign(correlations.round(10))
    np.fill_diagonal(direction, 0)
    signs, negatives = np.ones(n_variants, dtype=np.int8), (direction < 0).sum(axis=1)
    while negatives[worst := negatives.argmax()] > n_variants / 2:
        before = direction[worst] * signs * signs[worst]
        negatives += before
        negatives[worst] = (before > 0).sum()
        signs[worst] *= -1
    return signs.astype(float)


def quadratic_tail(stat: Floats, factor: Floats, options: SetMethodOptions) -> Floats:
    """Return -log10 p of the sum of squares of normals whose covariance is factor·factor'."""
    from daskgwas.nulls.analytic.weighted_chi2 import (
        three_moment_neglog10p,
        weighted_chi2_neglog10p,
    )

    gram = factor @ factor.T if len(factor) <= factor.shape[1] else factor.T @ factor
    tail = three_moment_neglog10p if options.tail == "paper" else weighted_chi2_neglog10p
    return tail(stat, np.linalg.eigvalsh(gram))
