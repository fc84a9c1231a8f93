"""Which traits each group of --trait-groups holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.tables.reading import read_table
from daskgwas.options.trait_groups import GROUP_KINDS
from daskgwas.study.cohort import Cohort
from daskgwas.study.column_lists import ColumnIndex
from daskgwas.study.wording import counted

# Each group's places among the traits, ascending, by its name.
TraitGroups = dict[str, Integers]

MOST_GROUPS = 2000


def find_trait_groups(sources: Sequence[Any], cohort: Cohort, findings: Findings) -> TraitGroups:
    """Join the groups of each kind or table, in the order given."""
    groups: TraitGroups = {}
    for source in sources:
        is_kind = isinstance(source, str) and source in GROUP_KINDS
        found = (_of_atlas if is_kind else _of_table)(source, cohort, findings)
        for name, traits in found.items():
            if not np.array_equal(groups.setdefault(name, traits), traits):
                raise InputError(
                    f"--trait-groups gives two different groups the name {name!r}. Rename one."
                )
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"--trait-groups makes {len(groups):,} groups, and a scan takes at most "
            f"{MOST_GROUPS:,}. For single traits, use daskgwas export --trait."
        )
    if groups:
        sizes = sorted({len(traits) for traits in groups.values()})
        span = f"{sizes[0]:,} to " * (len(sizes) > 1) + counted(sizes[-1], "trait")
        text = f"Also testing {counted(len(groups), 'group')} of {span}: {examples(groups)}."
        findings.note("traits", text)
    return groups


def both_ways(names: Sequence[str]) -> ColumnIndex:
    """Find names as a column list does, and an edge or a pair of networks from either end."""
    return ColumnIndex(names, aliases={"--".join(name.split("--")[::-1]): name for name in names})


def _of_atlas(kind: str, cohort: Cohort, findings: Findings) -> TraitGroups:
    edges = cohort.trait_table.reset_index(drop=True).query("region_a >= 0")
    if cohort.regions is None or edges.empty:
        raise InputError(
            f"--trait-groups {kind} needs the edges of a store from import-connectomes. For other "
            "traits, give a table with the columns trait and group."
        )
    places, ends = edges.index.to_numpy(), edges[["region_a", "region_b"]].to_numpy()
    if kind == "regions":
        names = cohort.regions["name"].to_numpy()
        return {names[region]: places[(ends == region).any(axis=1)] for region in np.unique(ends)}

    labels = cohort.regions.get("network", pd.Series("", cohort.regions.index))
    codes, networks = pd.factorize(labels.mask(labels == ""))
    if (loose := codes[ends] < 0).any() and not loose.all():
        outside = cohort.regions["name"].to_numpy()[np.unique(ends[loose])]
        findings.note("traits", f"Regions with no network are in no group: {examples(outside)}.")
    pairs = pd.DataFrame(np.sort(codes[ends], axis=1), places, ["a", "b"]).query("a >= 0")
    found = pairs.groupby(["a", "b"]).groups
    groups = {networks[a]: np.asarray(traits) for (a, b), traits in found.items() if a == b}
    if kind == "network-pairs":
        between = ((a, b, traits) for (a, b), traits in found.items() if a != b)
        groups |= {f"{networks[a]}--{networks[b]}": np.asarray(traits) for a, b, traits in between}
    if not groups:
        lack = "no edge lies within a network" if len(networks) else "the regions have no networks"
        raise InputError(
            f"--trait-groups {kind} makes no group, as {lack}. Give import-connectomes an "
            "--atlas with a network column, or give a table with the columns trait and group."
        )
    return groups


def _of_table(source: Any, cohort: Cohort, findings: Findings) -> TraitGroups:
    table = read_table(source, header=True, name="the table of --trait-groups")
    rows = pd.DataFrame({column: table.text(column) for column in ("trait", "group")})
    if len(blank := np.flatnonzero(rows["group"] == "")):
        findings.note(
            "traits", f"{table.source}: skipped {counted(len(blank), 'row')} with no group."
        )
    rows = rows.drop(index=blank)
    names = cohort.trait_table["name"].tolist()
    index, place = both_ways(names), {name: place for place, name in enumerate(names)}
    found = {entry: [place[name] for name in index.matching(entry)] for entry in set(rows["trait"])}
    groups = {
        str(name): np.unique([trait for entry in entries for trait in found[entry]]).astype(int)
        for name, entries in rows.groupby("group", sort=False)["trait"]
    }
    absent = [entry or "''" for entry in rows["trait"].unique() if not found[entry]]
    empty = [name for name, traits in groups.items() if not len(traits)]
    if len(empty) == len(groups):
        raise InputError(
            f"{table.source} puts none of the scan's traits in a group. It names "
            f"{examples(absent) or 'none'}, and the traits are {examples(names)}."
        )
    if absent:
        lost = f" That leaves out {counted(len(empty), 'group')}: {examples(empty)}." * bool(empty)
        findings.warn(
            "traits",
            f"{table.source} names {counted(len(absent), 'trait')} that the scan lacks: "
            f"{examples(absent)}.{lost}",
        )
    return {name: traits for name, traits in groups.items() if len(traits)}
