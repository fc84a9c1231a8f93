"""Each test's added time for a further variant, beside plink2 --glm and the floor.

    python -m benchmarks.method_speed [--missing RATE] [--draws N] [TEST ... | wide-manova]

A scan of 1,000 samples, 10 traits and 3 covariates runs from a .bed file at two sizes, on one
thread. The difference in CPU time is divided by the difference in variants. plink2 and the
closed forms are so quick that each size takes the least of three runs.
"""

import argparse
import logging
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import daskgwas
from benchmarks.common import floor_seconds
from benchmarks.method_level import N_TRAITS, NullStudy, write_study
from daskgwas.methods.registry import all_methods
from daskgwas.simulation import genotypes, traits
from daskgwas.stores.traits import TraitStore

N_SAMPLES = 1000
FITTED = {"acl-wald", "pom-lrt", "pom-score", "pom-wald", "usat"}
# The checks before a scan sample up to about 20,000 variants, so they cancel between the larger
# sizes. The fitted tests are timed at the smaller ones, and charged for those checks too.
TINY, SHORT, SMALL, MEDIUM, LARGE = 1024, 6144, 20_480, 51_200, 102_400
WIDE = "wide-manova"


def cpu_seconds(work: Callable[[], object]) -> float:
    def used() -> float:
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return sum(usage.ru_utime + usage.ru_stime for usage in usages)

    started = used()
    work()
    return used() - started


def added_seconds(run: Callable[[int], object], fewer: int, more: int, repeats: int = 1) -> float:
    few, many = (
        min(cpu_seconds(partial(run, size)) for _ in range(repeats)) for size in (fewer, more)
    )
    return (many - few) / (more - fewer)


def scan(studies: dict[int, dict[str, Any]], test: str | list[str], size: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        daskgwas.scan(**studies[size], out=Path(folder) / "result.zarr", test=test, workers=1)


def plink(studies: dict[int, dict[str, Any]], size: int) -> None:
    bed = studies[size]["genotypes"]
    files = {flag: bed.with_name(flag) for flag in ("pheno", "covar", "out")}
    command = ["plink2", "--bfile", bed.with_suffix(""), "--glm", "hide-covar", "--threads", "1"]
    command += [word for flag, path in files.items() for word in (f"--{flag}", path)]
    subprocess.run([*command, "--memory", "2000"], check=True, stdout=subprocess.DEVNULL)


def write_plink_tables(study: dict[str, Any]) -> None:
    bed = study["genotypes"]
    people = pd.read_csv(bed.with_suffix(".fam"), sep=r"\s+", usecols=[0, 1], names=["FID", "IID"])
    covariates = study["covariates"].assign(sex=lambda table: 1 * (table["sex"] == "M"))
    edges = np.arctanh(TraitStore(study["traits"]).read(slice(None), slice(None)))
    phenotypes = pd.DataFrame(edges, columns=[f"edge{k}" for k in range(N_TRAITS)])
    people.merge(covariates).to_csv(bed.with_name("covar"), sep="\t", index=False)
    people.join(phenotypes).to_csv(bed.with_name("pheno"), sep="\t", index=False)


def beside_plink(folder: Path, tests: list[str], missing: float, draws: int | None) -> None:
    studies = {}
    for size in (TINY, SHORT, SMALL, MEDIUM, LARGE):
        (folder / str(size)).mkdir()
        studies[size] = write_study(folder / str(size), NullStudy(N_SAMPLES), size, missing)
        write_plink_tables(studies[size])
        if draws:
            studies[size] |= {"min_draws": draws, "max_draws": draws, "refine": 0}
    if missing:
        baseline = added_seconds(partial(plink, studies), TINY, SMALL)
    else:
        baseline = added_seconds(partial(plink, studies), SMALL, LARGE, repeats=3)
    print("| Test | µs for a variant | Times plink2 | Target |\n|---|---|---|---|")
    print(f"| `plink2 --glm` | {baseline * 1e6:.1f} | 1 | |", flush=True)
    # The first scan loads the kernels.
    scan(studies, tests, TINY)
    for test in tests:
        closed_form = getattr(all_methods()[test], "closed_form", False)
        sizes = (TINY, SHORT) if test in FITTED else (SMALL, LARGE if closed_form else MEDIUM)
        seconds = added_seconds(partial(scan, studies, test), *sizes, 3 if closed_form else 1)
        target = 3 if closed_form else 100
        print(
            f"| `{test}` | {seconds * 1e6:.1f} | {seconds / baseline:.1f} | {target} |", flush=True
        )


def wide_manova(folder: Path, missing: float) -> None:
    n_samples, n_traits, sizes = 5000, 1000, (SMALL, 2 * SMALL)
    rng = np.random.default_rng(0)
    people = traits.covariates(rng, n_samples).assign(pc1=rng.normal(size=n_samples))
    values = pd.DataFrame(rng.normal(size=(n_samples, n_traits)), index=people.index)
    tables = {"traits": values.add_prefix("t").reset_index(), "covariates": people.reset_index()}
    studies = {}
    for size in (TINY, *sizes):
        batches = (
            np.where(rng.random(calls.shape, dtype=np.float32) < missing, np.int8(-1), calls)
            for calls in genotypes.linked_batches(rng, size, n_samples)
        )
        bed = genotypes.write_plink(folder / f"wide-{size}", batches, list(people.index))
        studies[size] = tables | {"genotypes": bed}
    scan(studies, "manova", TINY)
    seconds = added_seconds(partial(scan, studies, "manova"), *sizes, repeats=3)
    floor = floor_seconds(n_samples, 1, n_traits, threads=1)
    print(
        f"\nmanova, {n_samples:,} samples and {n_traits:,} traits: {seconds * 1e6:.0f} µs for a "
        f"variant, {seconds / floor:.1f} times the floor of {floor * 1e6:.0f} µs (target 4)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", default=[*all_methods(), WIDE], metavar="TEST")
    parser.add_argument("--missing", type=float, default=0.0, help="share of missing calls")
    parser.add_argument("--draws", type=int, help="fix each null, whose cost is otherwise random")
    arguments = parser.parse_args()
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    tests = [test for test in arguments.tests if test != WIDE]
    if tests and not shutil.which("plink2"):
        raise SystemExit("plink2 is not on the PATH.")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if tests:
            beside_plink(Path(folder), tests, arguments.missing, arguments.draws)
        if WIDE in arguments.tests:
            wide_manova(Path(folder), arguments.missing)


if __name__ == "__main__":
    main()
