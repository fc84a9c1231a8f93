"""Time scans of 20,000 null genes of 30 variants in 134 people, with default options.

`ssu` with one trait is compared with scans of single variants, and `pom-aspu` with the floor.
`pom-aspu` is timed on a sample of the genes and scaled up. `--genes 20000` times them all.
`--strong` instead scans 4 Mb of real genes against 91 real edges, two of them with large effects.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed

import daskgwas
from benchmarks import common, real_traits
from benchmarks.set_calibration import GENES, SPARSE
from daskgwas.io.genes import read_genes
from daskgwas.simulation.genotypes import variant_table
from daskgwas.simulation.traits import sample_ids

N_GENES, GENE_SIZE = 20_000, 30


def write_genes(folder: Path, n_genes: int) -> Path:
    """List the first genes."""
    variants = variant_table(N_GENES * GENE_SIZE)
    gene = np.arange(len(variants)) // GENE_SIZE
    table = pd.DataFrame({"set_id": gene, "variant_id": variants["variant_id"]})
    table[gene < n_genes].to_csv(folder / f"genes-{n_genes}.tsv", sep="\t", index=False)
    return folder / f"genes-{n_genes}.tsv"


def time_ssu(folder: Path) -> None:
    study = common.null_study(n_variants=N_GENES * GENE_SIZE, n_regions=18)
    people = pd.Index(sample_ids(common.PAPER_SAMPLES), name="IID")
    trait = pd.Series(np.random.default_rng(4).normal(size=len(people)), people, name="trait")
    trait.to_csv(folder / "trait.tsv", sep="\t")
    flags = common.Study(study.genotypes, folder / "trait.tsv", study.covariates).flags
    flags += ["--out", str(folder / "result"), "--force"]
    genes = write_genes(folder, N_GENES)
    sets = common.time_daskgwas("scan-sets", *flags, "--sets", genes, "--test", "ssu")
    print(f"scan-sets --test ssu: {sets.wall:.1f} s, {sets.cpu:.1f} s of CPU")
    for test in ("pom-aspu", "ssu"):
        single = common.time_daskgwas("scan", *flags, "--test", test)
        print(
            f"  {sets.wall / single.wall:.2f} times scan --test {test} "
            f"({sets.cpu / single.cpu:.2f} by CPU; the target is at most 3)"
        )


def time_aspu(folder: Path, n_regions: int, n_genes: int) -> None:
    study = common.null_study(n_variants=N_GENES * GENE_SIZE, n_regions=n_regions)
    flags = [*study.flags, "--out", folder / "result", "--force"]
    # A scan of one gene measures the work that does not grow with the genes.
    fixed, timing = (
        common.time_daskgwas("scan-sets", *flags, "--sets", write_genes(folder, count))
        for count in (1, n_genes)
    )
    growth, floor = (N_GENES - 1) / (n_genes - 1), common.floor_seconds()
    wall = fixed.wall + growth * (timing.wall - fixed.wall)
    cpu = fixed.cpu + growth * (timing.cpu - fixed.cpu)
    estimate = daskgwas.check(**vars(study), sets=write_genes(folder, N_GENES)).core_hours
    print(
        f"pom-aspu, {n_regions * (n_regions - 1) // 2:,} edges, from {n_genes:,} genes: "
        f"{wall:,.0f} s, {wall / floor:,.0f} times the floor of {floor:.1f} s; "
        f"{cpu / 3600:.2f} core-hours, and check estimates {estimate:.2f}; {timing.peak_mb:.0f} MB"
    )


def time_strong_genes() -> None:
    real, bed = real_traits.edges(14), open_bed(SPARSE)
    genes = read_genes(GENES).ranges.query("chromosome == '22' and 30e6 <= start and end < 34e6")
    inside = [(g.start <= bed.bp_position) & (bed.bp_position <= g.end) for g in genes.itertuples()]
    values, ids = real.values.copy(), pd.Index(bed.iid[: len(real.values)], name="IID")
    largest = sorted(inside, key=np.count_nonzero)[-2:]
    for variants, edges, effect in zip(
        largest, (np.s_[:15], np.s_[15:30]), (0.8, 1.5), strict=True
    ):
        calls = np.nan_to_num(bed.read(np.s_[: len(ids), variants]))
        values[:, edges] += effect * np.outer(
            calls[:, calls.std(axis=0).argmax()], values[:, edges].std(axis=0)
        )
    inputs = {
        "covariates": real.people[real.covariates].set_axis(ids),
        "genes": genes,
        "workers": 1,
    }
    started = time.process_time()
    found = daskgwas.scan_sets(SPARSE, pd.DataFrame(values, ids).add_prefix("edge"), **inputs)
    seconds, floor = time.process_time() - started, common.floor_seconds(threads=1)
    columns = ["set_id", "n_variants", "pom_aspu_p", "pom_aspu_log10_se", "pom_aspu_null"]
    print(found[columns].to_dataframe().nsmallest(4, "pom_aspu_p").to_string(index=False))
    print(f"{len(genes)} genes: {seconds:.0f} s of CPU, {seconds / floor:.1f} times the floor")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genes", type=int, default=1500, help="timed against 153 edges")
    parser.add_argument("--wide-genes", type=int, default=60, help="timed against 6,670 edges")
    parser.add_argument("--strong", action="store_true")
    arguments = parser.parse_args()
    if arguments.strong:
        time_strong_genes()
        return
    with tempfile.TemporaryDirectory() as folder:
        time_ssu(Path(folder))
        for n_regions, n_genes in ((18, arguments.genes), (116, arguments.wide_genes)):
            if n_genes > 1:
                time_aspu(Path(folder), n_regions, n_genes)


if __name__ == "__main__":
    main()
