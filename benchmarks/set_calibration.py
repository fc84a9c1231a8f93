"""Rejection rates of the tests of sets under the null, on real LD and real connectomes.

A rate is printed as a multiple of its level, with the rejections behind it at 0.001.
"""

import argparse
import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed

import daskgwas
from benchmarks.common import DATA, real_connectomes
from daskgwas.io.genes import read_genes
from daskgwas.methods.registry import all_methods
from daskgwas.methods.sets.base import OneTraitMethod

DENSE = DATA / "1000g" / "eur_dense_chr22_20-21mb.bed"
SPARSE = DATA / "1000g" / "eur_chr22.bed"
GENES = DATA / "annotation" / "glist-hg19"
CUTS = {"quantitative": [], "binary": [0.6], "ordinal": [0.4, 0.75], "unbalanced": [0.9]}
ANALYTIC = [method for method in all_methods("sets").values() if isinstance(method, OneTraitMethod)]


def report(label: str, result: Any, tests: Sequence[str]) -> None:
    for test in tests:
        p = result[f"{test.replace('-', '_')}_p"].to_numpy()
        p = p[~np.isnan(p)]
        print(
            f"{label:<24}{test:<10}{len(p):>7,} p-values  0.05: {(p < 0.05).mean() / 0.05:.2f}  "
            f"0.001: {(p < 0.001).mean() / 0.001:.2f} ({(p < 0.001).sum()})",
            flush=True,
        )


def null_traits(
    rng: np.random.Generator, covariates: pd.DataFrame, kind: str, n_traits: int
) -> pd.DataFrame:
    noise = rng.standard_normal if kind == "quantitative" else rng.logistic
    values = noise(size=(len(covariates), n_traits)) + 0.5 * covariates.to_numpy().sum(1)[:, None]
    if CUTS[kind]:
        values = np.digitize(values, np.quantile(values, CUTS[kind]))
    return pd.DataFrame(values, covariates.index).add_prefix("trait")


def batches(kind: str) -> list[tuple[list[str], int]]:
    """Group the tests with the number of p-values that each can afford."""
    analytic = [test.name for test in ANALYTIC if test.score_based or kind != "ordinal"]
    if kind == "quantitative":
        return [(analytic, 50_000), (["goeman"], 3000)]
    quick = [name for name in analytic if name != "lrt"]
    return [(quick, 10_000), (["goeman"] + ["lrt"] * (kind != "ordinal"), 3000)]


def one_trait(
    size: float, kinds: Sequence[str], chosen: Sequence[str], only: Sequence[str]
) -> None:
    """The traits follow age, sex and the genotypes' first principal component."""
    genes = read_genes(GENES).ranges.query("chromosome == '22'")
    layouts = {
        "windows": (DENSE, {"window": 10_000}, 100),
        "genes": (SPARSE, {"genes": genes}, 469),
    }
    for number, (name, (path, sets, n_sets)) in enumerate(layouts.items()):
        if name not in chosen:
            continue
        bed, rng = open_bed(path), np.random.default_rng(number)
        calls = bed.read() - bed.read().mean(axis=0)
        columns = {
            "age": rng.normal(size=len(calls)),
            "sex": rng.integers(2, size=len(calls)),
            "pc1": np.linalg.eigh(calls @ calls.T)[1][:, -1] * len(calls) ** 0.5,
        }
        covariates = pd.DataFrame(columns, pd.Index(bed.iid, name="IID"))
        for kind in kinds:
            declared = {"quantitative": None, "ordinal": "ordinal_traits"}.get(
                kind, "binary_traits"
            )
            for batch, n_rows in batches(kind):
                if not (tests := [test for test in batch if test in only]):
                    continue
                traits = null_traits(rng, covariates, kind, max(1, round(size * n_rows / n_sets)))
                options = sets | ({declared: "*"} if declared else {})
                result = daskgwas.scan_sets(
                    path, traits, covariates=covariates, test=tests, **options
                )
                report(f"{name}, {kind}", result, tests)


