"""Scans whose small p-values must be resolved, as multiples of the paper-size floor.

python -m benchmarks.refine_speed [real] [planted] [mouse] [null] [--out DIR]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import daskgwas
from benchmarks import common
from daskgwas.nulls.candidates import promised_error
from daskgwas.reporting.scan_summary import scan_summary
from daskgwas.simulation import genotypes, traits
from daskgwas.stores.result import ResultStore
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

_N_LOCI = 10
_LIPIDS = "HDL,LDL,TotCholesterol,Triglycerides"


def planted_study(real: bool = False) -> common.Study:
    """Return the paper-size study with ten loci of 30 variants, on 3, 30 or 300 edges each.

    With `real`, the edges, ages and sexes are those of 134 people of ABIDE.
    """
    name = "planted-real" if real else "planted"
    study = common.Study(*(common.STUDIES / f"{name}.{end}" for end in ("bed", "zarr", "tsv")))
    if study.traits.exists():
        return study
    rng, n_samples = np.random.default_rng(4), common.PAPER_SAMPLES
    people = pd.read_csv(common.null_study().covariates, sep="\t", index_col=0)
    regions = traits.region_table(common.PAPER_REGIONS)
    edges = traits.connectomes(rng, regions, people["age"].to_numpy())
    if real:
        edges, known = (each[:n_samples] for each in common.real_connectomes())
        people = known[["AGE_AT_SCAN", "SEX"]].set_axis(people.index)
    people.to_csv(study.covariates, sep="\t")
    calls = np.vstack(list(genotypes.linked_batches(rng, common.PAPER_VARIANTS, n_samples)))
    owners = rng.permutation(common.PAPER_TRAITS)
    for locus, strength in enumerate(np.linspace(0, 1, _N_LOCI)):
        causal = rng.binomial(2, rng.uniform(0.15, 0.5), n_samples)
        # Its neighbours differ from it in up to a tenth of the people.
        differs = rng.random((30, n_samples)) < np.linspace(0, 0.1, 30)[:, None]
        first = 30 * (1000 + 1800 * locus)
        calls[first : first + 30] = np.where(differs, rng.permutation(causal), causal)
        n_edges, weakest, strongest = [(3, 0.62, 0.95), (30, 0.38, 0.52), (300, 0.21, 0.29)][
            locus % 3
        ]
        affected = (owners >= 600 * locus) & (owners < 600 * locus + n_edges)
        edges = traits.plant(edges, causal, affected, weakest + strength * (strongest - weakest))
    genotypes.write_plink(study.genotypes.with_suffix(""), [calls], list(people.index))
    observations, table = people.index.to_frame(name="person"), edge_table(regions, "correlation")
    write_trait_store(study.traits, edges.astype(np.float32), observations, table, regions)
    return study


def mouse_flags() -> list[str]:
    folder = common.DATA / "mouse-hs"
    files = (folder / name for name in ("mouse_hs1940.bed", "traits.tsv", "covariates.tsv"))
    columns = ["--trait-columns", _LIPIDS, "--covariate-columns", "sex"]
    return [*common.Study(*files).flags, *columns, "--allow-relatives"]


def describe(result: Path) -> str:
    names = ["neglog10p", "log10_se", "bound", "null"]
    table = daskgwas.open_result(result)[[f"pom_aspu_{name}" for name in names]].to_dataframe()
    table = table.set_axis(names, axis=1).dropna()
    table["precise"] = table["log10_se"] <= promised_error(table["neglog10p"].to_numpy())
    groups = table.groupby(["null", "bound", "precise"])
    counts = groups["neglog10p"].agg(["size", "min", "max"]).round(1).to_string()
    return f"{scan_summary(ResultStore(result))}\n{counts}"


def main() -> None:
    scans = {
        "real": lambda: planted_study(real=True).flags,
        "planted": lambda: planted_study().flags,
        "mouse": mouse_flags,
        "null": lambda: common.null_study().flags,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", help=f"Any of {', '.join(scans)}. Default: all.")
    parser.add_argument("--out", type=Path, help="Keep the results in this folder.")
    parser.add_argument("--workers", type=int, default=common.CORES)
    arguments = parser.parse_args()
    floor = common.floor_seconds(threads=arguments.workers)
    print(f"The floor is {floor:.1f} s on {arguments.workers} cores.")
    with tempfile.TemporaryDirectory() as temporary:
        for name in arguments.scans or scans:
            out = (arguments.out or Path(temporary)) / f"{name}.zarr"
            flags = [*scans[name](), "--out", out, "--force", "--workers", arguments.workers]
            timing = common.time_daskgwas("scan", *flags)
            print(
                f"\n{name}: {timing.wall:.0f} s, {timing.wall / floor:.1f} times the floor "
                f"({timing.cpu:.0f} core-seconds)"
            )
            stages = common.stage_seconds(out).items()
            print(", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in stages if seconds > 1))
            print(describe(out))


if __name__ == "__main__":
    main()
