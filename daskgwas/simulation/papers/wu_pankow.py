"""Wu and Pankow (2017): association of multiple continuous traits with imputed SNPs."""

from functools import partial

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation.block_scan import BlockScan
from daskgwas.simulation.genotypes import imputed
from daskgwas.simulation.papers import sampling
from daskgwas.simulation.papers.experiment import Counts, Experiment, count

_PEOPLE = 1000
_DEVIATIONS = np.sqrt([2, 1, 1, 1])
_COVARIATE_EFFECTS = np.array([0.5, 1, 0.5, 1])
_EFFECTS = ((0.3, 0, 0, 0), (0.3, 0.2, 0.1, 0), (0.25, 0.18, 0.18, 0.18), (0.2, 0.2, 0.2, 0.2))
_MODELS = {
    "a": "acl-wald",
    "a-best": "best acl-wald",
    "o": "pom-wald",
    "o-best": "best pom-wald",
    "s": "mlm-score",
}
_COLUMNS = {
    statistic + model: test + extra
    for model, test in _MODELS.items()
    for statistic, extra in (("Q", ""), ("T", ":common"), ("T'", ":scaled"))
}


def _p_values(
    rng: np.random.Generator, size: int, rho: float, tau: float, effects: Floats
) -> dict[str, Floats]:
    covariates = np.column_stack([rng.normal(size=_PEOPLE), rng.random(_PEOPLE) < 0.5])
    traits, calls = sampling.traits_and_variants(
        rng,
        (size, _PEOPLE),
        sampling.genotype_chances(0.3 + 0.1 * covariates[:, 1]),
        sampling.additive(effects),
        sampling.exchangeable(4, rho) * np.outer(_DEVIATIONS, _DEVIATIONS),
    )
    traits += 1 + np.outer(covariates.sum(axis=1), _COVARIATE_EFFECTS)
    genotypes, wald = imputed(rng, calls, tau), ("acl-wald", "pom-wald")
    uncertain = MethodOptions(test=(*wald, "mlm-score"), scale="none")
    guessed = MethodOptions(test=wald, scale="none", best_guess=True)
    best = BlockScan.of(traits, guessed, covariates).test(genotypes, rng)
    found = BlockScan.of(traits, uncertain, covariates).test(genotypes, rng)
    return found | {f"best {test}": values for test, values in best.items()}


def _level(rho: float, tau: float, rng: np.random.Generator, size: int) -> Counts:
    found = _p_values(rng, size, rho, tau, np.zeros(4))
    return {
        f"rho={rho} tau={tau} alpha={alpha}": count(found, _COLUMNS, alpha)
        for alpha in (0.0001, 0.001, 0.01)
    }


def _power(
    rho: float, tau: float, effects: tuple[float, ...], rng: np.random.Generator, size: int
) -> Counts:
    found = _p_values(rng, size, rho, tau, np.array(effects))
    return {f"rho={rho} gamma={','.join(map(str, effects))}": count(found, _COLUMNS, 1e-5)}


EXPERIMENTS = (
    Experiment(
        name="wu-1",
        title="Wu and Pankow (2017), Table 1: type I error",
        designs=[partial(_level, rho, tau) for tau in (0.8, 0.95) for rho in (0.2, 0.5)],
        batches=40,
        batch_size=500,
        their_replicates=1_000_000,
    ),
    *(
        Experiment(
            name=f"wu-{number}",
            title=f"Wu and Pankow (2017), Table {number}: power at 1e-5, tau={tau}",
            designs=[partial(_power, rho, tau, e) for rho in (0.2, 0.5) for e in _EFFECTS],
            batches=40,
            batch_size=40,
            their_replicates=10_000,
        )
        for number, tau in ((2, 0.8), (3, 0.95))
    ),
)
