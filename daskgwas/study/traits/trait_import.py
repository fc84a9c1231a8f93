"""Join trait tables into observations, before any genotypes are known."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.options.cohort import TableOptions
from daskgwas.study.limits import refuse_past_limit
from daskgwas.study.people.id_rules import check_scopes
from daskgwas.study.people.matching import People, refuse_collisions
from daskgwas.study.people.sources import (
    Source,
    better_rule,
    column_names,
    name_anonymous_columns,
    no_overlap,
    open_source,
    other_columns,
    refuse_absent_columns,
)
from daskgwas.study.people.visits import visit_key
from daskgwas.study.traits.cifti_maps import gather_maps
from daskgwas.study.traits.joined_traits import merge_values
from daskgwas.study.traits.missing_values import MissingCodes
from daskgwas.study.traits.trait_columns import choose_traits, read_traits, refuse_wide_tables
from daskgwas.study.wording import counted, people


@dataclass(frozen=True)
class TraitTables:
    """Values as (observations, traits), with the tables that a trait store keeps beside them."""

    values: Floats
    observations: pd.DataFrame
    traits: pd.DataFrame


def join_tables(items: Sequence[Any], options: TableOptions, findings: Findings) -> TraitTables:
    """Join on person, and on family, visit and run where every table has them."""
    check_scopes(options, items)
    refuse_wide_tables(items, options)
    sources = _open(gather_maps(items), options, findings)
    traits, _, named = choose_traits(sources, options)
    refuse_past_limit("traits", len(traits))
    observations, places = _observations(sources, findings)
    names, persons = pd.Index(traits["name"]), observations["person"].to_numpy(object)
    binary, codes = set(names[traits["kind"] == "binary"]), MissingCodes.from_options(options)
    codes.refuse_unknown_columns(column_names(sources))
    values = np.full((len(observations), len(names)), np.nan)
    text: list[str] = []
    for source, place in zip(sources, places, strict=True):
        rows, columns = np.flatnonzero(place >= 0), np.flatnonzero(names.isin(source.table.columns))
        own = names[columns].to_numpy(object)
        new, skipped = read_traits(
            source, list(own), binary, rows, codes, findings, skip_text=not named
        )
        block = np.ix_(place[rows], columns)
        if source is not sources[0]:
            new = merge_values(values[block], new, source.label, persons[place[rows]], own)
        values[block] = new
        text += skipped
    if len(set(text)) == len(names):
        raise InputError(f"No column of {sources[0].label} holds numbers. Give a table of traits.")
    if text:
        values, traits = values[:, ~names.isin(text)], traits[~names.isin(text)]
    return TraitTables(values, observations, traits.reset_index(drop=True))


def _open(items: Sequence[Any], options: TableOptions, findings: Findings) -> list[Source]:
    sources: list[Source] = []
    known = None
    for item in items:
        source = open_source(item, "traits", options, known, "the table in memory")
        if source.store is not None:
            raise InputError(f"{source.label} is a trait store already. Give it to scan as it is.")
        if not any(source.keys):
            raise InputError(f"{source.label} has no IDs in its column {source.id_column}.")
        visits = source.sessions + "\t" + source.runs
        refuse_collisions(source.label, source.ids, source.keys, visits, source.keys != "")
        name_anonymous_columns(source, "traits", sources)
        _report(source, known, findings)
        known = known or People(source.ids, source.families, source.keys, source.name)
        sources.append(source)
    refuse_absent_columns(sources)
    return sources


def _report(source: Source, first: People | None, findings: Findings) -> None:
    for note in source.table.notes:
        findings.note("samples", f"{source.name}: {note}")
    ids = sorted(set(source.keys) - {""})
    text = (
        f"{source.name}: {people(len(ids))} in the column {source.id_column} ({examples(ids, 3)})."
    )
    if n_blank := int((source.keys == "").sum()):
        text += f" Skipped {counted(n_blank, 'row')} without an ID."
    findings.note("samples", text + other_columns(source))
    if first is None:
        return
    if n_shared := first.overlap(source.keys):
        if hint := better_rule(source, first, n_shared):
            findings.warn("samples", f"{source.name}: some IDs nearly match {first.label}.{hint}")
    else:
        # Tables of different people are fine, as long as they hold the same traits.
        findings.warn("samples", no_overlap(source, first))


def _observations(
    sources: Sequence[Source], findings: Findings
) -> tuple[pd.DataFrame, list[Integers]]:
    """Return the observations, and the place of each table's rows among them (-1 without an ID)."""
    for field, what in (("sessions", "visits"), ("runs", "runs")):
        having = [any(getattr(source, field)) for source in sources]
        if any(having) and not all(having):
            raise InputError(
                f"{sources[having.index(True)].label} has {what} and "
                f"{sources[having.index(False)].label} has none. Import them separately, and give "
                "both stores to scan."
            )
    by_family = all(any(source.families) for source in sources) and any(
        len(set(zip(s.keys, s.families, strict=True))) > len(set(s.keys)) for s in sources
    )
    found: dict[tuple[Any, ...], tuple[str, ...]] = {}
    keys_by_source = []
    for index, source in enumerate(sources):
        rows = list(zip(source.keys, source.families, source.sessions, source.runs, strict=True))
        keys = [(p, f if by_family else "", visit_key(s), visit_key(r)) for p, f, s, r in rows]
        counts = Counter(keys)
        # Rows that nothing tells apart cannot be paired with those of another table.
        unique = [(*k, (index, row) if counts[k] > 1 else ()) for row, k in enumerate(keys)]
        if repeated := sorted({key[0] for key in counts if key[0] and counts[key] > 1}):
            findings.warn(
                "samples",
                f"{source.name} has rows that no visit or run tells apart: {examples(repeated)}. "
                "They are kept. A scan of those people needs --session average.",
            )
        for key, row in zip(unique, rows, strict=True):
            if key[0]:
                found.setdefault(key, (*row, source.name))
        keys_by_source.append(unique)
    order = {key: place for place, key in enumerate(sorted(found))}
    columns = ["person", "family", "session", "run", "source"]
    observations = pd.DataFrame([found[key] for key in order], columns=columns, dtype=object)
    return observations, [np.array([order.get(key, -1) for key in k]) for k in keys_by_source]
