from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import daskgwas
from daskgwas.simulation import genotypes

N_VARIANTS, HIT = 600, 200
# Of one allele on the traits t0 to t5.
EFFECTS = np.array([0.6, -0.6, 0, 0, 0, 0.0])
FEW_DRAWS = {"max_draws": 1000, "refine": 0, "workers": 1}


@dataclass(frozen=True)
class Site:
    """`calls` is (variants, people), and `variants` the columns of a .bim."""

    calls: np.ndarray
    variants: pd.DataFrame
    traits: pd.DataFrame
    covariates: pd.DataFrame
    effects = EFFECTS
    hit = f"snp{HIT + 1}"

    def files(self, folder: Path) -> dict:
        folder.mkdir(exist_ok=True)
        bed = genotypes.write_plink(folder / "g", [self.calls], list(self.traits.index))
        self.variants.to_csv(bed.with_suffix(".bim"), sep="\t", header=False, index=False)
        self.traits.to_csv(folder / "traits.tsv", sep="\t")
        self.covariates.to_csv(folder / "covariates.tsv", sep="\t")
        return {
            # Twenty blocks of LD are too few to tell kinship by.
            "allow_relatives": True,
            "genotypes": bed,
            "traits": folder / "traits.tsv",
            "covariates": folder / "covariates.tsv",
        }

    def scan(self, folder: Path, **options) -> Path:
        daskgwas.scan(out=folder / "result", **self.files(folder) | FEW_DRAWS | options)
        return folder / "result"

    def scores(self, folder: Path, **options) -> Path:
        daskgwas.export(self.scan(folder, **options), folder / "scores", format="scores", workers=1)
        return folder / "scores"

    def take(self, rows) -> "Site":
        return replace(self, calls=self.calls[rows], variants=self.variants.iloc[rows])

    def disguised(self) -> "Site":
        """The same data, with alleles swapped, strands flipped, and everything reordered."""
        rng, variants, calls = np.random.default_rng(9), self.variants.copy(), self.calls.copy()
        swapped, flipped = rng.random((2, len(calls))) < 0.5
        swapped[variants["id"] == self.hit] = True
        calls[swapped] = 2 - calls[swapped]
        variants.loc[swapped, ["effect", "other"]] = variants.loc[
            swapped, ["other", "effect"]
        ].to_numpy()
        for column in ("effect", "other"):
            variants.loc[flipped, column] = variants[column].map(
                dict(zip("ACGT", "TGCA", strict=True))
            )
        changed = replace(self, calls=calls, variants=variants, traits=self.traits.iloc[:, ::-1])
        return changed.take(rng.permutation(len(calls)))


@pytest.fixture(scope="session")
def sites():
    """Three cohorts with one planted variant. Every tenth variant is A/T."""
    rng, sizes = np.random.default_rng(0), [300, 240, 160]
    calls = genotypes.linked_calls(rng, N_VARIANTS, sum(sizes), lowest_maf=0.2)
    people = pd.Index([f"person{number:03}" for number in range(sum(sizes))], name="IID")
    age = rng.normal(50, 10, len(people))
    values = (
        rng.normal(size=(len(people), 6)) + rng.normal(size=(len(people), 1)) + 0.02 * age[:, None]
    )
    traits = pd.DataFrame(10 * (values + np.outer(calls[HIT], EFFECTS)), people).add_prefix("t")
    variants = genotypes.variant_table(N_VARIANTS).rename(columns={"variant_id": "id"})
    variants = variants.assign(cm=0, effect="A", other="G")[
        ["chromosome", "id", "cm", "position", "effect", "other"]
    ]
    variants.loc[3::10, "other"] = "T"
    covariates = pd.DataFrame({"age": age}, people)
    parts = np.split(np.arange(len(people)), np.cumsum(sizes)[:-1])
    return [Site(calls[:, own], variants, traits.iloc[own], covariates.iloc[own]) for own in parts]


@pytest.fixture(scope="session")
def stores(sites, tmp_path_factory):
    """The last site lacks the first 100 variants and the trait t5. Results lie beside them."""
    folder = tmp_path_factory.mktemp("sites")
    last = replace(sites[2].take(np.arange(100, N_VARIANTS)), traits=sites[2].traits.iloc[:, :5])
    return [
        site.scores(folder / name) for site, name in zip([*sites[:2], last], "abc", strict=True)
    ]


@pytest.fixture(scope="session")
def combined(stores, tmp_path_factory):
    out = tmp_path_factory.mktemp("meta") / "result"
    daskgwas.meta(stores, out, test="pom-aspu,manova", workers=1)
    return out
