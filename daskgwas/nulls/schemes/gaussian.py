"""The Gaussian null: scores follow N(0, X'X / df) for every variant. It suits large samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.schemes import rings
from daskgwas.nulls.schemes.base import Exchange, NullScheme, Sampler
from daskgwas.nulls.splitting.chains import gaussian_nulls
from daskgwas.nulls.splitting.runs import MovingNull

# From these it agrees with permutation, as benchmarks/gaussian_null.py measures.
GAUSSIAN_SAMPLES = 2000
GAUSSIAN_MINOR_ALLELES = 100


@dataclass(frozen=True)
class GaussianDraws:
    """Vectors whose scores on adjusted traits X follow N(0, X'X / df)."""

    n_samples: int
    residual_df: int
    key: int

    def __call__(self, start: int, count: int) -> Floats:
        generator = np.random.default_rng([self.key, start])
        vectors = generator.standard_normal((count, self.n_samples), dtype=np.float32)
        return vectors * np.float32(self.residual_df**-0.5)


class GaussianScheme(NullScheme):
    name = "gaussian"
    summary = "Normal scores. One null serves all the variants, in a large sample"

    def sampler(self, exchange: Exchange, key: int) -> Sampler:
        n_samples, n_columns = exchange.basis.shape
        return GaussianDraws(n_samples, n_samples - n_columns, key)

    def n_rings(self, exchange: Exchange) -> int:
        return rings.count_rings(len(exchange.basis))

    def moving(
        self, exchange: Exchange, panels: Sequence[Panel], run: int, rng: np.random.Generator
    ) -> Sequence[MovingNull]:
        if not (n_rings := self.n_rings(exchange)):
            return gaussian_nulls(panels, exchange.basis)
        return rings.normal_ring_nulls(exchange.basis, panels, n_rings, rng)

    def doubts(self, n_samples: int, n_covariates: int) -> list[str]:
        return [
            f"With {n_samples:,} samples the Gaussian null can be far from its level, above "
            "all for rare alleles. --null permutation holds its level."
        ] * (n_samples < GAUSSIAN_SAMPLES)

    def doubts_of_rare_alleles(self, fewest_alleles: float) -> list[str]:
        return [
            "The Gaussian null is liberal for rare alleles at genome-wide levels. Pass --min-mac "
            f"{GAUSSIAN_MINOR_ALLELES}, and test rarer variants with --null permutation."
        ] * (fewest_alleles < GAUSSIAN_MINOR_ALLELES)


SCHEMES = [GaussianScheme()]
