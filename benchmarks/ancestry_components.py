"""--pcs on four continents of 1000 Genomes, beside plink2 --pca, and with traits that follow them.

python -m benchmarks.ancestry_components
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import daskgwas
from benchmarks.common import DATA

WORLD = DATA / "1000g" / "world_thinned.bed"
N_TRAITS, TESTS = 20, ("pom-aspu", "manova")


def inflation(traits: pd.DataFrame, **options) -> str:
    result = daskgwas.scan(
        WORLD, traits, test=TESTS, max_draws=10_000, refine=0, workers=1, **options
    )
    p_values = (result[f"{test.replace('-', '_')}_p"] for test in TESTS)
    factors = [chi2.isf(np.nanmedian(p), 1) / chi2.isf(0.5, 1) for p in p_values]
    return ", ".join(
        f"{factor:.3f} for {test}" for factor, test in zip(factors, TESTS, strict=True)
    )


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    theirs = pd.read_csv(WORLD.with_suffix(".eigenvec"), sep="\t", index_col="IID")
    noise = pd.DataFrame(rng.normal(size=(len(theirs), N_TRAITS)), theirs.index).add_prefix("t")
    daskgwas.scan(WORLD, noise, folder / "all", test="average", pcs=10)
    daskgwas.export(folder / "all", folder / "pcs.tsv", format="pcs")
    ours = pd.read_csv(folder / "pcs.tsv", sep="\t", index_col="IID").loc[theirs.index]
    inside = np.square(np.linalg.qr(ours)[0].T @ theirs.filter(like="PC").to_numpy()).sum(axis=0)
    print("Share of each of plink2's components that ours span:", inside.round(3))

    panel = pd.read_csv(DATA / "1000g" / "phase3_samples.panel", sep=r"\s+", index_col=0)
    traits = noise[noise.index.isin(panel.index)].copy()
    for level, deviation in (("super_pop", 0.5), ("pop", 0.1)):
        groups = pd.factorize(panel.loc[traits.index, level])[0]
        traits += rng.normal(0, deviation, (groups.max() + 1, N_TRAITS))[groups]
    print("λ without components:", inflation(traits))
    print("λ with --pcs 10:", inflation(traits, pcs=10))
    print("λ with plink2's ten:", inflation(traits, covariates=WORLD.with_suffix(".eigenvec")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
