"""Open a table or a trait store, and say whose each row is."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Integers, Texts
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.tables.column_names import RUN, SESSION, bookkeeping, first_named, person_rank
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.table import Table
from daskgwas.options.cohort import TableOptions
from daskgwas.stores.trait_dataset import TraitDataset, has_trait_axes
from daskgwas.stores.traits import TraitStore
from daskgwas.study.people.id_hints import better_pattern, both_sides
from daskgwas.study.people.id_rules import InputRules, rules_for
from daskgwas.study.people.matching import (
    Match,
    People,
    find_id_columns,
    match_rows,
    overlapping_column,
    refuse_collisions,
)
from daskgwas.study.wording import counted


@dataclass(frozen=True, eq=False)
class Source:
    """One input. For a store, `table` describes the observations. Unknown text is ""."""

    table: Table
    store: TraitStore | None
    rules: InputRules
    id_column: str
    session_column: str
    ids: Texts
    keys: Texts
    families: Texts
    sessions: Texts
    runs: Texts
    reserved: frozenset[str] = frozenset()
    match: Match | None = None

    @property
    def label(self) -> str:
        return self.table.source

    @property
    def name(self) -> str:
        """A short label, for findings and for the FILE of an option."""
        return Path(self.label).name

    @property
    def data_columns(self) -> list[str]:
        """The columns other than IDs, visits and row numbers."""
        return [name for name in self.table.columns if name not in self.reserved]

    @cached_property
    def rows_of(self) -> dict[int, list[int]]:
        """The rows of each matched person."""
        assert self.match is not None
        rows = defaultdict(list)
        for row, person in enumerate(self.match.people.tolist()):
            rows[person].append(row)
        rows.pop(-1, None)
        return dict(rows)

    @property
    def unmatched(self) -> list[str]:
        """The IDs that are nobody's."""
        assert self.match is not None
        return sorted(set(self.ids[self.match.people < 0]) - {""})

    @property
    def people(self) -> Integers:
        """Everyone who has a row here, or may have."""
        assert self.match is not None
        return np.union1d(np.array(list(self.rows_of), dtype=int), self.match.ambiguous)


def open_sources(
    items: Sequence[Any], role: str, options: TableOptions, known: People, findings: Findings
) -> list[Source]:
    """Open inputs, match them to the genotyped people, and report how."""
    sources: list[Source] = []
    for index, item in enumerate(items):
        name = f"the {role} in memory" + (f" (number {index + 1})" if len(items) > 1 else "")
        source = matched(open_source(item, role, options, known, name), known)
        if not source.rows_of:
            raise InputError(no_overlap(source, known))
        name_anonymous_columns(source, role, sources)
        report_match(source, known, findings)
        sources.append(source)
    return sources


def open_source(
    item: Any, role: str, options: TableOptions, known: People | None, name: str
) -> Source:
    """Read an input and find its IDs, by their overlap with `known` if that is given."""
    rules = rules_for(options, role, item)
    if role == "traits" and (Path(item).is_dir() if is_path(item) else has_trait_axes(item)):
        store = TraitStore(Path(item).absolute()) if is_path(item) else TraitDataset.of(item)
        observations = store.observations.drop(columns="source").replace(
            {"time_points": {-1: None}}
        )
        table = read_table(observations, name=str(item) if is_path(item) else name)
        return _source(table, store, rules, "person", "family")
    table = read_table(item, name=name)
    if not is_path(item) and known is not None and _is_positional(item, table, rules, known):
        return _by_position(table, rules, known)
    person, family = find_id_columns(table, rules, known)
    if is_path(item) and known is not None and _header_is_a_person(table, person, rules, known):
        table = read_table(item, header=False)
        person, family = find_id_columns(table, rules, known)
    if not person:
        raise InputError(
            f"{table.source} has no column of IDs among {examples(table.columns)}. Rows are "
            "matched by ID, never by order: add a column IID, or name one with --id-column."
        )
    return _source(table, None, rules, person, family)


