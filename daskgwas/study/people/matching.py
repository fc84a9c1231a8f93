"""Find the column of IDs in a table, and match its rows to the genotyped people."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers, Texts
from daskgwas.errors import InputError, examples
from daskgwas.io.tables.cells import is_number
from daskgwas.io.tables.column_names import FAMILY, person_rank, simplified
from daskgwas.io.tables.table import Table
from daskgwas.io.tables.text_files import tidy
from daskgwas.study.people.id_rules import InputRules

_COLUMNS_TRIED = 40
_WITHDRAWN = re.compile(r"-\d+")


@dataclass(frozen=True)
class People:
    """Those to whom inputs are matched. `keys` are their IDs after the user's rules."""

    ids: Texts
    families: Texts
    keys: Texts
    label: str = "the genotypes"

    @classmethod
    def genotyped(cls, samples: pd.DataFrame, rules: InputRules) -> "People":
        ids = np.array([tidy(name) for name in samples["iid"]], dtype=object)
        return cls(ids, samples["fid"].to_numpy(object), rules.keys(ids))

    @cached_property
    def rows_by_key(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, key in enumerate(self.keys):
            rows[key].append(row)
        rows.pop("", None)
        return dict(rows)

    @cached_property
    def names(self) -> list[str]:
        """Each person's ID, with the family in front where several people share the ID."""
        counts = Counter(self.ids)
        return [
            f"{family}_{name}" if family and counts[name] > 1 else name
            for family, name in zip(self.families, self.ids, strict=True)
        ]

    @property
    def withdrawn(self) -> Booleans:
        return np.array([_WITHDRAWN.fullmatch(name) is not None for name in self.ids], dtype=bool)

    @property
    def are_numbered(self) -> bool:
        """Whether the IDs are only positions, as for genotypes given as an array."""
        return all(name == str(row) for row, name in enumerate(self.ids))

    def overlap(self, keys: Texts) -> int:
        return len(self.rows_by_key.keys() & set(keys))


@dataclass(frozen=True)
class Match:
    """`people` is the person of each row, or -1. `ambiguous` people share a row's ID."""

    people: Integers
    ambiguous: Integers
    used_families: bool


def match_rows(keys: Texts, families: Texts, known: People) -> Match:
    """Match on the ID alone where it is unique on both sides, and otherwise on the family too."""
    have_families = any(families) and any(known.families)
    families_of_key = Counter(key for key, _ in set(zip(keys, families, strict=True)))
    people = np.full(len(keys), -1)
    ambiguous: set[int] = set()
    used_families = False
    for row, (key, family) in enumerate(zip(keys, families, strict=True)):
        found = known.rows_by_key.get(key, [])
        if found and have_families and (len(found) > 1 or families_of_key[key] > 1):
            used_families = True
            found = [person for person in found if known.families[person] == family]
        if len(found) > 1:
            ambiguous.update(found)
        if found:
            people[row] = found[0]
    return Match(people, np.array(sorted(ambiguous), dtype=int), used_families)


def refuse_collisions(label: str, ids: Texts, keys: Texts, apart: Texts, used: Booleans) -> None:
    """Refuse a rule that merges two IDs. Rows that differ in `apart`, their visit, may merge."""
    seen: dict[tuple[str, str], str] = {}
    for name, key, visit in sorted(zip(ids[used], keys[used], apart[used], strict=True)):
        if seen.setdefault((key, visit), name) != name:
            raise InputError(
                f"{label}: the ID rule turns both {seen[key, visit]} and {name} into {key!r}. "
                "Give an --id-pattern or --id-map that keeps different people apart. If they are "
                "one person's visits, put the pattern's part for the visit in (?P<session>...)."
            )


def find_id_columns(table: Table, rules: InputRules, known: People | None) -> tuple[str, str]:
    """Return the columns of the person and of the family, each "" if there is none."""
    family = next((name for name in table.columns if simplified(name) in FAMILY), "")
    if (setting := rules.id_column) and (table.find(setting.value) or not setting.for_all):
        person = table.columns[table.position(setting.value)]
    elif not table.has_header and table.unnamed and _starts_with_family(table, rules, known):
        family, person = table.columns[:2]
    else:
        person = _likeliest(table, rules, known, family)
    return person, "" if family == person else family


def overlapping_column(table: Table, rules: InputRules, known: People) -> str | None:
    """Return a column that holds many of the IDs, to be suggested to the user."""
    overlaps = {name: known.overlap(rules.keys(ids)) for name, ids in _first_columns(table).items()}
    best = max(overlaps, key=overlaps.__getitem__)
    return best if 2 * overlaps[best] > min(len(table), len(known.ids)) else None


def _first_columns(table: Table) -> dict[str, Texts]:
    last = len(table.columns) - 1
    positions = sorted({*range(min(last, _COLUMNS_TRIED)), last})
    cells = table.cells(positions)
    return {table.columns[position]: cells[:, index] for index, position in enumerate(positions)}


def _likeliest(table: Table, rules: InputRules, known: People | None, family: str) -> str:
    ranks = {name: rank for name in table.columns if (rank := person_rank(name)) is not None}
    named = sorted(ranks, key=ranks.__getitem__)
    if known is not None and (best := _most_overlapping(table, named, rules, known)):
        return best
    # Numbers may overlap the IDs by chance, so only the first column is trusted with them.
    columns = _first_columns(table)
    others = [name for name, ids in columns.items() if _are_labels(ids) and name not in ranks]
    first = table.columns[0]
    if not named and _are_ids(columns[first]) and not _counts_rows(table, first, known):
        others = list(dict.fromkeys([first, *others]))
    if known is not None and (best := _most_overlapping(table, others, rules, known)):
        return best
    return [*named, *others, family][0]


def _most_overlapping(table: Table, names: list[str], rules: InputRules, known: People) -> str:
    keys = {name: rules.keys(table.text(name)) for name in names}
    overlaps = {name: known.overlap(keys[name]) for name in names}
    if not any(overlaps.values()):
        return ""
    best = max(overlaps, key=overlaps.__getitem__)
    if person_rank(names[0]) == 0 and overlaps[names[0]]:
        return names[0]
    for rival in names:
        pairs = zip(keys[best], keys[rival], strict=True)
        if 2 * overlaps[rival] > overlaps[best] and any(
            one != other and one in known.rows_by_key and other in known.rows_by_key
            for one, other in pairs
        ):
            raise InputError(
                f"{table.source}: the columns {examples([best, rival])} both hold IDs of "
                f"{known.label}, and disagree. Choose one with --id-column."
            )
    return best


def _starts_with_family(table: Table, rules: InputRules, known: People | None) -> bool:
    """Whether a table without a header begins with FID and IID, as PLINK's files do."""
    if len(table.columns) < 2:
        return False
    first, second = table.cells([0, 1]).T
    if (first == second).mean() > 0.5:
        return True
    if known is None:
        return _are_labels(second)
    keys = rules.keys(second)
    pairs = set(zip(known.families, known.keys, strict=True))
    n_first, n_second = known.overlap(rules.keys(first)), known.overlap(keys)
    n_pairs = len(pairs & set(zip(first, keys, strict=True)))
    return 2 * n_pairs > n_first or (n_second > n_first and (_are_labels(second) or not n_first))


def _are_ids(cells: Texts) -> bool:
    fractions = sum("." in cell and is_number(cell) and not cell.endswith(".0") for cell in cells)
    return 2 * fractions < len(cells) and any(cells)


def _are_labels(cells: Texts) -> bool:
    """Whether a column is text with few repeats."""
    distinct = set(cells) - {""}
    some = sorted(distinct)[:: 1 + len(distinct) // 50]
    return 10 * len(distinct) > len(cells) and 2 * sum(map(is_number, some)) < len(some)


def _counts_rows(table: Table, name: str, known: People | None) -> bool:
    """Whether a column is the row numbers that R and pandas write under no name."""
    if not table.has_header or name not in table.unnamed or (known and known.are_numbered):
        return False
    return all(cell.isdecimal() and float(cell) <= 2 * len(table) for cell in table.text(name))
