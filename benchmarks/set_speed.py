"""Time scans of 20,000 null genes of 30 variants in 134 people, with default options.

`ssu` with one trait is compared with scans of single variants, and `pom-aspu` with the floor.
A gene's cost under `pom-aspu` grows as 1/p, so a plain sample would miss most of it. The genes
with p above 0.1 are timed in the command, and the rarer ones by strata of p.
`--genes 20000` and `--wide-genes 20000` time the whole command instead.
`--strong` instead scans 4 Mb of real genes against 91 real edges, two of them with large effects.
"""

import argparse
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from bed_reader import open_bed

import daskgwas
from benchmarks import common, real_traits
from benchmarks.set_calibration import GENES, SPARSE
from daskgwas.io.genes import read_genes
from daskgwas.methods.analysis import Analysis
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.sets.chains import moving_null
from daskgwas.nulls.sets.draws import SetDraws, SetNull
from daskgwas.nulls.sets.exceedances import sequential_p_value
from daskgwas.nulls.splitting.runs import LIGHT, split
from daskgwas.nulls.splitting.tail_rounds import resolve
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.options.methods import MethodOptions
from daskgwas.options.sets import SetMethodOptions
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.simulation.genotypes import variant_table
from daskgwas.simulation.traits import sample_ids
from daskgwas.statistics.set_powers import SET_POWERS

N_GENES, GENE_SIZE = 20_000, 30
# The genes timed in each decade of p from 0.1 down. The last stands for all that are smaller.
RARE_GENES = (9, 4, 2, 1)


def write_genes(folder: Path, chosen: Iterable[int]) -> Path:
    variants = variant_table(N_GENES * GENE_SIZE)
    gene = np.arange(len(variants)) // GENE_SIZE
    table = pd.DataFrame({"set_id": gene, "variant_id": variants["variant_id"]})
    table[np.isin(gene, list(chosen))].to_csv(folder / "genes.tsv", sep="\t", index=False)
    return folder / "genes.tsv"


def time_ssu(folder: Path) -> None:
    study = common.null_study(n_variants=N_GENES * GENE_SIZE, n_regions=18)
    people = pd.Index(sample_ids(common.PAPER_SAMPLES), name="IID")
    trait = pd.Series(np.random.default_rng(4).normal(size=len(people)), people, name="trait")
    trait.to_csv(folder / "trait.tsv", sep="\t")
    flags = common.Study(study.genotypes, folder / "trait.tsv", study.covariates).flags
    flags += ["--out", str(folder / "result"), "--force"]
    genes = write_genes(folder, range(N_GENES))
    sets = common.time_daskgwas("scan-sets", *flags, "--sets", genes, "--test", "ssu")
    print(f"scan-sets --test ssu: {sets.wall:.1f} s, {sets.cpu:.1f} s of CPU")
    for test in ("pom-aspu", "ssu"):
        single = common.time_daskgwas("scan", *flags, "--test", test)
        print(
            f"  {sets.wall / single.wall:.2f} times scan --test {test} "
            f"({sets.cpu / single.cpu:.2f} by CPU; the target is at most 3)"
        )


def gene_draws(study: common.Study) -> Iterator[SetDraws]:
    """Yield each gene's draws, as the scan makes them."""
    covariates = pd.get_dummies(
        pd.read_csv(study.covariates, sep="\t", index_col=0), drop_first=True
    )
    basis = orthonormal_basis(covariates.assign(one=1).to_numpy(float)[:, ::-1])
    values = zarr.open_array(study.traits / "values")[:].astype(float)
    tile = TraitTile(values, np.full(values.shape[1], "correlation"), basis)
    analysis, bed = Analysis.in_memory(tile, MethodOptions()), open_bed(study.genotypes)
    null = SetNull.of_traits(np.hstack(analysis.panels("pom")[0].tiles), basis, SET_POWERS)
    for first in range(0, bed.sid_count, GENE_SIZE):
        calls = Genotypes(bed.read(np.s_[:, first : first + GENE_SIZE]).T)
        residuals = analysis.block(calls).residuals("pom")
        yield SetDraws(null, residuals.unit, residuals.norm)


