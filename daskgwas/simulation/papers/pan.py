"""Pan (2009), Genetic Epidemiology 33: asymptotic tests of association with SNPs in LD."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from daskgwas.arrays import Booleans, Floats
from daskgwas.errors import InputError
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.sets.battery import SetBattery, SetBlock
from daskgwas.methods.sets.outcomes import SetRows
from daskgwas.methods.sets.scores import recoding_signs
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.sets import SetMethodOptions
from daskgwas.simulation.papers import sampling
from daskgwas.simulation.papers.experiment import Counts, Experiment, count

REGION_PEOPLE, REGION_SNPS = 90, 17

_MARKERS, _CASES, _MAF = 10, 500, 0.2
_COLUMNS = {
    "Sum": "sum-lrt",
    "WST": "wst",
    "L-G": "lrt",
    "T2": "hotelling",
    "U-P": "uminp",
    "Go-P": "goeman",
    "SumSqBw": "ssbw",
    "SumSqB": "ssb",
    "SumSqUw": "ssuw",
    "SumSqU": "ssu",
    "EMP": "emp",
}


def _is_case(n_cases: int) -> Booleans:
    return np.arange(2 * n_cases) < n_cases


def _count(rng: np.random.Generator, sets: Sequence[Floats]) -> dict[str, int]:
    """Test (markers, samples) sets, in each of which the first half of the samples are cases."""
    n_markers, n_samples = sets[0].shape
    options = SetMethodOptions(
        test=tuple(_COLUMNS.values()), tail="paper", max_draws=1000, seed=int(rng.integers(2**62))
    )
    cases = _is_case(n_samples // 2)[:, None].astype(float)
    traits = TraitTile(cases, np.array(["binary"]), orthonormal_basis(np.ones((n_samples, 1))))
    battery = SetBattery.of(
        Analysis.in_memory(traits, options), options, SetRows.of(options, ["case"])
    )
    members = list(np.arange(len(sets) * n_markers).reshape(-1, n_markers))
    names = [str(number) for number in range(len(sets))]
    found = battery.test(SetBlock(Genotypes(np.vstack(sets)), names, members))
    return count({test: found[f"{test}/neglog10p"] for test in options.test}, _COLUMNS)


def _given_status(chances: Floats, copies: Floats, odds_ratio: float) -> Floats:
    """Turn chances in the population into those among controls and among cases."""
    risk = expit(-np.log(4) + np.log(odds_ratio) * copies)
    joint = chances * np.array([1 - risk, risk])
    return joint / joint.sum(axis=1, keepdims=True)


def _latent_correlation(rng: np.random.Generator, structure: str) -> Floats:
    """The causal SNP lies in the middle of the markers, and is listed first."""
    size = _MARKERS + 1
    if structure == "CS":
        return sampling.exchangeable(size, 0.4)
    if structure == "AR-1":
        order = np.append(size // 2, np.delete(np.arange(size), size // 2))
        return sampling.autoregressive(size, 0.8)[np.ix_(order, order)]
    while True:
        upper = np.triu(rng.uniform(0.3, 0.7, (size, size)), 1)
        if np.linalg.eigvalsh(correlation := upper + upper.T + np.eye(size))[0] > 0:
            return correlation


def _simulated_ld(structure: str, odds_ratio: float, rng: np.random.Generator, size: int) -> Counts:
    by_status = _given_status(sampling.genotype_chances(_MAF), np.arange(3.0), odds_ratio)
    causal = sampling.draw_calls(rng, by_status[1 * _is_case(_CASES)], (size, 2 * _CASES))
    sets = [
        sampling.linked_markers(
            rng,
            calls,
            np.append(_MAF, rng.uniform(0.2, 0.8, _MARKERS)),
            _latent_correlation(rng, structure),
        )
        for calls in causal
    ]
    return {f"{structure} OR={odds_ratio}": _count(rng, sets)}


def _real_ld(
    region: Floats, n_cases: int, odds_ratio: float, rng: np.random.Generator, size: int
) -> Counts:
    middle = len(region) // 2
    controls, cases = _given_status(np.ones(region.shape[1]), region[middle], odds_ratio)
    people = [rng.choice(len(p), (size, n_cases), p=p) for p in (cases, controls)]
    markers = np.delete(region, middle, axis=0)
    sets = [markers[:, sample] for sample in np.hstack(people)]
    return {f"n={n_cases} OR={odds_ratio}": _count(rng, sets)}


def choose_region(dosages: Floats, source: str) -> Floats:
    """Return the middle 17 SNPs that are common, complete and distinct."""
    calls = dosages[~np.isnan(dosages).any(axis=1)].round()
    calls = np.where(calls.mean(axis=1, keepdims=True) > 1, 2 - calls, calls)
    calls = calls[calls.mean(axis=1) > 2 * _MAF]
    alike = np.where(calls[:, :1] == 2, 2 - calls, calls)
    calls = calls[np.sort(np.unique(alike, axis=0, return_index=True)[1])]
    if len(calls) < REGION_SNPS:
        raise InputError(
            f"{source} has {len(calls)} distinct SNPs with MAF above {_MAF} and no missing call, "
            f"and Pan's Table 2 needs {REGION_SNPS}. Give a longer region, or no --genotypes."
        )
    first = (len(calls) - REGION_SNPS) // 2
    calls = calls[first : first + REGION_SNPS].astype(np.float32)
    # As in the paper, the panel is recoded before anyone is sampled. The causal SNP is not.
    flipped = recoding_signs(calls - calls.mean(axis=1, keepdims=True)) < 0
    flipped[REGION_SNPS // 2] = False
    return np.where(flipped[:, None], 2 - calls, calls)


def experiments(region: Floats) -> tuple[Experiment, ...]:
    """`region` is (SNPs, people), and its middle SNP is the causal one."""
    ratios = (1.0, 1.2, 1.4, 1.6, 1.8, 2.0)
    table = partial(Experiment, batches=40, batch_size=25, their_replicates=1000)
    return (
        table(
            name="pan-1",
            title="Pan (2009), Table 1: 10 SNPs, 500 cases and 500 controls",
            designs=[partial(_simulated_ld, s, r) for s in ("CS", "AR-1", "Rand") for r in ratios],
        ),
        table(
            name="pan-2",
            title="Pan (2009), Table 2: 16 SNPs with a region's LD",
            designs=[partial(_real_ld, region, n, r) for n in (200, 500) for r in ratios[:4]],
            null_rows=r".*OR=1\.0",
        ),
    )
