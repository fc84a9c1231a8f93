"""Zhang, Xu, Shen and Pan (2014), NeuroImage: association with multiple traits in GEE."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.papers import sampling
from daskgwas.simulation.papers.experiment import Counts, Experiment, count

_PEOPLE, _ASSOCIATED = 1000, 5
_EFFECTS = {"null": (0.0, 0.0), "weak": (0.2, 0.3), "strong": (0.8, 1.0)}
_STRUCTURES = {"CS": sampling.exchangeable, "AR-1": sampling.autoregressive}
_COLUMNS = {
    "Average": "average",
    "MultiPhen": "pom-lrt",
    "TATES": "tates",
    "MDMR-L1": "manhattan",
    "MDMR-L2": "euclidean",
    "MANOVA": "manova",
    "Wald": "gee-wald",
    "Score": "gee-score",
    "UminP": "gee-uminp",
    **{f"SPU({power})": f"gee-aspu:{power}" for power in (1, 2, 3, 4, 5, 6, "inf")},
    "aSPU": "gee-aspu",
}
_ANALYTIC = ("average", "pom-lrt", "tates", "manova", "gee-score", "gee-uminp")


def draw_study(
    rng: np.random.Generator, size: int, covariance: Floats, effect: str
) -> tuple[Floats, Floats]:
    """Return traits, and the causal SNP's two nearest neighbours as (2, replicates, samples)."""
    frequency, effects = rng.uniform(0.3, 0.4), np.zeros(len(covariance))
    effects[:_ASSOCIATED] = rng.uniform(*_EFFECTS[effect], _ASSOCIATED)
    traits, causal = sampling.traits_and_variants(
        rng,
        (size, _PEOPLE),
        sampling.genotype_chances(frequency),
        sampling.additive(effects),
        covariance,
    )
    linkage = sampling.autoregressive(3, 0.5)
    markers = [
        sampling.linked_markers(rng, calls, np.append(frequency, rng.uniform(0.1, 0.5, 2)), linkage)
        for calls in causal
    ]
    return traits, np.stack(markers, axis=1)


def _gee(traits: Floats, *tests: str) -> BlockScan:
    return BlockScan.of(traits, MethodOptions(test=tests, scale="none", null="gaussian"))


def _all_tests(
    structure: str, r: float, k: int, effect: str, rng: np.random.Generator, size: int
) -> Counts:
    traits, markers = draw_study(rng, size, _STRUCTURES[structure](k, r), effect)
    genotypes = Genotypes(markers.reshape(-1, _PEOPLE))
    wald = ["gee-wald"] if (structure, effect) == ("CS", "null") else []
    found = _gee(traits, *_ANALYTIC, *wald, "gee-aspu").test(genotypes, rng)
    for distance in ("manhattan", "euclidean"):
        options = MethodOptions(test=("mdmr",), scale="none", distance=distance)
        found[distance] = BlockScan.of(traits, options).test(genotypes, rng)["mdmr"]
    columns = {column: test for column, test in _COLUMNS.items() if test in found}
    return {
        f"r={r} SNP={snp + 1} k={k}": count(
            {test: values.reshape(2, size)[snp] for test, values in found.items()}, columns
        )
        for snp in range(2)
    }


def _with_score(effect: str, k: int, rng: np.random.Generator, size: int) -> Counts:
    traits, markers = draw_study(rng, size, sampling.exchangeable(k, 0.3), effect)
    columns = {"Score": "gee-score", "aSPU": "gee-aspu", "aSPU.Sco": "gee-aspu-sco"}
    # The table names no SNP. Its figures repeat SNP 1 of Table 5, and SNP 2 of Table 4.
    genotypes = Genotypes(np.ascontiguousarray(markers[int(effect == "strong")]))
    return {f"{effect} k={k}": count(_gee(traits, *columns.values()).test(genotypes, rng), columns)}


def _table(
    number: int, structure: str, correlations: Sequence[float], most: int, effect: str
) -> Experiment:
    measure = "type I error" if effect == "null" else "power"
    return Experiment(
        name=f"zhang-{number}",
        title=f"Zhang et al. (2014), Table {number}: {measure}, {structure} traits",
        designs=[
            partial(_all_tests, structure, r, k, effect)
            for r in correlations
            for k in (5, *range(10, most + 1, 10))
        ],
        batches=20,
        batch_size=50,
        their_replicates=1000,
    )


EXPERIMENTS = (
    _table(3, "CS", (0.3, 0.5), 40, "null"),
    _table(5, "CS", (0.3,), 40, "weak"),
    _table(6, "AR-1", (0.5, 0.3), 20, "null"),
    _table(7, "AR-1", (0.5, 0.3), 20, "weak"),
    Experiment(
        name="zhang-13",
        title="Zhang et al. (2014), Table 13: aSPU with the score test",
        designs=[partial(_with_score, e, k) for e in _EFFECTS for k in (5, 10, 20, 30, 40)],
        batches=40,
        batch_size=50,
        their_replicates=1000,
    ),
)
