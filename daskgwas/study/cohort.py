"""The people, covariates and traits that a scan analyses."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.findings import Findings


class TraitSource(Protocol):
    @property
    def origins(self) -> list[dict[str, Any]]:
        """How the values of each store among the inputs were made."""

    @property
    def large_stores(self) -> dict[Path, int]:
        """If workers are to read the traits: their stores, each with the time of its last change.

        Empty for traits that are in memory, or are read sooner than a cluster starts.
        """

    def read(self, start: int, stop: int) -> Floats:
        """Read a range of the cohort's traits as float64 (samples, traits), NaN where missing."""


@dataclass(frozen=True)
class Cohort:
    """A study after matching and exclusions. Samples are in the order of the genotypes.

    Attributes
    ----------
    genotype_rows
        Each sample's row in the genotypes' sample table, ascending.
    design
        (samples, columns), of full rank and complete, with the intercept first.
    groups
        Each sample's group under --permute-within, numbered from 0, or None.
    trait_table
        A row for each trait: `name`, `kind` (as in `TraitTile`), `n_observed`, and `region_a` and
        `region_b`, which are rows of `regions`, or -1 for a trait that is not an edge.
        Binary traits are coded 0 and 1, and ordinal ones by numbers in their order.
    regions
        For a connectome: `name`, and `network`, `x`, `y` and `z` where known.
    fingerprint
        A hash of all the above and of the traits' values.
    n_complete_samples, within_one
        How many people have every trait, and whether all values lie strictly between -1 and 1.
    """

    sample_ids: list[str]
    genotype_rows: Integers
    design: Floats
    design_names: list[str]
    groups: Integers | None
    trait_table: pd.DataFrame
    traits: TraitSource
    regions: pd.DataFrame | None
    findings: Findings
    fingerprint: str
    n_complete_samples: int = 0
    within_one: bool = False