def real_sets() -> list[np.ndarray]:
    """Return the (people, variants) calls of each gene and each dense window."""
    sparse, dense = open_bed(SPARSE), open_bed(DENSE)
    calls, positions = sparse.read(), sparse.bp_position
    genes = read_genes(GENES).ranges.query("chromosome == '22'")
    spans = zip(genes["start"], genes["end"], strict=True)
    sets = [calls[:, (start <= positions) & (positions <= end)] for start, end in spans]
    sets += np.split(dense.read(), np.flatnonzero(np.diff(dense.bp_position // 10_000)) + 1, axis=1)
    return [each for each in sets if each.size]


def scan_connectomes(n_regions: int, n_sets: int, n_copies: int = 1) -> Any:
    """Each set's genotypes come from other people, drawn anew, so that the sets are independent.

    Its copies follow it under other names, and so take other permutations.
    """
    rng, pool = np.random.default_rng(n_regions), real_sets()
    correlations, people = real_connectomes()
    chosen = np.isin(np.arange(116), np.linspace(0, 115, n_regions).astype(int))
    first, second = np.triu_indices(116, 1)
    traits = np.arctanh(correlations[:, chosen[first] & chosen[second]])
    drawn = [pool[index] for index in rng.integers(len(pool), size=n_sets)]
    blocks = [each[rng.permutation(len(each))[: len(traits)]] for each in drawn]
    genotypes = pd.DataFrame(np.hstack(blocks)).add_prefix("v")
    owners = np.repeat(np.arange(n_sets), [block.shape[1] for block in blocks])
    names = (n_copies * owners[:, None] + np.arange(n_copies)).ravel()
    sets = pd.DataFrame({"set_id": names, "variant_id": genotypes.columns.repeat(n_copies)})
    covariates = people[["AGE_AT_SCAN", "SEX", "func_mean_fd", "SITE_ID"]]
    return daskgwas.scan_sets(genotypes, traits, covariates=covariates, sets=sets)


def stated_errors(n_sets: int, n_copies: int = 12) -> None:
    """Compare the stated error of log10 p with its spread over permutations, on 153 edges."""
    result = scan_connectomes(18, n_sets, n_copies)
    depths = -np.log10(result["pom_aspu_p"].to_numpy()).reshape(-1, n_copies)
    stated = np.square(result["pom_aspu_log10_se"].to_numpy()).reshape(-1, n_copies)
    for high, low in pairwise((1, 0.5, 0.2, 0.05, 0)):
        p = 10 ** -depths.mean(axis=1)
        if (chosen := (low < p) & (p <= high)).any():
            spread = depths[chosen].var(axis=1, ddof=1).mean() ** 0.5
            print(
                f"p from {high} to {low}: {chosen.sum()} sets, spread {spread:.4f}, "
                f"stated {stated[chosen].mean() ** 0.5:.4f}"
            )


def main() -> None:
    parts = [*CUTS, "153-edges", "6670-edges", "errors"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1, help="multiplies the number of p-values")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    layouts = ["windows", "genes"]
    parser.add_argument("--sets", nargs="+", choices=layouts, default=layouts)
    parser.add_argument(
        "--tests", nargs="+", choices=all_methods("sets"), default=list(all_methods("sets"))
    )
    arguments = parser.parse_args()
    logging.getLogger("daskgwas").setLevel(logging.ERROR)
    if kinds := [part for part in arguments.parts if part in CUTS]:
        one_trait(arguments.size, kinds, arguments.sets, arguments.tests)
    for part, n_regions, n_sets in (("153-edges", 18, 5000), ("6670-edges", 116, 200)):
        if part in arguments.parts:
            result = scan_connectomes(n_regions, round(arguments.size * n_sets))
            report(f"ABIDE, {part}", result, ["pom-aspu"])
    if "errors" in arguments.parts:
        stated_errors(round(arguments.size * 150))


if __name__ == "__main__":
    main()
