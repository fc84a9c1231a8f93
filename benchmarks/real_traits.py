"""Real traits with their covariates, for benchmarks that pair them with simulated genotypes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DATA, real_connectomes
from daskgwas.simulation import traits as simulated
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

_IMAGING_COVARIATES = ["AGE_AT_SCAN", "SEX", "func_mean_fd", "SITE_ID"]
_SUBCORTICAL = "Thalamus-Proper Caudate Putamen Pallidum Hippocampus Amygdala Accumbens-area"


@dataclass(frozen=True)
class RealTraits:
    """Traits, a table of the same people, and the columns of it to adjust for.

    For a connectome the traits are Fisher's z, and `regions` is (edges, 2).
    """

    values: np.ndarray
    people: pd.DataFrame
    covariates: list[str]
    regions: np.ndarray | None = None

    @property
    def patterns(self) -> dict[str, str]:
        """Columns of `people` whose associations with the traits serve as real shapes of effect."""
        if "SITE_ID" in self.people:
            return {"sex": "SEX", "age": "AGE_AT_SCAN", "diagnosis": "DX_GROUP"}
        return {"sex": "sex", "age": "age_days"}

    @property
    def design(self) -> np.ndarray:
        columns = pd.get_dummies(self.people[self.covariates], drop_first=True).to_numpy(float)
        return np.column_stack([np.ones(len(columns)), columns])

    def scan_inputs(self, calls: np.ndarray, folder: Path) -> dict:
        """Pair the traits with (people, variants) calls. A connectome's store goes in `folder`."""
        people = pd.Index(simulated.sample_ids(len(calls)), name="IID")
        traits = pd.DataFrame(self.values, people).add_prefix("trait")
        if self.regions is not None:
            regions = simulated.region_table(self.regions.max() + 1)
            traits, observations = folder / "edges.zarr", people.to_frame(name="person")
            edges = edge_table(regions, "correlation")
            write_trait_store(traits, np.tanh(self.values), observations, edges, regions)
        return {
            "genotypes": pd.DataFrame(calls, people).add_prefix("snp"),
            "traits": traits,
            "covariates": pd.DataFrame(self.design[:, 1:], people).add_prefix("covariate"),
        }


def freesurfer() -> RealTraits:
    """68 cortical thicknesses and 14 subcortical volumes."""
    names = ("lh.aparc_table_thickness", "rh.aparc_table_thickness", "aseg_table")
    files = [DATA / "abide-freesurfer" / f"{name}.tsv" for name in names]
    table = pd.concat([pd.read_csv(file, sep="\t", index_col=0) for file in files], axis=1)
    volumes = [f"{side}-{name}" for side in ("Left", "Right") for name in _SUBCORTICAL.split()]
    table = table[[*table.filter(regex="(?<!MeanThickness)_thickness"), *volumes]]
    table = table[(table > 0).all(axis=1)]
    people = pd.read_csv(DATA / "abide-aal116" / "phenotypes_all.csv", index_col="SUB_ID")
    people = people.loc[table.index.str[-5:].astype(int)]
    known = people[_IMAGING_COVARIATES].notna().all(axis=1).to_numpy()
    return RealTraits(table.to_numpy()[known], people[known], _IMAGING_COVARIATES)


def mice() -> RealTraits:
    """22 traits, with their missing values."""
    table, people = (
        pd.read_csv(DATA / "mouse-hs" / f"{name}.tsv", sep="\t", index_col=[0, 1])
        for name in ("traits", "covariates")
    )
    known = (people["age_days"].notna() & table.notna().any(axis=1)).to_numpy()
    return RealTraits(table.to_numpy()[known], people[known], ["sex", "age_days", "season"])


def edges(n_regions: int) -> RealTraits:
    """All the edges among the first regions of the AAL atlas."""
    correlations, people = real_connectomes()
    regions = np.column_stack(np.triu_indices(116, 1))
    kept = regions[:, 1] < n_regions
    return RealTraits(np.arctanh(correlations[:, kept]), people, _IMAGING_COVARIATES, regions[kept])


STUDIES = {
    "freesurfer": freesurfer,
    "mice": mice,
    "edges-153": lambda: edges(18),
    "edges-6670": lambda: edges(116),
}
