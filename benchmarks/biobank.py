"""The biobank scan beside the floor and plink2 --glm.

python -m benchmarks.biobank [pom-aspu] [omnibus] [--people N] [--variants N] [--alone]
"""

import argparse
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import create_bed

from benchmarks import common

N_TRAITS, N_LOCI, N_SITES, N_COMPONENTS = 200, 40, 19, 10
_BATCH = 500
SCANS = {"pom-aspu": ["--allow-relatives"], "omnibus": ["--test", "omnibus", "--mixed-model"]}


@dataclass(frozen=True)
class Biobank(common.Study):
    kinship: Path

    @property
    def keywords(self) -> dict[str, object]:
        return vars(self) | {"allow_relatives": True}


def heavy_tailed_traits(rng: np.random.Generator, n_people: int, n_traits: int = N_TRAITS):
    """Ten factors explain about half of each trait. Factors and noise follow t with 5 df."""
    loadings = rng.normal(0.15, 0.28, (10, n_traits))
    traits = rng.standard_t(5, (n_people, 10)) @ loadings + rng.standard_t(5, (n_people, n_traits))
    return traits / traits.std(axis=0)


def study(n_people: int = 20_000, n_variants: int = 100_000) -> Biobank:
    """A fifth of the people are in pairs of siblings. 40 variants each move ten traits."""
    folder = common.STUDIES / f"biobank-{n_people}x{n_variants}"
    names = ("genotypes.bed", "traits.tsv", "covariates.tsv", "king.kin0")
    made = Biobank(*(folder / name for name in names))
    if made.kinship.exists():
        return made
    folder.mkdir(parents=True, exist_ok=True)
    rng, ids = np.random.default_rng(18), pd.Index([f"p{n}" for n in range(n_people)], name="IID")
    traits, n_pairs = heavy_tailed_traits(rng, n_people), n_people // 10
    traits[n_pairs : 2 * n_pairs] = 0.25 * traits[:n_pairs] + 0.97 * traits[n_pairs : 2 * n_pairs]
    causal = dict(
        zip(
            np.linspace(0, n_variants - 1, N_LOCI).astype(int),
            np.linspace(3.5, 9, N_LOCI),
            strict=True,
        )
    )
    rows = np.arange(n_variants)
    properties = {
        "fid": ids,
        "iid": ids,
        "sid": [f"rs{row + 1}" for row in rows],
        "chromosome": (1 + rows * 22 // n_variants).astype(str),
        "bp_position": 1 + 2000 * rows,
        "allele_1": ["A"] * n_variants,
        "allele_2": ["G"] * n_variants,
    }
    with create_bed(made.genotypes, n_people, n_variants, properties, num_threads=1) as bed:
        for first in range(0, n_variants, _BATCH):
            for row, calls in enumerate(
                _calls(rng, min(_BATCH, n_variants - first), n_people, n_pairs), first
            ):
                if row in causal:
                    effect = causal[row] / np.sqrt(n_people) * rng.choice([-1, 1], 10)
                    moved = rng.choice(N_TRAITS, 10, replace=False)
                    traits[:, moved] += np.outer((calls - calls.mean()) / calls.std(), effect)
                calls[rng.integers(n_people, size=n_people // 200)] = -127
                bed.write(calls)
    covariates = pd.DataFrame(rng.normal(size=(n_people, N_COMPONENTS)), ids).add_prefix("PC")
    covariates["age"], covariates["sex"] = (
        rng.uniform(45, 80, n_people),
        rng.integers(2, size=n_people),
    )
    covariates["site"] = [f"site{n}" for n in rng.integers(N_SITES + 1, size=n_people)]
    covariates.to_csv(made.covariates, sep="\t", float_format="%.5g")
    traits += np.outer(covariates["age"] / 30, rng.normal(size=N_TRAITS))
    pd.DataFrame(traits, ids).add_prefix("trait").to_csv(made.traits, sep="\t", float_format="%.6g")
    pairs = {"#IID1": ids[:n_pairs], "IID2": ids[n_pairs : 2 * n_pairs], "KINSHIP": 0.25}
    pd.DataFrame(pairs).to_csv(made.kinship, sep="\t", index=False)
    return made


def _calls(rng: np.random.Generator, n_variants: int, n_people: int, n_pairs: int) -> np.ndarray:
    """MAF is log-uniform from 0.011 to 0.5. A sibling shares each allele half the time."""
    limits = (2**16 * np.exp(rng.uniform(np.log(0.011), np.log(0.5), n_variants))).astype(np.uint16)
    random = rng.bit_generator.random_raw(n_variants * n_people // 2).view(np.uint16)
    alleles = random.reshape(2, n_variants, n_people) < limits[:, None]
    shared = rng.integers(2, size=(2, n_variants, n_pairs), dtype=bool)
    np.copyto(alleles[:, :, n_pairs : 2 * n_pairs], alleles[:, :, :n_pairs], where=shared)
    return alleles[0].view(np.int8) + alleles[1].view(np.int8)


def plink_seconds(made: Biobank, folder: Path, n_variants: int) -> float:
    """Project plink2's time for every trait from the first few hundred variants."""
    for name in ("traits", "covariates"):
        table = pd.read_csv(getattr(made, name), sep="\t")
        table.insert(0, "#FID", table["IID"])
        table.to_csv(folder / name, sep="\t", index=False)
    command = ["plink2", "--bfile", made.genotypes.with_suffix(""), "--glm", "hide-covar"]
    command += ["--pheno", folder / "traits", "--covar", folder / "covariates"]
    command += ["--threads", common.CORES, "--out", folder / "plink", "--from", "rs1", "--to"]
    few, more = (common.time_command(*command, f"rs{count}").wall for count in (50, 450))
    return few + (more - few) / 400 * (n_variants - 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", default=list(SCANS))
    parser.add_argument("--people", type=int, default=20_000)
    parser.add_argument("--variants", type=int, default=100_000)
    parser.add_argument("--alone", action="store_true", help="leave out plink2")
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    arguments = parser.parse_args()
    made = study(arguments.people, arguments.variants)
    floor = common.floor_seconds(arguments.people, arguments.variants, N_TRAITS)
    common.print_table_head(floor)
    with tempfile.TemporaryDirectory() as name:
        for scan in arguments.scans:
            out = (arguments.out or Path(name)) / f"{scan}.zarr"
            common.print_scan(scan, [*made.flags, *SCANS[scan]], out, floor)
        if shutil.which("plink2") and not arguments.alone:
            seconds = plink_seconds(made, Path(name), arguments.variants)
            common.print_row("plink2 --glm", seconds, floor, "projected")


if __name__ == "__main__":
    main()