def name_anonymous_columns(source: Source, role: str, earlier: Sequence[Source]) -> None:
    """Number the columns of an array or of a file without a header, apart from all others."""
    prefix = role.removesuffix("s")
    taken = {name for other in earlier for name in other.table.columns}
    free = (name for number in itertools.count(1) if (name := f"{prefix}_{number}") not in taken)
    anonymous = [name for name in source.data_columns if name in source.table.unnamed]
    source.table.name_columns(dict(zip(anonymous, free, strict=False)))


def list_source(table: Table, rules: InputRules, known: People) -> Source:
    """Match a list of people, which has no visits."""
    person, family = find_id_columns(table, rules, known)
    rules = replace(rules, session_column=None)
    return matched(_source(table, None, rules, person or table.columns[0], family), known)


def matched(source: Source, known: People) -> Source:
    if source.match is not None:
        return source
    _refuse_skipped_people(source, known)
    match = match_rows(source.keys, source.families, known)
    if source.rules.id_pattern or source.rules.id_map:
        visits = source.sessions + "\t" + source.runs
        refuse_collisions(source.label, source.ids, source.keys, visits, match.people >= 0)
    shared = np.zeros(len(known.ids), dtype=bool)
    shared[match.ambiguous] = True
    refuse_collisions(known.label, known.ids, known.keys, _blank(len(shared)), shared)
    return replace(source, match=match)


def no_overlap(source: Source, known: People) -> str:
    """Explain that nobody matches, with the likeliest way out."""
    column = overlapping_column(source.table, source.rules, known)
    if known.overlap(source.rules.keys(np.array(source.table.columns, dtype=object))) > 2:
        hint = " Its column names do match: transpose it, so that each person has a row."
    elif column and column != source.id_column and source.store is None:
        hint = f" Its column {column} does match: if those are IDs, pass --id-column '{column}'."
    elif source.rules.id_map:
        hint = " The --id-map table must have this input's IDs first, and the others second."
    else:
        hint = better_rule(source, known, 0) or (
            " Name another column with --id-column, or translate the IDs with --id-pattern or "
            "--id-map. A BGEN file needs its .sample file beside it."
        )
    return (
        f"No ID in {source.label} (column {source.id_column}) is in {known.label}. "
        f"{both_sides(source.ids, known.ids, known.label)}{hint}"
    )


def better_rule(source: Source, known: People, n_matched: int) -> str:
    """Suggest a pattern, unless a map has made the IDs as written irrelevant."""
    return "" if source.rules.id_map else better_pattern(source.ids, known.ids, n_matched)


def other_columns(source: Source) -> str:
    """Say which column holds the visits, and which others are passed over unless named."""
    text = f" Visits are in {source.session_column}." if source.session_column else ""
    passed = source.reserved - {source.id_column, source.session_column, "FID"}
    if passed and source.store is None:
        text += f" Taken as labels, not data: {examples(sorted(passed))}."
    return text


def report_match(source: Source, known: People, findings: Findings) -> None:
    assert source.match is not None
    for note in source.table.notes:
        findings.note("samples", f"{source.name}: {note}")
    people = source.match.people
    how = f"by {source.id_column or 'position, since it has no IDs'}"
    if source.match.used_families:
        how += " and family, since IDs repeat between families"
    text = f"{source.name}: {len(source.rows_of):,} matched to {known.label} {how}."
    if unmatched := source.unmatched:
        text += f" Not in {known.label}: {examples(unmatched, 3)}."
    if n_blank := int((source.ids == "").sum()):
        text += f" Skipped {counted(n_blank, 'row')} without an ID."
    findings.note("samples", text + other_columns(source))
    if unmatched and (hint := better_rule(source, known, len(source.rows_of))):
        findings.warn("samples", f"{source.name}: some IDs nearly match.{hint}")
    theirs = known.families[people]
    stated = ~np.isin(source.families, ("", "0")) & ~np.isin(theirs, ("", "0"))
    stated &= (source.families != source.ids) & (theirs != known.ids[people])
    if differ := sorted(set(source.ids[(people >= 0) & stated & (theirs != source.families)])):
        findings.warn(
            "samples",
            f"{source.name} gives another family than {known.label} to {examples(differ, 3)}. "
            "They are matched on the person's ID alone: check that they are the same people.",
        )


