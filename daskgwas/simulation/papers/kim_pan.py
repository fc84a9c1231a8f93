"""Kim and Pan (2017), Genetic Epidemiology 41: adaptive testing in a proportional odds model.

Their covariances and effects are estimates from ADNI, which are not public. Ours are stated here.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import expit, logit

from daskgwas.arrays import Floats
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.papers import sampling
from daskgwas.simulation.papers.experiment import Counts, Experiment, count

_THICKNESS_CORRELATION, _THICKNESS_EFFECT, _SLOPE_DEVIATION = 0.5, 0.3, 0.1
_NETWORK_SIZE, _NETWORK_CORRELATION, _LARGEST_EDGE_SLOPE = 50, 0.3, 0.25
_ADDITIVE_TRAITS = (1, 3, 4, 7, 8, 9, 12)
_CUT_POINTS = logit([0.5, 0.88])

_COLUMNS = {
    "POM-score": "pom-score",
    "POM-sim": "gaussian pom-aspu",
    "POM-perm": "pom-aspu",
    "GEE-score": "gee-score",
    "GEE-sim": "gaussian gee-aspu",
    "GEE-perm": "gee-aspu",
    "MultiPhen": "pom-lrt",
    "TATES": "tates",
    "MANOVA": "manova",
    "MDMR": "mdmr",
}
_WIDE_COLUMNS = {
    "sim-SPU(2)": "gaussian pom-aspu:2",
    "sim-aSPU": "gaussian pom-aspu",
    "perm-SPU(2)": "pom-aspu:2",
    "perm-aSPU": "pom-aspu",
    "MDMR": "mdmr",
}


def _count(
    rng: np.random.Generator, traits: Floats, calls: Floats, columns: Mapping[str, str]
) -> dict[str, int]:
    def run(tests: Sequence[str], null: str) -> dict[str, Floats]:
        options = MethodOptions(test=tuple(tests), scale="none", null=null)
        return BlockScan.of(traits, options).test(Genotypes(calls), rng)

    tests = [test for test in columns.values() if ":" not in test]
    found = run([test for test in tests if " " not in test], "permutation")
    simulated = run([test.split()[1] for test in tests if " " in test], "gaussian")
    return count(found | {f"gaussian {test}": p for test, p in simulated.items()}, columns)


def _proportional_odds(rng: np.random.Generator, traits: Floats, slopes: Floats) -> Floats:
    """Draw a variant for each row of (replicates, traits) slopes."""
    cumulative = expit(_CUT_POINTS + (slopes @ traits.T)[:, :, None])
    chances = np.diff(cumulative, prepend=0, append=1)
    return sampling.draw_calls(rng, chances, chances.shape[:2])


def _effect_sizes(phi: float, rng: np.random.Generator, size: int) -> Counts:
    two_copies = np.where(np.isin(np.arange(1, 13), _ADDITIVE_TRAITS), 2, 1)
    traits, calls = sampling.traits_and_variants(
        rng,
        (size, 1000),
        sampling.genotype_chances(0.1),
        phi * _THICKNESS_EFFECT * np.array([np.zeros(12), np.ones(12), two_copies]),
        sampling.exchangeable(12, _THICKNESS_CORRELATION),
    )
    return {f"phi={phi}": _count(rng, traits, calls, _COLUMNS)}


def _sparsity(phi: float, n_causal: int, rng: np.random.Generator, size: int) -> Counts:
    traits = sampling.normal_traits(rng, 1000, sampling.exchangeable(68, _THICKNESS_CORRELATION))
    # The traits are exchangeable, so it does not matter which are causal.
    slopes = rng.normal(0, phi * _SLOPE_DEVIATION, (size, 68)) * (np.arange(68) < n_causal)
    calls = _proportional_odds(rng, traits, slopes)
    return {f"phi={phi} causal={n_causal}": _count(rng, traits, calls, _COLUMNS)}


def _wide(phi: float, n_traits: int, rng: np.random.Generator, size: int) -> Counts:
    network = sampling.exchangeable(_NETWORK_SIZE, _NETWORK_CORRELATION)
    traits = sampling.normal_traits(rng, 200 * n_traits // _NETWORK_SIZE, network).reshape(200, -1)
    slopes = rng.uniform(0, phi * _LARGEST_EDGE_SLOPE, (size, 100))
    calls = _proportional_odds(rng, traits[:, :100], slopes)
    return {f"phi={phi} p={n_traits}": _count(rng, traits, calls, _WIDE_COLUMNS)}


_experiment = partial(Experiment, their_replicates=1000, null_rows=r"phi=0( |$)")

EXPERIMENTS = (
    _experiment(
        name="kim-5",
        title="Kim and Pan (2017), Table 5: 12 traits",
        designs=[partial(_effect_sizes, phi) for phi in (0, 0.1, 0.2, 0.3, 0.5, 0.7, 1)],
        batches=20,
        batch_size=100,
    ),
    _experiment(
        name="kim-7",
        title="Kim and Pan (2017), Table 7: 68 traits, of which some are causal",
        designs=[
            partial(_sparsity, 0, 0),
            *(partial(_sparsity, f, n) for f in (0.4, 0.5, 0.6) for n in (68, 53, 45, 38, 27, 12)),
        ],
        batches=20,
        batch_size=50,
    ),
    _experiment(
        name="kim-9",
        title="Kim and Pan (2017), Table 9: more traits than the 200 people",
        designs=[partial(_wide, phi, p) for phi in (0, 0.05, 0.1) for p in range(300, 1501, 200)],
        batches=40,
        batch_size=100,
    ),
)
