"""Plain permutation on real connectomes: the truth that small p-values are measured against.

It shares the statistic with the product, and nothing of the estimator.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DATA
from daskgwas.arrays import Floats
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.statistics.power_sums import DEFAULT_POWERS

N_PEOPLE = 134
ALLELE_COUNTS = {"common": 80, "rare": 10}
_BATCH, _PILOT_BATCHES = 10_000, 20
_KEPT_SHARE = 3e-4


def real_correlations(n_regions: int) -> tuple[Floats, Floats]:
    """Return the correlations between ABIDE's first regions, and a basis of age and sex."""
    data = np.load(DATA / "abide-aal116" / "correlations.npz")
    table = pd.read_csv(DATA / "abide-aal116" / "covariates.tsv", sep="\t")
    people = np.flatnonzero(np.isfinite(data["r"]).all(axis=1))[:N_PEOPLE]
    design = np.column_stack([np.ones(N_PEOPLE), table[["AGE_AT_SCAN", "SEX"]].iloc[people]])
    return data["r"][people][:, data["col"] < n_regions].astype(float), orthonormal_basis(design)


def adjusted(traits: Floats, basis: Floats) -> Floats:
    """Leave out the sample weights, whose absence makes the tails heavier and harder."""
    residuals = residualise(traits, basis)
    return np.ascontiguousarray(residuals / residuals.std(axis=0), dtype=np.float32)


def variant_residual(allele_count: int, basis: Floats, seed: int = 0) -> Floats:
    alleles = np.random.default_rng(seed).permutation(2 * len(basis)) < allele_count
    dosages = alleles.reshape(1, -1, 2).sum(axis=2).astype(np.float32)
    return genotype_residuals(Genotypes(dosages), basis, "pom").unit[0]


def studentised(vectors: Floats, basis: Floats) -> Floats:
    basis = basis.astype(vectors.dtype)
    vectors = vectors - (vectors @ basis) @ basis.T
    return vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]


@dataclass(frozen=True)
class PlainDraws:
    """The draws, out of `n_draws`, in which any candidate was among its largest 0.03%."""

    extremes: Floats
    n_draws: int
    n_families: int = len(DEFAULT_POWERS)

    def p_values(self, statistics: Floats) -> Floats:
        """Return adaptive p-values: over the panels for each power, then over the powers.

        They are right below 2e-4.
        """
        by_power, union = self._nulls
        observed = _fewest(by_power, self._by_power(statistics))
        return np.searchsorted(union, observed, "right") / self.n_draws

    def errors(self, statistics: Floats) -> Floats:
        """Return the error of log10 p, which the strongest candidate's own exceedances set."""
        return 1 / np.sqrt(self._by_power(statistics).min(axis=1)) / np.log(10)

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(np.ascontiguousarray(self.extremes.T))

    @cached_property
    def _nulls(self) -> tuple[Floats, Floats]:
        """The draws' own counts in order: for each power, and the fewest over the powers."""
        counts = self._by_power(self.extremes)
        by_power = np.sort(np.ascontiguousarray(counts.T))
        return by_power, np.sort(_fewest(by_power, counts))

    def _by_power(self, rows: Floats) -> Floats:
        """Count the draws at least as large, in the panel where they are fewest."""
        columns = zip(self._sorted, rows.T, strict=True)
        counts = len(self.extremes) - np.array([np.searchsorted(*pair) for pair in columns])
        return counts.reshape(-1, self.n_families, len(rows)).min(axis=0).T


def _fewest(by_power: Floats, counts: Floats) -> Floats:
    pairs = zip(by_power, counts.T, strict=True)
    return np.min([np.searchsorted(null, own, "right") for null, own in pairs], axis=0)


def plain_draws(
    residual: Floats, panels: Sequence[Panel], basis: Floats, n_draws: int, cache: Path
) -> PlainDraws:
    """Draw by reordering the samples of a bank of shuffles.

    The draws are independent in pairs, so a count of them has the usual binomial variance.
    """
    if not cache.exists():
        rng = np.random.default_rng(1)
        bank = rng.permuted(np.tile(residual, (_BATCH, 1)), axis=1)

        def batch() -> Floats:
            order = rng.permutation(len(basis))
            moved = [Panel([tile[order] for tile in each.tiles], each.powers) for each in panels]
            norms = np.sqrt(1 - np.square(bank @ basis[order].astype(bank.dtype)).sum(axis=1))
            return candidate_statistics(bank, moved) / norms[:, None]

        pilot = np.concatenate([batch() for _ in range(_PILOT_BATCHES)])
        cut = np.quantile(pilot, 1 - _KEPT_SHARE, axis=0)
        batches = (batch() for _ in range(n_draws // _BATCH))
        kept = [each[(each > cut).any(axis=1)].astype(np.float32) for each in batches]
        cache.parent.mkdir(parents=True, exist_ok=True)
        np.save(cache, np.concatenate(kept))
    return PlainDraws(np.load(cache), n_draws)
