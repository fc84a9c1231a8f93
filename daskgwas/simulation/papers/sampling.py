"""Draw many replicates that share one matrix of traits.

The papers draw a genotype and then the traits. Drawing the traits once, and then many genotypes
from their distribution given those traits, gives each replicate the same joint distribution, and
lets the tests take a batch as they take a block of variants.
"""

import numpy as np
from scipy.special import ndtri, softmax

from daskgwas.arrays import Floats


def exchangeable(size: int, correlation: float) -> Floats:
    return np.where(np.eye(size), 1.0, correlation)


def autoregressive(size: int, correlation: float) -> Floats:
    return correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def genotype_chances(frequency: float | Floats) -> Floats:
    """Return the chances of 0, 1 and 2 copies along a new last axis."""
    f = np.asarray(frequency)
    return np.stack([(1 - f) ** 2, 2 * f * (1 - f), f**2], axis=-1)


def normal_traits(rng: np.random.Generator, n_samples: int, covariance: Floats) -> Floats:
    return rng.standard_normal((n_samples, len(covariance))) @ np.linalg.cholesky(covariance).T


def draw_calls(rng: np.random.Generator, chances: Floats, shape: tuple[int, ...]) -> Floats:
    """Draw genotypes from `chances`, which without its last axis broadcasts to `shape`."""
    uniform = rng.random(shape, dtype=np.float32)
    cuts = chances.cumsum(axis=-1).astype(np.float32)
    return (uniform >= cuts[..., 0]).astype(np.float32) + (uniform >= cuts[..., 1])


def traits_and_variants(
    rng: np.random.Generator,
    shape: tuple[int, int],
    chances: Floats,
    means: Floats,
    covariance: Floats,
) -> tuple[Floats, Floats]:
    """Return normal (samples, traits) values, and causal genotypes of (replicates, samples).

    `chances` of the genotypes are for everyone or for each sample, and `means` is (3, traits).
    """
    first = draw_calls(rng, chances, shape[1:]).astype(int)
    traits = means[first] + normal_traits(rng, shape[1], covariance)
    slopes = np.linalg.solve(covariance, means.T)
    log_likelihood = traits @ slopes - np.vecdot(means, slopes.T) / 2
    return traits, draw_calls(rng, softmax(np.log(chances) + log_likelihood, axis=1), shape)


def additive(effects: Floats) -> Floats:
    return np.outer([0, 1, 2], effects)


def linked_markers(
    rng: np.random.Generator, causal: Floats, frequencies: Floats, correlation: Floats
) -> Floats:
    """Draw (markers, samples) genotypes, given those of a causal variant.

    A haplotype has an allele where its latent normal is below the allele's quantile. The causal
    variant comes first in `frequencies` and in the latent `correlation`.
    """
    carries = np.stack([causal >= 1, causal == 2])
    uniform, own = rng.random(carries.shape), frequencies[0]
    latent = rng.standard_normal((2, len(frequencies), len(causal)))
    latent[:, 0] = ndtri(np.where(carries, (1 - uniform) * own, own + uniform * (1 - own)))
    alleles = np.linalg.cholesky(correlation)[1:] @ latent < ndtri(frequencies[1:, None])
    return alleles.sum(axis=0, dtype=np.float32)
