"""The analytic tests that need only a variant's scores and the traits' correlation.

Each is the scan's test of the same name, with the sites' summed degrees of freedom.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.site_factors import factor_inverse, trait_factor
from daskgwas.nulls.analytic import usat
from daskgwas.nulls.analytic.max_normal import MaxNormalTail
from daskgwas.nulls.analytic.tates import Tates
from daskgwas.nulls.analytic.weighted_chi2 import weighted_chi2_neglog10p
from daskgwas.statistics.distributions import (
    LOG_10,
    chi2_neglog10p,
    chi2_quantile,
    t_neglog10p,
    wilks_neglog10p,
)

_ROUNDING = 1e-16

# Each variant's statistic, and its -log10 p.
Answer = tuple[Floats, Floats]


class ClosedForms:
    """The tests of variants that the same sites have.

    `factor` is those sites' stacked factors, as (rows, traits), and `df` the sum of their degrees
    of freedom. Each test takes weighted coordinates, as (variants, rows), and the lengths of the
    genotype residuals over all the sites.
    """

    def __init__(self, factor: Floats, df: int) -> None:
        self._factor, self._df = factor[:, factor.any(axis=0)], df

    def average(self, vectors: Floats, lengths: Floats) -> Answer:
        mean = self._factor.mean(axis=1)
        r = vectors @ mean / np.linalg.norm(mean)
        t = r * np.sqrt((self._df - 1) / np.maximum(1 - r * r, _ROUNDING))
        return t, t_neglog10p(t, self._df - 1)

    def manova(self, vectors: Floats, lengths: Floats) -> Answer:
        share, rank = self._explained(vectors)
        wilks, left = (
            np.maximum(1 - share, _ROUNDING),
            self._df - rank if self._df > rank else np.nan,
        )
        return share / wilks * left / rank, wilks_neglog10p(wilks, rank, left)

    def score(self, vectors: Floats, lengths: Floats) -> Answer:
        share, rank = self._explained(vectors)
        stat = share * (self._df if self._df > rank else np.nan)
        return stat, chi2_neglog10p(stat, rank)

    def ssu(self, vectors: Floats, lengths: Floats) -> Answer:
        stat, weights = self._squared_scores(vectors, lengths)
        return stat, weighted_chi2_neglog10p(stat, weights)

    def usat(self, vectors: Floats, lengths: Floats) -> Answer:
        rank = len(self._eigenvalues)
        if rank >= self._df:
            return self.manova(vectors, lengths)
        manova = chi2_quantile(self.manova(vectors, lengths)[1], rank)
        ssu, eigenvalues = self._squared_scores(vectors, lengths)
        mixtures = usat.mixture_neglog10p(manova, ssu, eigenvalues, False)
        strongest = mixtures.max(axis=1)
        return strongest, usat.smallest_neglog10p(strongest, eigenvalues, False)

    def minp(self, vectors: Floats, lengths: Floats) -> Answer:
        best = self._t_tests(np.abs(vectors @ self._unit).max(axis=1))
        return best, np.maximum(best - np.log10(self._unit.shape[1]), 0)

    def fisher(self, vectors: Floats, lengths: Floats) -> Answer:
        stat = 2 * LOG_10 * self._t_tests(vectors @ self._unit).sum(axis=1)
        return stat, chi2_neglog10p(stat, 2 * self._unit.shape[1])

    def tates(self, vectors: Floats, lengths: Floats) -> Answer:
        each = self._t_tests(vectors @ self._unit)
        return each.max(axis=1), self._tates.neglog10p(each)

    def uminp(self, vectors: Floats, lengths: Floats) -> Answer:
        stat = self._df * np.square(vectors @ self._unit).max(axis=1)
        return stat, self._largest.neglog10p(np.sqrt(stat))

    def _t_tests(self, correlations: Floats) -> Floats:
        return wilks_neglog10p(1 - correlations**2, 1, self._df - 1)

    def _explained(self, vectors: Floats) -> tuple[Floats, int]:
        return np.square(vectors @ self._basis).sum(axis=1), self._basis.shape[1]

    def _squared_scores(self, vectors: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Return SSU's statistic on the paper's scale, and the weights of its chi-squares."""
        scales = (lengths * self._df / np.square(self._factor).sum(axis=0).mean()) ** 2
        squares = np.square(vectors @ self._factor).sum(axis=1)
        return squares * scales, np.outer(scales / self._df, self._eigenvalues)

    @cached_property
    def _unit(self) -> Floats:
        return self._factor / np.linalg.norm(self._factor, axis=0)

    @cached_property
    def _axes(self) -> Floats:
        return trait_factor(self._factor)

    @cached_property
    def _basis(self) -> Floats:
        return self._factor @ factor_inverse(self._axes)

    @cached_property
    def _eigenvalues(self) -> Floats:
        return np.linalg.eigvalsh(self._axes @ self._axes.T)

    @cached_property
    def _tates(self) -> Tates:
        return Tates((self._unit.T @ self._unit)[None])

    @cached_property
    def _largest(self) -> MaxNormalTail:
        return MaxNormalTail(self._unit.T @ self._unit)


CLOSED_FORMS: dict[str, Callable[[ClosedForms, Floats, Floats], Answer]] = {
    "average": ClosedForms.average,
    "fisher": ClosedForms.fisher,
    "gee-score": ClosedForms.score,
    "gee-uminp": ClosedForms.uminp,
    "manova": ClosedForms.manova,
    "minp": ClosedForms.minp,
    "pom-score": ClosedForms.score,
    "ssu": ClosedForms.ssu,
    "tates": ClosedForms.tates,
    "usat": ClosedForms.usat,
}
