"""The paper-size scan beside the floor, the paper's algorithm and plink2 --glm."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy.special import expit
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from benchmarks import common
from daskgwas.stores.traits import TraitStore

SAMPLED_VARIANTS = 40
PLINK_TRAITS = (1, 21)


def plain_pom_residual(calls: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Fit the proportional odds model by Fisher scoring."""
    _, levels, counts = np.unique(calls, return_inverse=True, return_counts=True)
    n_cuts, shares = len(counts) - 1, counts.cumsum()[:-1] / len(calls)
    theta = np.append(np.log(shares / (1 - shares)), np.zeros(covariates.shape[1]))
    design = np.stack(
        [np.column_stack([np.tile(cut, (len(calls), 1)), covariates]) for cut in np.eye(n_cuts)], 1
    )
    rows = np.arange(len(calls))
    for _ in range(6):
        cumulative = expit(design @ theta)
        chances = np.diff(cumulative, axis=1, prepend=0, append=1)
        slopes = design * (cumulative * (1 - cumulative))[..., None]
        slopes = np.diff(slopes, axis=1, prepend=0, append=0)
        information = np.einsum("ijk,ijl->kl", slopes / chances[..., None], slopes)
        score = (slopes[rows, levels] / chances[rows, levels, None]).sum(axis=0)
        theta += np.linalg.solve(information, score)
    padded = np.pad(cumulative, [(0, 0), (1, 1)], constant_values=(0, 1))
    return 1 - padded[rows, levels] - padded[rows, levels + 1]


def paper_algorithm(calls, covariates, traits, rng) -> float:
    """Kim and Pan's procedure for one variant."""

    def spu(vectors: np.ndarray) -> np.ndarray:
        scores = vectors @ traits
        powered, sums = scores, [np.abs(scores).max(axis=1)]
        for _ in range(8):
            sums.append(np.abs(powered.sum(axis=1)))
            powered = powered * scores
        return np.column_stack(sums)

    residual = plain_pom_residual(calls, covariates)
    observed, n_draws = spu(residual[None]), 1000
    while True:
        batches = (rng.permuted(np.tile(residual, (20, 1)), axis=1) for _ in range(n_draws // 20))
        draws = np.vstack([spu(batch) for batch in batches])
        smallest = (1 + (draws >= observed).sum(axis=0)).min() / (n_draws + 1)
        among_draws = rankdata(-draws, "max", axis=0).min(axis=1) / n_draws
        p = (1 + (among_draws <= smallest).sum()) / (n_draws + 1)
        if p >= 5 / n_draws:
            return p
        n_draws *= 10


def fisher_z(study: common.Study) -> np.ndarray:
    return np.arctanh(TraitStore(study.traits).read(slice(None), slice(None)))


def paper_seconds(study: common.Study) -> float:
    """Time a sample of variants on one core, and assume that all the cores would share perfectly.

    So small a sample rarely steps up B, which understates the time.
    """
    table = pd.read_csv(study.covariates, sep="\t")
    covariates = np.column_stack([table["age"] - table["age"].mean(), table["sex"] == "M"])
    rng, traits = np.random.default_rng(0), fisher_z(study)
    with open_bed(study.genotypes) as bed:
        calls = bed.read(np.s_[:, :: common.PAPER_VARIANTS // SAMPLED_VARIANTS], dtype="int8").T
    started = time.perf_counter()
    with threadpool_limits(1):
        for variant in calls:
            paper_algorithm(variant, covariates, traits, rng)
    return (time.perf_counter() - started) / len(calls) * common.PAPER_VARIANTS / common.CORES


def plink_seconds(study: common.Study, folder: Path) -> tuple[float, float]:
    """Project plink2's time, and its output in GB, from the cost of each further trait."""
    table = pd.read_csv(study.covariates, sep="\t").rename(columns={"IID": "#FID"})
    table.insert(1, "IID", table["#FID"])
    table.assign(sex=(table["sex"] == "M") + 0).to_csv(folder / "covar", sep="\t", index=False)
    seconds = []
    for n_traits in PLINK_TRAITS:
        traits = pd.DataFrame(fisher_z(study)[:, :n_traits]).add_prefix("edge")
        table[["#FID", "IID"]].join(traits).to_csv(folder / "pheno", sep="\t", index=False)
        command = ["plink2", "--bfile", study.genotypes.with_suffix(""), "--glm", "hide-covar"]
        command += ["--pheno", folder / "pheno", "--covar", folder / "covar"]
        command += ["--threads", common.CORES, "--out", folder / "plink"]
        seconds.append(common.time_command(*command).wall)
    each = (seconds[1] - seconds[0]) / (PLINK_TRAITS[1] - PLINK_TRAITS[0])
    size = (folder / "plink.edge0.glm.linear").stat().st_size
    return seconds[0] + each * (common.PAPER_TRAITS - 1), size * common.PAPER_TRAITS / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--daspu", action="store_true", help="also time pom-daspu")
    parser.add_argument("--omnibus", action="store_true", help="also time omnibus")
    parser.add_argument("--alone", action="store_true", help="leave out the other programs")
    arguments = parser.parse_args()
    study = common.null_study()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Kernels compile on their first use after an install.
        small = common.null_study(n_variants=3000, n_regions=18)
        common.time_daskgwas("scan", *small.flags, "--out", folder / "warm")
        floor = common.floor_seconds()
        common.print_table_head(floor)
        for test in (
            ["pom-aspu"] + ["pom-daspu"] * arguments.daspu + ["omnibus"] * arguments.omnibus
        ):
            common.print_scan(test, [*study.flags, "--test", test], folder / test, floor)
        if not arguments.alone:
            common.print_row("The paper's algorithm", paper_seconds(study), floor, "projected")
            if shutil.which("plink2"):
                seconds, gigabytes = plink_seconds(study, folder)
                common.print_row(
                    "plink2 --glm", seconds, floor, f"projected, with {gigabytes:.0f} GB of output"
                )


if __name__ == "__main__":
    main()
