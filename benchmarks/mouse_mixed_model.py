"""--mixed-model on the heterogeneous-stock mice, beside GEMMA with one chromosome left out.

python -m benchmarks.mouse_mixed_model [FOLDER FOR THE RESULTS]

GEMMA's results and time are kept with the simulated studies, and used again if they are there.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import daskgwas
from benchmarks.common import DATA, STUDIES, time_command, time_daskgwas

MICE = DATA / "mouse-hs"
LOCI = {"HDL": "rs13476237", "ALP": "rs4224852", "CD8": "rs3665150"}
REGIONS = {"Apoa2": ("1", 171.7e6), "Alpl": ("4", 137.2e6), "MHC": ("17", 34.3e6)}
INPUTS = (
    *("--genotypes", MICE / "mouse_hs1940.bed", "--traits", MICE / "traits.tsv"),
    *("--covariates", MICE / "covariates.tsv", "--covariate-columns", "sex"),
    *("--mixed-model", "--workers", 1),
)


def gemma(folder: Path) -> tuple[dict[str, pd.Series], dict[str, float]]:
    """Return each trait's Wald p-values, and the CPU seconds of the matrices and of each trait."""
    if not (folder / "seconds.json").exists():
        (folder / "seconds.json").write_text(json.dumps(_run_gemma(folder)))
    found = {
        trait: pd.concat(
            pd.read_csv(path, sep="\t", index_col="rs")["p_wald"]
            for path in folder.glob(f"{trait}-*.assoc.txt")
        )
        for trait in LOCI
    }
    return found, json.loads((folder / "seconds.json").read_text())


def _run_gemma(folder: Path) -> dict[str, float]:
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
    command = ("gemma", "-silence", "-bfile", prefix, "-p", folder / "traits", "-outdir", folder)
    command += ("-snps", folder / "variants")
    seconds = dict.fromkeys(["matrices", *LOCI], 0.0)
    for chromosome in variants[0].unique():
        variants[1][variants[0] != chromosome].to_csv(folder / "variants", **plain)
        seconds["matrices"] += time_command(*command, "-n", 4, "-gk", 2, "-o", "others").cpu
        variants[1][variants[0] == chromosome].to_csv(folder / "variants", **plain)
        model = ("-k", folder / "others.sXX.txt", "-c", folder / "sex", "-lmm", 1)
        for number, trait in enumerate(LOCI, 1):
            output = ("-o", f"{trait}-{chromosome}")
            seconds[trait] += time_command(*command, *model, "-n", number, *output).cpu
    return seconds


def main(folder: Path) -> None:
    (STUDIES / "gemma-mice").mkdir(parents=True, exist_ok=True)
    theirs, seconds = gemma(STUDIES / "gemma-mice")
    print(f"GEMMA's matrices: {seconds['matrices']:.0f} CPU s")
    for trait, variant in LOCI.items():
        out = folder / trait
        tests = ("--test", "manova", "--trait-columns", trait)
        timing = time_daskgwas("scan", *INPUTS, *tests, "--out", out)
        result = daskgwas.open_result(out)
        ours = pd.Series(result["manova_neglog10p"].values, result["variant_id"].values)
        both = pd.concat([ours, -np.log10(theirs[trait])], axis=1).dropna()
        statistics = chi2.isf(10.0 ** -both.loc[variant], 1)
        effect = daskgwas.effects(result, variants=[variant])
        print(
            f"{trait}: r {both.corr().iloc[0, 1]:.3f} over {len(both):,} variants; at {variant} "
            f"χ² {statistics[0]:.0f} (effects: {effect['z'].values.item() ** 2:.0f}) against "
            f"{statistics[1]:.0f}; {timing.cpu:.0f} CPU s against {seconds[trait]:.0f}",
            flush=True,
        )
    timing = time_daskgwas("scan", *INPUTS, "--out", folder / "all")
    loci = daskgwas.loci(folder / "all", merge=True).sort_values("neglog10p", ascending=False)
    print(f"All 22 traits by pom-aspu: {timing.cpu:.0f} CPU s, {len(loci)} loci")
    for name, (chromosome, position) in REGIONS.items():
        near = (loci["chromosome"] == chromosome) & ((loci["position"] - position).abs() < 5e6)
        rank = int(np.argmax(near.to_numpy())) if near.any() else None
        print(name, "absent" if rank is None else f"is locus {rank + 1}: p {loci['p'].iloc[rank]}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else temporary))