def column_names(sources: Sequence[Source]) -> list[str]:
    """List the columns of the tables and the traits of the stores."""
    stored = [name for s in sources if s.store is not None for name in s.store.traits["name"]]
    return stored + [name for source in sources for name in source.table.columns]


def refuse_absent_columns(sources: Sequence[Source]) -> None:
    """Refuse an ID or session column that was named for all inputs and is in none."""
    for source in sources:
        for setting in (source.rules.id_column, source.rules.session_column):
            if setting is None or setting.value == "none":
                continue
            if not any(other.table.find(setting.value) for other in sources):
                source.table.position(setting.value)


def _refuse_skipped_people(source: Source, known: People) -> None:
    """Refuse a line that was taken for a title or a footnote, and begins with somebody's ID."""
    for line, text in source.table.skipped.items():
        # A title may count things, so a number is suspect only as the first word.
        words = [word for at, word in enumerate(text.split()[:2]) if not (at and word.isdecimal())]
        keys = source.rules.keys(np.array(words, dtype=object))
        if not text.startswith("#") and known.overlap(keys):
            raise InputError(
                f"{source.label}, line {line} names a person, and does not have the columns of "
                "the other rows. Give it those columns, or start it with # to skip it."
            )


def _source(
    table: Table, store: TraitStore | None, rules: InputRules, person: str, family: str
) -> Source:
    session, run = _session_column(table, rules), first_named(table.columns, RUN)
    ids, families, sessions, runs = (
        table.text(name) if name else _blank(len(table)) for name in (person, family, session, run)
    )
    keys = rules.keys(ids)
    in_ids, visits_in = rules.visits(ids, keys, "session"), session
    if any(in_ids) and not (any(sessions) or _ignores_visits(rules)):
        sessions, visits_in = in_ids, person
    runs = runs if any(runs) else rules.visits(ids, keys, "run")
    reserved = {person, family, session, run} | bookkeeping(table.columns)
    if table.has_header:
        reserved |= table.unnamed
    return Source(
        table=table,
        store=store,
        rules=rules,
        id_column=person,
        session_column=visits_in if any(sessions) else "",
        ids=ids,
        keys=keys,
        families=families,
        sessions=sessions,
        runs=runs,
        reserved=frozenset(reserved - {""}),
    )


def _ignores_visits(rules: InputRules) -> bool:
    return rules.session_column is not None and rules.session_column.value == "none"


def _session_column(table: Table, rules: InputRules) -> str:
    setting = rules.session_column
    if _ignores_visits(rules):
        return ""
    if setting and (table.find(setting.value) or not setting.for_all):
        return table.columns[table.position(setting.value)]
    return first_named(table.columns, SESSION)


def _is_positional(item: Any, table: Table, rules: InputRules, known: People) -> bool:
    """Whether an object in memory has no IDs, and can only be in the order of the genotypes."""
    named = any(person_rank(name) is not None for name in table.columns)
    if named or table.has_index or (rules.id_column and table.find(rules.id_column.value)):
        return False
    if not table.has_header:
        return np.dtype(item.dtype).kind in "biuf" if hasattr(item, "dtype") else False
    # A DataFrame may have been sorted or merged, and hold its IDs under any name.
    return hasattr(item, "dims") or known.are_numbered


def _by_position(table: Table, rules: InputRules, known: People) -> Source:
    if len(table) != len(known.ids):
        raise InputError(
            f"There are {len(table):,} rows without IDs in {table.source}, and {len(known.ids):,} "
            "genotyped people. Give a row for each, in their order, or a DataFrame indexed by ID."
        )
    blank = _blank(len(table))
    match = Match(np.arange(len(table)), np.array([], dtype=int), used_families=False)
    source = Source(table, None, rules, "", "", known.ids, known.keys, blank, blank, blank)
    return replace(source, match=match)


def _blank(count: int) -> Texts:
    return np.full(count, "", dtype=object)


def _header_is_a_person(table: Table, column: str, rules: InputRules, known: People) -> bool:
    """Whether a table of words alone has no header, and its first row was taken for one."""
    return table.has_header and known.overlap(rules.keys(np.array([column], dtype=object))) > 0