def time_rare_gene(draws: SetDraws, p: float, rng: np.random.Generator) -> tuple[float, float]:
    """Observe the null draw that is nearest to `p`. Return the p-value found, and its CPU time."""
    pool = draws.draw(rng, int(min(10 / p, 30_000) / 31**2) + 1, 31)
    depths = summarise(pool, np.zeros(pool.shape[1], dtype=int)).p_values(pool).neglog10p
    draws.observed = pool[np.abs(depths + np.log10(p)).argmin()]
    observed, options, started = draws.observed[None], SetMethodOptions(), time.process_time()
    result = sequential_p_value(draws, rng, options.min_draws, options.most_draws, give_up=True)
    found, null = result.found, moving_null(draws)
    if result.shortfall > 1:
        curve = resolve(lambda _: [split(null, observed, rng, light=LIGHT)], observed)
        found = curve.p_values(observed)
    return 10 ** -found.neglog10p[0], time.process_time() - started


def rare_seconds(study: common.Study) -> Iterator[float]:
    """Yield the CPU time that each decade of p takes in a scan of all the genes."""
    genes, rng = gene_draws(study), np.random.default_rng(5)
    time_rare_gene(next(genes), 0.1, rng)  # loads the kernels
    for decade, count in enumerate(RARE_GENES, 1):
        targets = 10 ** -(decade + (np.arange(count) + 0.5) / count)
        p, seconds = np.transpose([time_rare_gene(next(genes), each, rng) for each in targets])
        # A null p-value has the density p in log p.
        shares = p * np.log(10) if decade < len(RARE_GENES) else 10.0**-decade
        yield N_GENES * float(np.mean(shares * seconds))


def time_aspu(folder: Path, n_regions: int, n_genes: int) -> None:
    study = common.null_study(n_variants=N_GENES * GENE_SIZE, n_regions=n_regions)
    out, floor = folder / "result", common.floor_seconds(threads=1)

    def scan(genes: Iterable[int], *more: object) -> common.Timing:
        flags = [*study.flags, "--out", out, "--force", *more]
        return common.time_daskgwas("scan-sets", *flags, "--sets", write_genes(folder, genes))

    print(f"pom-aspu, {n_regions * (n_regions - 1) // 2:,} edges; the floor takes {floor:.1f} s")
    if n_genes == N_GENES:
        seconds = [scan(range(N_GENES)).cpu]
    else:
        # Another seed's few draws pick the genes, so that the choice does not favour lucky ones.
        few = "--min-draws", 400, "--max-draws", 400, "--refine", 0
        scan(range(n_genes), "--workers", 1, "--seed", 1, *few)
        usual = np.flatnonzero(daskgwas.open_result(out)["pom_aspu_p"] > 0.1)
        # A scan of one gene measures the work that does not grow with the genes.
        fixed, timed = (scan(genes, "--workers", 1).cpu for genes in (usual[:1], usual))
        with one_blas_thread():
            rare = list(rare_seconds(study))
        seconds = [fixed + (timed - fixed) * 0.9 * N_GENES / (len(usual) - 1), *rare]
        print("  floors by decade of p:", ", ".join(f"{each / floor:.1f}" for each in seconds))
    estimate = daskgwas.check(**vars(study), sets=write_genes(folder, range(N_GENES))).core_hours
    print(
        f"  {sum(seconds) / floor:,.0f} times the floor; {sum(seconds) / 3600:.2f} core-hours, "
        f"and check estimates {estimate:.2f}"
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
    parser.add_argument("--wide-genes", type=int, default=200, help="timed against 6,670 edges")
    parser.add_argument("--no-ssu", action="store_true")
    parser.add_argument("--strong", action="store_true")
    arguments = parser.parse_args()
    if arguments.strong:
        time_strong_genes()
        return
    with tempfile.TemporaryDirectory() as folder:
        if not arguments.no_ssu:
            time_ssu(Path(folder))
        for n_regions, n_genes in ((18, arguments.genes), (116, arguments.wide_genes)):
            if n_genes > 1:
                time_aspu(Path(folder), n_regions, n_genes)


if __name__ == "__main__":
    main()
