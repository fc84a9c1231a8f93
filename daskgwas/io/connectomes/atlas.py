"""Atlas tables: the names, networks and coordinates of regions."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.connectomes.array_files import as_texts, read_variables
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.table import Table

BACKGROUND = ("background", "none", "unknown", "???")

_NAMES = ("name", "label", "roi name", "roi_name", "region", "region_name", "roi", "node", "labels")
_CODES = ("index", "number", "code", "id", "roi label", "roi_id", "label", "roi", "value")
_AXES = (("x", "y", "z"), ("r", "a", "s"), ("x.mni", "y.mni", "z.mni"), ("mni_x", "mni_y", "mni_z"))
_NETWORK_WORDS = ("network", "community", "yeo", "module")


@dataclass(frozen=True)
class Atlas:
    """Regions in order, without the background.

    Attributes
    ----------
    regions
        `name`, which is unique, and those of `network`, `x`, `y` and `z` that are known.
    spellings
        Each column by which a file may label the regions.
    """

    source: str
    regions: pd.DataFrame
    spellings: list[list[str]]

    def __len__(self) -> int:
        return len(self.regions)


def read_atlas(
    sources: Sequence[Any], network_column: str | None, findings: Findings
) -> Atlas | None:
    """Read tables of one atlas. Later tables supply what earlier ones lack."""
    tables = [_table(source) for source in sources]
    if network_column and not any(table.find(network_column) for table in tables):
        if not tables:
            raise InputError("--network-column names a column of --atlas. Give that table too.")
        tables[0].position(network_column)
    atlas = None
    for table in tables:
        another = _atlas(table, network_column, findings)
        atlas = another if atlas is None else _merge(atlas, another, findings)
    return atlas


def numbered_repeats(names: Sequence[str]) -> list[str]:
    """Make names unique by numbering those that repeat."""
    totals, seen = Counter(names), Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(f"{name}#{seen[name]}" if totals[name] > 1 else name)
    return unique


def _table(source: Any) -> Table:
    """Return the table, with the usual names for its columns where the file has none."""
    suffix = Path(source).suffix.lower() if is_path(source) else ""
    if suffix == ".mat":
        return read_table(_matlab_cells(Path(source)), name=source)
    table = read_table(source, name="the atlas")
    known = (*_NAMES, *_CODES, *(axes[0] for axes in _AXES))
    if not is_path(source) or (table.has_header and table.find(*known)):
        return table
    if table.has_header and len(table.columns) > 1:
        raise InputError(
            f"{source} has no column of region names among {examples(table.columns, 8)}. "
            "Call that column 'name'."
        )
    table = read_table(source, header=False)
    frame = table.frame()
    numeric = [_is_numeric(table, column) for column in table.columns]
    if suffix == ".node" and len(numeric) >= 5:  # BrainNet Viewer: colour is a group's number
        names = ["x", "y", "z", "network", "size", "name"]
    elif numeric == [True] * 3:
        names = ["x", "y", "z"]
    else:
        names = ["index", "name"] if numeric[0] else ["name"]
    names = names[: len(numeric)]
    return read_table(frame.iloc[:, : len(names)].set_axis(names, axis=1), name=source)


def _matlab_cells(path: Path) -> pd.DataFrame:
    """Read DPABI's cell array of name, number and centre."""
    for cells in read_variables(path).values():
        if cells.dtype == object and cells.ndim == 2:
            cells = cells.T if len(cells) == 1 else cells
            columns = {"name": as_texts(cells[:, 0])}
            if cells.shape[1] > 1:
                columns["index"] = as_texts(cells[:, 1])
            frame = pd.DataFrame(columns)
            if cells.shape[1] > 2:
                centres = [cell.ravel() if cell.size == 3 else [np.nan] * 3 for cell in cells[:, 2]]
                frame[["x", "y", "z"]] = np.array(centres, dtype=float)
            return frame
    raise InputError(f"{path} has no cell array of region names. Give a table instead.")


def _is_numeric(table: Table, column: str) -> bool:
    return bool(pd.to_numeric(pd.Series(table.text(column)), errors="coerce").notna().all())


def _atlas(table: Table, network_column: str | None, findings: Findings) -> Atlas:
    found = [column for name in (*_NAMES, *_CODES) if (column := table.find(name))]
    codes = [column for column in found if _is_numeric(table, column)]
    texts = [column for column in found if column not in codes]
    numbers = np.arange(1, len(table) + 1).astype(str)
    names = table.text((texts + codes)[0]) if found else numbers
    unnamed = (names == "") | (names == "-")
    regions = pd.DataFrame({"name": np.where(unnamed, numbers, names)}, dtype=object)
    if network := _network_column(table, network_column, findings):
        regions["network"] = table.text(network)
    for axes in _AXES:
        if all(table.find(axis) for axis in axes):
            regions[["x", "y", "z"]] = table.numbers(axes)
            break
    background = regions["name"].str.lower().isin(BACKGROUND).to_numpy(copy=True)
    background[1:] = False
    background[0] |= bool(unnamed[0] and codes and table.text(codes[0])[0] == "0")
    if background[0]:
        findings.note("traits", f"{table.source}: the first row is the background, not a region.")
    regions = regions[~background].reset_index(drop=True)
    if regions["name"].duplicated().any():
        repeated = examples(regions["name"][regions["name"].duplicated()].unique())
        findings.note("traits", f"{table.source}: numbered the names that repeat: {repeated}.")
    regions["name"] = numbered_repeats(list(regions["name"]))
    others = [c for c in table.columns if c not in found and not _is_numeric(table, c)]
    spellings = [list(table.text(column)[~background]) for column in (*codes, *texts, *others)]
    unique = [spelling for spelling in spellings if len(set(spelling)) == len(spelling)]
    return Atlas(table.source, regions, [list(regions["name"]), *unique])


def _network_column(table: Table, chosen: str | None, findings: Findings) -> str | None:
    if chosen:
        return table.find(chosen)
    found = [c for c in table.columns if any(word in c.lower() for word in _NETWORK_WORDS)]
    found.sort(key=lambda column: column.lower() != "network")
    if len(found) > 1:
        findings.note(
            "traits",
            f"Networks come from the column {found[0]}. --network-column chooses another: "
            f"{examples(found[1:])}.",
        )
    return found[0] if found else None


def _merge(first: Atlas, second: Atlas, findings: Findings) -> Atlas:
    if len(first) != len(second):
        raise InputError(
            f"{first.source} has {len(first):,} regions and {second.source} has {len(second):,}. "
            "Give tables of one atlas."
        )
    order = list(range(len(first)))
    pairs = ((ours, theirs) for ours in first.spellings for theirs in second.spellings)
    for ours, theirs in pairs:
        if set(ours) == set(theirs):
            order = list(pd.Index(theirs).get_indexer(ours))
            break
    else:
        findings.warn(
            "traits",
            f"{first.source} and {second.source} name the regions differently, and are joined row "
            f"by row: {first.regions['name'][0]} is taken to be {second.regions['name'][0]}.",
        )
    added = second.regions.iloc[order].drop(columns=first.regions.columns, errors="ignore")
    spellings = [[spelling[row] for row in order] for spelling in second.spellings]
    regions = first.regions.join(added.reset_index(drop=True))
    return Atlas(first.source, regions, first.spellings + spellings)
