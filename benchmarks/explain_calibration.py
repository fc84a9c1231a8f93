"""How often `explain` calls anything significant for a null variant, on real connectomes.

ABIDE's people are paired with those of 1000 Genomes, and adjusted for age, sex and site.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed

from benchmarks.common import DATA
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.least_squares import least_squares
from daskgwas.nulls.max_t import corrected_p, permute_variant
from daskgwas.reporting.explaining.networks import Connectome
from daskgwas.study.connectomes.edges import edge_table

N_VARIANTS, N_PERMUTATIONS = 300, 199


def atlas() -> Any:
    columns = ["x", "y", "z", "network", "size", "name"]
    regions = pd.read_csv(DATA / "annotation" / "Node_AAL116.node", sep="\t", names=columns)
    study: Any = SimpleNamespace(regions=regions, trait_table=edge_table(regions, "correlation"))
    return Connectome.of(study)


def main() -> None:
    edges = np.arctanh(np.load(DATA / "abide-aal116" / "correlations.npz")["r"].astype(float))
    people = pd.read_csv(DATA / "abide-aal116" / "covariates.tsv", sep="\t")
    covariates = pd.get_dummies(people[["AGE_AT_SCAN", "SEX", "SITE_ID"]], dtype=float)
    basis = orthonormal_basis(np.column_stack([np.ones(len(people)), covariates]))
    with open_bed(DATA / "1000g" / "eur_chr22.bed") as bed:
        step = bed.sid_count // N_VARIANTS
        calls = bed.read(np.s_[: len(people), ::step], dtype=float).T[:N_VARIANTS]

    connectome, effects, smallest = atlas(), least_squares(calls, edges, basis), []
    rows = zip(calls, effects.z, effects.neglog10p, strict=True)
    for number, (dosages, z, neglog10p) in enumerate(rows):
        seed = np.random.SeedSequence(number)
        null = permute_variant(dosages, [edges], basis, connectome.membership, N_PERMUTATIONS, seed)
        p = corrected_p(neglog10p, null.strongest)
        groups = connectome.summaries(z, p <= 0.05, null)
        smallest.append([p.min(), *(table["p_corrected"].min() for table in groups)])
    table = pd.DataFrame(smallest, columns=["any edge", "any region", "any network pair"])
    print(f"Share of {N_VARIANTS} null variants with a corrected p at or below each level")
    print(pd.DataFrame({level: (table <= level).mean() for level in (0.05, 0.2, 0.5)}).round(3))


if __name__ == "__main__":
    main()
