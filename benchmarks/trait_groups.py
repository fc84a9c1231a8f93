"""Seven networks with their 21 pairs: their cost, and their level and power on real edges.

`speed` times the paper-size scan with and without them. `level` scans ABIDE's edges with
motion and site. Its first variant moves one network's edges, and the others are null.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import daskgwas
from benchmarks import common, real_traits
from daskgwas.simulation.traits import region_table
from daskgwas.study.connectomes.edges import edge_table

N_NETWORKS, PLANTED = 7, "2"


def network_pairs() -> pd.DataFrame:
    """Cut the regions into runs of equal length, which stand for the networks."""
    n_regions = common.PAPER_REGIONS
    edges = edge_table(region_table(n_regions), "correlation")
    a, b = (
        (1 + edges[end] * N_NETWORKS // n_regions).astype(str) for end in ("region_a", "region_b")
    )
    return pd.DataFrame({"trait": edges["name"], "group": a.where(a == b, a + "--" + b)})


def speed(folder: Path, test: str) -> None:
    network_pairs().to_csv(folder / "groups.tsv", sep="\t", index=False)
    flags, floor = [*common.null_study().flags, "--test", test], common.floor_seconds()
    common.print_table_head(floor)
    whole = common.print_scan(test, flags, folder / "whole", floor)
    flags += ["--trait-groups", str(folder / "groups.tsv")]
    grouped = common.print_scan("with 28 groups", flags, folder / "grouped", floor)
    print(
        f"Groups take {grouped.wall / whole.wall:.2f} times as long, and "
        f"{grouped.cpu / whole.cpu:.2f} times the CPU. The target is at most 3."
    )


def level(folder: Path, test: str, n_variants: int, n_networks: int) -> None:
    n_regions, groups = -(-common.PAPER_REGIONS * n_networks // N_NETWORKS), network_pairs()
    groups = groups[groups["group"].str[-1].astype(int) <= n_networks]
    rng, real = np.random.default_rng(0), real_traits.edges(n_regions)
    groups = groups.assign(trait=edge_table(region_table(n_regions), "correlation")["name"].values)
    frequencies = np.append(0.4, rng.uniform(0.05, 0.5, n_variants - 1))
    calls = rng.binomial(2, frequencies, (len(real.values), n_variants)).astype(np.int8)
    planted = (groups["group"] == PLANTED).to_numpy()
    effects = np.outer(calls[:, 0], 0.45 * real.values.std(axis=0) * planted)
    inputs = replace(real, values=real.values + effects).scan_inputs(calls, folder)
    inputs |= {"test": test, "allow_relatives": True, "workers": 1}
    daskgwas.scan(**inputs, out=folder / "result", trait_groups=groups)

    prefix, rows = test.replace("-", "_"), {}
    for name in groups["group"].unique():
        found = daskgwas.open_result(folder / "result", group=name)
        p = found[f"{prefix}_p"].to_numpy()
        null = p[1:][np.isfinite(p[1:])]
        rows[name] = {"planted p": p[0], "λ": chi2.isf(np.median(null), 1) / chi2.median(1)}
        rows[name] |= {alpha: np.mean(null <= alpha) / alpha for alpha in (1e-2, 1e-3, 1e-4)}
        rows[name]["bounds"] = int(found[f"{prefix}_bound"].sum())
    table = pd.DataFrame(rows).T
    print("Rejections are over their expected number.", table.to_string(), sep="\n")
    print(table.drop(columns="planted p").agg(["min", "mean", "max"]).round(3))

    for name in (PLANTED, "1--2"):
        traits = groups.loc[groups["group"] == name, "trait"].tolist()
        alone = daskgwas.scan(**inputs, trait_columns=traits, seed=1)
        group = daskgwas.open_result(folder / "result", group=name)
        small = (alone[f"{prefix}_p"] < 0.01) | (group[f"{prefix}_p"] < 0.01)
        gaps = np.abs(alone[f"{prefix}_neglog10p"] - group[f"{prefix}_neglog10p"])[small]
        errors = np.hypot(alone[f"{prefix}_log10_se"], group[f"{prefix}_log10_se"])[small]
        share = float((gaps <= 2 * errors).mean())
        print(
            f"{name} against its own scan with another seed: {share:.1%} "
            f"of {len(gaps):,} p-values below 0.01 agree within two errors."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "level"])
    parser.add_argument("--test", default="pom-aspu")
    parser.add_argument("--variants", type=int, default=50_000, help="for level")
    parser.add_argument("--networks", type=int, default=N_NETWORKS, help="level takes the first")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.what == "speed":
            speed(Path(folder), arguments.test)
        else:
            level(Path(folder), arguments.test, arguments.variants, arguments.networks)


if __name__ == "__main__":
    main()
