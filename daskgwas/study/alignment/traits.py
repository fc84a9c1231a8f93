"""Match traits between cohorts, and refuse cohorts that cannot be compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.study.wording import counted

# Regions of one name whose coordinates differ by more, in the median, are of different atlases.
_FURTHEST_MM = 15.0


@dataclass(frozen=True)
class CohortOutline:
    """What must agree between cohorts. The tables are those of a `Cohort`."""

    name: str
    build: str | None
    chr_set: int
    scale: str
    trait_table: pd.DataFrame
    regions: pd.DataFrame | None
    measure: str = ""


@dataclass(frozen=True)
class TraitMatches:
    """Every trait of any cohort, in an order that none of them decides.

    Attributes
    ----------
    trait_table, regions
        Each trait as the first cohort that has it describes it.
    columns
        (traits, cohorts): its place among each cohort's traits, or -1.
    """

    trait_table: pd.DataFrame
    regions: pd.DataFrame | None
    columns: Integers


def match_traits(cohorts: Sequence[CohortOutline], findings: Findings) -> TraitMatches:
    """Match traits by name, and edges by their two regions in either order."""
    _require_one("genome builds", {c.name: c.build for c in cohorts}, "Lift the genotypes over")
    species = {cohort.name: f"{cohort.chr_set} autosomes" for cohort in cohorts}
    _require_one("chromosomes (--chr-set)", species, "Choose one --chr-set")
    _require_one("scalings (--scale)", {c.name: c.scale for c in cohorts}, "Choose one --scale")
    _require_one("connectivity", {c.name: c.measure for c in cohorts}, "Import with one --measure")
    regions = _one_atlas([cohort for cohort in cohorts if cohort.regions is not None])
    own_keys = [trait_keys(cohort.trait_table, cohort.regions) for cohort in cohorts]
    tables = [
        _in_atlas(cohort, regions).set_axis(keys)
        for cohort, keys in zip(cohorts, own_keys, strict=True)
    ]
    table = pd.concat(tables)
    table = table[~table.index.duplicated()].sort_index()
    columns = np.column_stack([keys.get_indexer(table.index) for keys in own_keys])
    if not (columns >= 0).all(axis=1).any():
        listed = "; ".join(f"{c.name} has {examples(c.trait_table['name'], 3)}" for c in cohorts)
        raise InputError(f"No trait is in every cohort: {listed}. Give a trait one name in all.")
    for cohort, own in zip(cohorts, columns.T, strict=True):
        if (own < 0).any():
            lacked = f"{counted(int((own < 0).sum()), 'trait')} of {len(own):,}"
            findings.warn(
                "traits", f"{cohort.name} lacks {lacked}: {examples(table['name'][own < 0])}."
            )
    return TraitMatches(table.reset_index(drop=True), regions, columns)


def trait_keys(traits: pd.DataFrame, regions: pd.DataFrame | None) -> pd.Index:
    """Name each trait so that the order of an edge's two regions makes no difference."""
    ends = [name.split("--") for name in traits["name"]]
    if regions is not None:
        names = regions["name"].to_numpy(object)
        for place in np.flatnonzero(traits["region_a"] >= 0).tolist():
            ends[place] = list(
                names[[traits["region_a"].iat[place], traits["region_b"].iat[place]]]
            )
    keys = pd.Index(["--".join(sorted(pair) if len(pair) == 2 else pair) for pair in ends], object)
    # A table that has both A--B and B--A holds directed connections.
    return keys if keys.is_unique else pd.Index(traits["name"], object)


def _require_one(what: str, values: Mapping[str, str | None], remedy: str) -> None:
    known = {value: name for name, value in values.items() if value}
    if len(known) > 1:
        listed = ", ".join(f"{name} has {value}" for value, name in known.items())
        raise InputError(f"The cohorts have different {what}: {listed}. {remedy}, and scan again.")


def _one_atlas(cohorts: Sequence[CohortOutline]) -> pd.DataFrame | None:
    """Atlases of different sizes often share names, so all the regions must agree."""
    atlases = [(c.name, c.regions.set_index("name")) for c in cohorts if c.regions is not None]
    for name, atlas in atlases[1:]:
        first_name, first = atlases[0]
        cause = None
        if len(unshared := first.index.symmetric_difference(atlas.index)):
            sizes = f"{len(first):,} and {len(atlas):,}"
            cause = f"of their {sizes} regions, only one has {examples(unshared)}"
        else:
            shifts = first.reindex(columns=list("xyz")) - atlas.reindex(columns=list("xyz"))
            distances = np.sqrt((shifts.dropna() ** 2).sum(axis=1))
            if len(distances) and distances.median() > _FURTHEST_MM:
                cause = f"regions of one name lie {distances.median():.0f} mm apart"
        if cause:
            raise InputError(
                f"{first_name} and {name} have different atlases: {cause}. Import every cohort's "
                "connectomes with one atlas, and choose among its regions with --brain-regions."
            )
    return cohorts[0].regions if cohorts else None


def _in_atlas(cohort: CohortOutline, regions: pd.DataFrame | None) -> pd.DataFrame:
    """Return a cohort's traits, with their regions as rows of `regions`."""
    if cohort.regions is None or regions is None:
        return cohort.trait_table
    rows = np.append(pd.Index(regions["name"]).get_indexer(cohort.regions["name"]), -1)
    ends = np.sort(rows[cohort.trait_table[["region_a", "region_b"]].to_numpy()], axis=1)
    return cohort.trait_table.assign(region_a=ends[:, 0], region_b=ends[:, 1])
