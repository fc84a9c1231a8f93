"""Write a small connectome study with one planted locus."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.simulation import genotypes, traits
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

PLANTED_NETWORK = "default"

# Rough MNI coordinates of four parts of each network, in the right hemisphere.
_HUBS = {
    "visual": [(12, -90, 4), (34, -82, 8), (24, -66, -10), (14, -76, 28)],
    "motor": [(40, -22, 56), (56, -10, 30), (10, -26, 66), (50, -22, 10)],
    "attention": [(26, -60, 54), (28, -4, 56), (40, -40, 48), (50, -62, -4)],
    "salience": [(38, 16, 2), (8, 18, 38), (58, -32, 32), (30, 46, 26)],
    "control": [(44, 28, 28), (48, -52, 46), (36, 54, 4), (60, -46, -12)],
    "default": [(9, 52, 6), (9, -54, 28), (48, -64, 30), (58, -12, -18)],
}


@dataclass(frozen=True)
class ExampleStudy:
    genotypes: Path
    traits: Path
    covariates: Path
    genes: Path
    planted_variant: str

    @property
    def inputs(self) -> dict[str, Path]:
        """The keywords that `scan` takes."""
        return {"genotypes": self.genotypes, "traits": self.traits, "covariates": self.covariates}


def write_example(
    folder: Path,
    n_samples: int = 200,
    n_variants: int = 60_000,
    n_regions: int = 48,
    effect: float = 0.4,
    seed: int = 0,
) -> ExampleStudy:
    """Write PLINK files, a trait store and covariates. The locus acts on one network's edges."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    people = traits.covariates(rng, n_samples)
    calls = np.vstack(list(genotypes.linked_batches(rng, n_variants, n_samples)))
    common = np.flatnonzero(calls.mean(axis=1) > 0.5)
    causal = common[len(common) * 2 // 5]
    regions = example_regions(n_regions)
    correlations = traits.connectomes(rng, regions, people["age"].to_numpy())
    edges = traits.edges_within(regions, PLANTED_NETWORK)
    study = ExampleStudy(
        genotypes.write_plink(folder / "genotypes", [calls], list(people.index)),
        folder / "connectomes.zarr",
        folder / "covariates.tsv",
        folder / "genes.tsv",
        f"snp{causal + 1}",
    )
    write_trait_store(
        study.traits,
        traits.plant(correlations, calls[causal].astype(float), edges, effect).astype(np.float32),
        people.index.to_frame(name="person"),
        edge_table(regions, "correlation"),
        regions,
        provenance={"simulated": True},
    )
    people.to_csv(study.covariates, sep="\t")
    _genes(rng, n_variants).to_csv(study.genes, sep="\t", index=False)
    return study


def example_regions(n_regions: int) -> pd.DataFrame:
    """Return a table of regions whose networks are spread over the brain as real ones are."""
    regions = traits.region_table(n_regions)
    for row, place in regions.groupby("network").cumcount().items():
        lap, hub = divmod(place // 2, 4)
        x, y, z = np.array(_HUBS[regions.at[row, "network"]][hub]) * 0.9**lap
        regions.loc[row, ["x", "y", "z"]] = np.round([x if place % 2 else -x, y, z], 1)
    return regions


def _genes(rng: np.random.Generator, n_variants: int) -> pd.DataFrame:
    """Invent a few genes around each block of variants."""
    blocks = genotypes.variant_table(n_variants)[:: genotypes.BLOCK]
    genes = blocks.loc[blocks.index.repeat(5)]
    steps = np.tile(np.arange(-2, 3), len(blocks)) * 100_000 + rng.integers(0, 60_000, len(genes))
    start = (genes["position"] + steps).clip(lower=1)
    names = [f"GENE{number + 1}" for number in range(len(genes))]
    end = start + rng.integers(10_000, 90_000, len(genes))
    return genes[["chromosome"]].assign(start=start, end=end, name=names)
