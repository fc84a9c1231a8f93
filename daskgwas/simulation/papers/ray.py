"""Ray, Pankow and Basu (2016): USAT, a unified score-based association test."""

from functools import partial

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.papers import sampling
from daskgwas.simulation.papers.experiment import Counts, Experiment, count

_MAF, _VARIANCE, _EFFECT = 0.2, 10.0, 0.395
_SETTINGS = [(k, rho) for k in (5, 10, 20) for rho in (0.2, 0.4, 0.6)]
_EXISTING = {
    "Fisher": "fisher",
    "minP": "minp",
    "TATES": "tates",
    "SSU": "ssu",
    "MANOVA": "manova",
    "MultiPhen": "pom-lrt",
}


def _study(
    rng: np.random.Generator, shape: tuple[int, int], k: int, rho: float, associated: int = 0
) -> tuple[Floats, Genotypes]:
    effects = _EFFECT * (np.arange(k) < associated)
    deviations = np.sqrt(_VARIANCE - 2 * _MAF * (1 - _MAF) * effects**2)
    covariance = sampling.exchangeable(k, rho) * np.outer(deviations, deviations)
    traits, calls = sampling.traits_and_variants(
        rng, shape, sampling.genotype_chances(_MAF), sampling.additive(effects), covariance
    )
    return traits, Genotypes(calls)


def _scan(traits: Floats, tail: str, *tests: str) -> BlockScan:
    return BlockScan.of(traits, MethodOptions(test=tests, scale="none", tail=tail))


def _existing_tests(rho: float, rng: np.random.Generator, size: int) -> Counts:
    traits, genotypes = _study(rng, (size, 4000), 2, rho)
    found = _scan(traits, "paper", *_EXISTING.values()).test(genotypes, rng)
    return {f"rho={rho} alpha={alpha}": count(found, _EXISTING, alpha) for alpha in (0.01, 0.05)}


def _usat_level(k: int, rho: float, rng: np.random.Generator, size: int) -> Counts:
    traits, genotypes = _study(rng, (size, 10_000), k, rho)
    counts: dict[str, int] = {}
    for tail, label in (("paper", ""), ("accurate", "default tail ")):
        found = _scan(traits, tail, "usat").test(genotypes, rng)
        for alpha in (0.0001, 0.001, 0.01, 0.05):
            counts |= count(found, {f"{label}alpha={alpha}": "usat"}, alpha)
    return {f"K={k} rho={rho}": counts}


def _usat_power(k: int, rho: float, rng: np.random.Generator, size: int) -> Counts:
    counts: dict[str, int] = {}
    for fifths in range(6):
        traits, genotypes = _study(rng, (size, 400), k, rho, k * fifths // 5)
        tests = ("manova", "ssu", "usat")
        found = _scan(traits, "accurate", *tests).test(genotypes, rng)
        counts |= count(found, {f"{test.upper()} {20 * fifths}%": test for test in tests})
    return {f"K={k} rho={rho}": counts}


EXPERIMENTS = (
    Experiment(
        name="ray-1",
        title="Ray et al. (2016), Table 1: type I error with two traits",
        designs=[partial(_existing_tests, rho) for rho in (-0.8, -0.2, 0.2, 0.8)],
        batches=20,
        batch_size=500,
        their_replicates=10_000,
    ),
    Experiment(
        name="ray-2",
        title="Ray et al. (2016), Table 2: type I error of USAT",
        designs=[partial(_usat_level, *setting) for setting in _SETTINGS],
        batches=30,
        batch_size=1000,
        their_replicates=100_000,
    ),
    Experiment(
        name="ray-figure-4",
        title="Ray et al. (2016), Figure 4: power by the share of associated traits",
        designs=[partial(_usat_power, *setting) for setting in _SETTINGS],
        batches=20,
        batch_size=100,
        their_replicates=0,
    ),
)
