"""Calibration of the default null on real connectomes.

The people of ABIDE take the genotypes of 1000 Genomes, with each variant shuffled on its own.
"""

import argparse
import logging

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy.stats import chi2

import daskgwas
from benchmarks.common import DATA

BANDS = {"10 to 19": (10, 19), "20 to 40": (20, 40), "over 40": (41, np.inf)}
DESIGNS = {
    "age, sex": ["AGE_AT_SCAN", "SEX"],
    "with motion, site": ["AGE_AT_SCAN", "SEX", "func_mean_fd", "SITE_ID"],
}


def load() -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Return correlations, covariates and (variants, people) calls."""
    correlations = np.load(DATA / "abide-aal116" / "correlations.npz")["r"].astype(float)
    covariates = pd.read_csv(DATA / "abide-aal116" / "covariates.tsv", sep="\t")
    covariates.index = covariates.index.astype(str)
    with open_bed(DATA / "1000g" / "eur_chr22.bed") as bed:
        calls = bed.read(np.s_[: len(covariates), :], dtype="int8").T
    return correlations, covariates, calls


def minor_counts(calls: np.ndarray) -> np.ndarray:
    counts = calls.sum(axis=1)
    return np.minimum(counts, 2 * calls.shape[1] - counts)


def scan(
    calls: np.ndarray, traits: np.ndarray, covariates: pd.DataFrame, options: dict
) -> np.ndarray:
    test = options["test"]
    # pom-daspu takes correlations, and makes Fisher's z itself.
    values = traits if test == "pom-daspu" else np.arctanh(traits)
    design = covariates.to_numpy(float)
    # Rates at 0.001 need no variant's own tail.
    result = daskgwas.scan(calls.T, values, covariates=design, **options, refine=0)
    return result[f"{test.replace('-', '_')}_p"].values


def report(label: str, p: np.ndarray) -> None:
    inflation = chi2.isf(np.median(p), 1) / chi2.median(1)
    rates = " | ".join(f"{(p <= level).mean() / level:.2f}" for level in (0.01, 0.001))
    print(f"| {label} | {len(p):,} | {inflation:.3f} | {rates} |", flush=True)


def design(covariates: pd.DataFrame, name: str) -> pd.DataFrame:
    return pd.get_dummies(covariates[DESIGNS[name]], drop_first=True)


def by_band(options: dict, n_tests: int) -> None:
    correlations, covariates, calls = load()
    rng, counts = np.random.default_rng(0), minor_counts(calls)
    for name in DESIGNS:
        pools = [calls[(low <= counts) & (counts <= high)] for low, high in BANDS.values()]
        shuffled = np.vstack([rng.permuted(rng.choice(pool, n_tests), axis=1) for pool in pools])
        p = scan(shuffled, correlations, design(covariates, name), options)
        for band, found in zip(BANDS, np.split(p, len(BANDS)), strict=True):
            report(f"{name} | {band}", found[~np.isnan(found)])


def noisy_group(options: dict, n_tests: int) -> None:
    """Double the variance of a random half, and make variants five times commoner in either."""
    correlations, covariates, _ = load()
    rng = np.random.default_rng(1)
    noisy = rng.permutation(len(covariates)) < len(covariates) // 2
    z = np.arctanh(correlations)
    z[noisy] = np.nanmean(z, axis=0) + np.sqrt(2) * (z[noisy] - np.nanmean(z, axis=0))
    commoner = np.repeat([noisy, ~noisy], n_tests, axis=0)
    frequency = rng.uniform(0.2, 0.5, (2 * n_tests, 1)) * np.where(commoner, 1, 0.2)
    calls = rng.binomial(2, frequency).astype(np.int8)
    p = scan(calls, np.tanh(z), design(covariates, "age, sex").assign(noisy=noisy), options)
    for where, found in zip(("there", "in the others"), np.split(p, 2), strict=True):
        report(f"age, sex, noisy group | commoner {where}", found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--test", default="pom-aspu")
    parser.add_argument("--tests-per-band", type=int, default=100_000)
    parser.add_argument("--max-draws", type=int, help="Use plain draws alone, which is quicker.")
    arguments = parser.parse_args()
    options = {"test": arguments.test, "max_draws": arguments.max_draws}
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    print("| Covariates | Minor alleles | Tests | λ | Rate / 0.01 | Rate / 0.001 |")
    print("|---|---|---|---|---|---|")
    by_band(options, arguments.tests_per_band)
    noisy_group(options, arguments.tests_per_band // 2)


if __name__ == "__main__":
    main()
