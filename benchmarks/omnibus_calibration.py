"""Calibration on real connectomes and FreeSurfer traits, adjusted for age, sex, motion and site.

Null variants have a given number of minor alleles, or are five times commoner at one of the five
largest sites than at the others.

    python -m benchmarks.omnibus_calibration [--study NAME]... [--test NAME]... [--variants N]
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import daskgwas
from benchmarks.real_traits import STUDIES, RealTraits

BANDS = {"10 to 19 alleles": (10, 19), "20 to 40 alleles": (20, 40), "over 40 alleles": (41, None)}
N_SITES, SITE_RATIO = 5, 5


def null_calls(study: RealTraits, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return (variants, people) for each kind. The sites have twice as many between them."""
    n_people, calls = len(study.values), {}
    for name, (low, high) in BANDS.items():
        alleles = rng.integers(low, (high or n_people) + 1, (count, 1))
        carried = rng.permuted(np.arange(2 * n_people) < alleles, axis=1)
        calls[name] = carried.reshape(count, n_people, 2).sum(axis=2, dtype=np.int8)
    sites = study.people["SITE_ID"]
    largest = np.resize(sites.value_counts().index[:N_SITES], (2 * count, 1))
    ratios = np.where(sites.to_numpy() == largest, 1, 1 / SITE_RATIO)
    frequencies = rng.uniform(0.2, 0.5, (2 * count, 1)) * ratios
    return calls | {"commoner at one site": rng.binomial(2, frequencies).astype(np.int8)}


def report(name: str, tests: list[str], count: int, options: dict) -> None:
    study = STUDIES[name]()
    calls = null_calls(study, count, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        inputs = study.scan_inputs(np.vstack(list(calls.values())).T, Path(folder))
        result = daskgwas.scan(**inputs, test=tests, min_maf=0, allow_relatives=True, **options)
    for test in tests:
        found = result[f"{test.replace('-', '_')}_p"].values
        for kind, p in zip(calls, np.split(found, count * np.arange(1, len(calls))), strict=True):
            p = p[~np.isnan(p)]
            inflation = chi2.isf(np.median(p), 1) / chi2.median(1)
            rates = " | ".join(f"{(p <= level).mean() / level:.2f}" for level in (0.01, 0.001))
            print(f"| {name} | {test} | {kind} | {len(p):,} | {inflation:.3f} | {rates} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    imaging = [name for name in STUDIES if name != "mice"]
    parser.add_argument("--study", action="append", choices=imaging)
    parser.add_argument("--test", action="append", help="By default omnibus and pom-aspu.")
    parser.add_argument("--variants", type=int, default=20_000, help="In each band.")
    parser.add_argument("--max-draws", type=int, help="Use plain draws alone, which is quicker.")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    options = {"max_draws": arguments.max_draws, "workers": arguments.workers, "refine": 0}
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    print("| Traits | Test | Variants | Tests | λ | Rate / 0.01 | Rate / 0.001 |")
    print("|---|---|---|---|---|---|---|")
    for name in arguments.study or imaging:
        report(name, arguments.test or ["omnibus", "pom-aspu"], arguments.variants, options)


if __name__ == "__main__":
    main()
