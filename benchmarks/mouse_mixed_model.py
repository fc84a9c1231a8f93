"""--mixed-model on the heterogeneous-stock mice, beside GEMMA with one chromosome left out.

python -m benchmarks.mouse_mixed_model [FOLDER FOR THE RESULTS]

GEMMA's results are kept with the simulated studies, and used again if they are there.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import daskgwas
from benchmarks.common import DATA, STUDIES, time_daskgwas

MICE = DATA / "mouse-hs"
LOCI = {"HDL": "rs13476237", "ALP": "rs4224852", "CD8": "rs3665150"}
REGIONS = {"Apoa2": ("1", 171.7e6), "Alpl": ("4", 137.2e6), "MHC": ("17", 34.3e6)}
INPUTS = (
    *("--genotypes", MICE / "mouse_hs1940.bed", "--traits", MICE / "traits.tsv"),
    *("--covariates", MICE / "covariates.tsv", "--covariate-columns", "sex"),
    *("--mixed-model", "--workers", 1),
)


def gemma_p_values(folder: Path, trait: str) -> pd.Series:
    paths = folder.glob(f"{trait}-*.assoc.txt")
    return pd.concat(pd.read_csv(path, sep="\t", index_col="rs")["p_wald"] for path in paths)


def gemma_seconds(folder: Path, name: str) -> float:
    """Return the processor time of all 19 chromosomes, from the logs."""
    logs = (path.read_text() for path in folder.glob(f"{name}-*.log.txt"))
    minutes = [float(re.search(r"total computation time = (\S+)", log)[1]) for log in logs]
    return 19 * 60 * np.mean(minutes)


def run_gemma(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    prefix = MICE / "mouse_hs1940"
    variants = pd.read_csv(f"{prefix}.bim", sep=r"\s+", header=None, usecols=[0, 1])
    order = pd.read_csv(f"{prefix}.fam", sep=r"\s+", header=None)[1]
    traits, people = (
        pd.read_csv(MICE / f"{name}.tsv", sep="\t", index_col=1).reindex(order)
        for name in ("traits", "covariates")
    )
    plain = {"sep": " ", "header": False, "index": False, "na_rep": "NA"}
    traits[list(LOCI)].assign(everyone=1).to_csv(folder / "traits", **plain)
    sex = pd.factorize(people["sex"])[0]
    pd.DataFrame({"one": 1, "sex": np.where(sex < 0, np.nan, sex)}).to_csv(folder / "sex", **plain)

    def run(chosen: pd.Series, *arguments: object) -> None:
        variants[1][chosen].to_csv(folder / "variants", **plain)
        files = ("-bfile", prefix, "-p", folder / "traits", "-snps", folder / "variants")
        command = ("gemma", "-silence", *files, "-outdir", folder, *arguments)
        subprocess.run(list(map(str, command)), check=True, capture_output=True)

    for chromosome in dict.fromkeys([1, 4, 17, *variants[0]]):
        if not all((folder / f"{trait}-{chromosome}.log.txt").exists() for trait in LOCI):
            run(variants[0] != chromosome, "-n", 4, "-gk", 2, "-o", f"others-{chromosome}")
            matrix = folder / f"others-{chromosome}.sXX.txt"
            for number, trait in enumerate(LOCI, 1):
                model = ("-k", matrix, "-c", folder / "sex", "-lmm", 1, "-n", number)
                run(variants[0] == chromosome, *model, "-o", f"{trait}-{chromosome}")
            matrix.unlink()


def compare(folder: Path, gemma: Path) -> None:
    print(f"GEMMA's matrices: {gemma_seconds(gemma, 'others'):.0f} CPU s")
    for trait, variant in LOCI.items():
        out = folder / trait
        tests = ("--test", "manova", "--trait-columns", trait)
        timing = time_daskgwas("scan", *INPUTS, *tests, "--out", out)
        result = daskgwas.open_result(out)
        ours = pd.Series(result["manova_neglog10p"].values, result["variant_id"].values)
        both = pd.concat([ours, -np.log10(gemma_p_values(gemma, trait))], axis=1).dropna()
        statistics = chi2.isf(10.0 ** -both.loc[variant], 1)
        effect = daskgwas.effects(result, variants=[variant])
        print(
            f"{trait}: r {both.corr().iloc[0, 1]:.3f} over {len(both):,} variants; at {variant} "
            f"χ² {statistics[0]:.0f} (effects: {effect['z'].values.item() ** 2:.0f}) against "
            f"{statistics[1]:.0f}; "
            f"{timing.cpu:.0f} CPU s against {gemma_seconds(gemma, trait):.0f}",
            flush=True,
        )


def all_traits(folder: Path) -> None:
    timing = time_daskgwas("scan", *INPUTS, "--out", folder / "all")
    loci = daskgwas.loci(folder / "all", merge=True).sort_values("neglog10p", ascending=False)
    print(f"All 22 traits by pom-aspu: {timing.cpu:.0f} CPU s, {len(loci)} loci")
    for name, (chromosome, position) in REGIONS.items():
        near = (loci["chromosome"] == chromosome) & ((loci["position"] - position).abs() < 5e6)
        rank = int(np.argmax(near.to_numpy())) if near.any() else None
        print(name, "absent" if rank is None else f"is locus {rank + 1}: p {loci['p'].iloc[rank]}")


if __name__ == "__main__":
    run_gemma(STUDIES / "gemma-mice")
    with tempfile.TemporaryDirectory() as temporary:
        results = Path(sys.argv[1] if len(sys.argv) > 1 else temporary)
        compare(results, STUDIES / "gemma-mice")
        all_traits(results)
