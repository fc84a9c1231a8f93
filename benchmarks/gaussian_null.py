"""From what sample size and allele count does the Gaussian null agree with permutation?

Permutations of a variant, weighted by splitting, are referred to the Gaussian null on 153 edges of
the real connectomes. In a larger study each edge keeps its real distribution, and the edges keep
their correlation through a Gaussian copula.
"""

import numpy as np
from scipy.special import ndtr

from benchmarks.common import real_connectomes
from daskgwas.methods.resampling.transforms import panel_tile
from daskgwas.models.adjustment import TraitTile, normal_scores
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.models.sample_weights import row_moments, sample_weights
from daskgwas.nulls.candidates import Panel
from daskgwas.nulls.splitting.chains import gaussian_nulls, permutation_nulls
from daskgwas.nulls.splitting.runs import split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.statistics.power_sums import DEFAULT_POWERS

SAMPLES = (134, 500, 2000, 10_000)
MINOR_ALLELES = (10, 100, 1000)
REGIONS = 18
RUNS = 16
LEVELS = (1e-3, 5e-8)


def grown(rng: np.random.Generator, real: np.ndarray, n_samples: int) -> np.ndarray:
    scores = normal_scores(real)
    latent = rng.normal(size=(n_samples, len(real))) @ (scores / np.linalg.norm(scores, axis=0))
    quantiles = ndtr(latent).T
    return np.column_stack([np.quantile(e, q) for e, q in zip(real.T, quantiles, strict=True)])


def main() -> None:
    rng = np.random.default_rng(0)
    real = real_connectomes()[0][:, np.triu_indices(116, 1)[1] < REGIONS]
    print(f"Rejection rate over nominal at {LEVELS}, by samples and minor alleles")
    print("| Samples | " + " | ".join(map(str, MINOR_ALLELES)) + " |")
    print("|---" * (len(MINOR_ALLELES) + 1) + "|")
    for n_samples in SAMPLES:
        values = real[:n_samples] if n_samples <= len(real) else grown(rng, real, n_samples)
        basis = orthonormal_basis(np.insert(rng.normal(size=(n_samples, 2)), 0, 1, axis=1))
        study = (values, np.full(values.shape[1], "correlation"), basis, "unit")
        weights = sample_weights([row_moments(TraitTile(*study), 0, values.shape[1])], basis)
        panels = [Panel([panel_tile(TraitTile(*study, weights).adjusted)], DEFAULT_POWERS)]
        (null,) = gaussian_nulls(panels, basis)
        # A pilot finds how far the runs must climb. SPU(1) is normal, and 7 deviations is 3e-12.
        far = np.zeros((1, len(DEFAULT_POWERS)))
        far[0, 0] = 7 * np.sqrt(np.mean(null.statistics(null.draw(1000, rng))[:, 0] ** 2))
        reach = combine_runs([split(null, far, rng) for _ in range(2)]).statistics_at(9)[None]
        curve = combine_runs([split(null, reach, rng) for _ in range(RUNS)])
        rates = []
        for count in (count for count in MINOR_ALLELES if count <= n_samples):
            alleles = rng.permutation(2 * n_samples) < count
            calls = alleles.reshape(1, n_samples, 2).sum(axis=2).astype(np.float32)
            residual = genotype_residuals(Genotypes(calls), basis, "pom").unit[0]
            (null,) = permutation_nulls(residual, panels, basis)
            runs = [split(null, reach, rng) for _ in range(RUNS)]
            p = 10 ** -curve.estimates(np.vstack([run.statistics for run in runs])).neglog10p
            mass = np.concatenate([run.weights for run in runs]) / RUNS
            rates.append(", ".join(f"{mass[p <= level].sum() / level:.2g}" for level in LEVELS))
        print(f"| {n_samples:,} | " + " | ".join(rates) + " |", flush=True)


if __name__ == "__main__":
    main()
