"""Choose the traits among the columns of the inputs, and read those of a table."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.tables.cells import NOT_A_NUMBER, is_number
from daskgwas.io.tables.column_names import bookkeeping
from daskgwas.io.tables.reading import wide_header
from daskgwas.options.cohort import TableOptions
from daskgwas.study.column_lists import ColumnIndex
from daskgwas.study.limits import LIMITS, refuse_past_limit
from daskgwas.study.people.sources import Source
from daskgwas.study.traits.missing_values import MissingCodes
from daskgwas.study.wording import natural_order

_PLAIN = {"kind": "quantitative", "region_a": -1, "region_b": -1}
_LABELS_AT_THE_ENDS = 40


def refuse_wide_tables(items: Sequence[Any], options: TableOptions) -> None:
    """Refuse a table with too many traits from its header, before the rest is read."""
    for item in items:
        names = wide_header(item, LIMITS["traits"][0])
        labels = bookkeeping(names[:_LABELS_AT_THE_ENDS] + names[-_LABELS_AT_THE_ENDS:])
        names = [name for name in names[not labels :] if name not in labels]
        if names and options.trait_columns:
            try:
                names = ColumnIndex(names).select(options.trait_columns, "--trait-columns")
            except InputError:  # Another table may have the column.
                continue
        refuse_past_limit("traits", len(names))


def choose_traits(
    sources: Sequence[Source], options: TableOptions
) -> tuple[pd.DataFrame, pd.DataFrame | None, bool]:
    """Return the chosen traits' `name`, `kind`, `region_a` and `region_b`, and the regions.

    Last comes whether the user named the traits, and did not just leave some columns out.
    """
    regions = _shared_regions(sources)
    columns = {name for s in sources if s.store is None for name in s.table.columns}
    table = pd.concat([_own_traits(source) for source in sources]).drop_duplicates()
    for name in table["name"][table["name"].duplicated()]:
        raise InputError(
            f"The trait {name} is of a different kind in each of "
            f"{examples(source.label for source in sources)}. Scan them separately."
        )
    table = table.set_index("name")
    named = False
    if "".join(options.trait_columns).strip(", "):
        wider = ColumnIndex([*table.index, *sorted(columns)], columns - set(table.index))
        listed = wider.parse(options.trait_columns, "--trait-columns")
        names, named = wider.select(listed, "--trait-columns"), bool(listed.entries)
        plain = pd.DataFrame(_PLAIN, index=[name for name in names if name not in table.index])
        table = (pd.concat([table, plain]) if len(plain) else table).loc[names]
    if table.empty:
        raise InputError(f"{sources[0].label} has no columns other than IDs. Give a trait table.")
    index = ColumnIndex(table.index)
    binary = index.select(options.binary_traits, "--binary-traits", "chosen trait")
    ordinal = index.select(options.ordinal_traits, "--ordinal-traits", "chosen trait")
    if both := sorted(set(binary) & set(ordinal)):
        raise InputError(
            f"{examples(both)} cannot be in both --binary-traits and --ordinal-traits."
        )
    table.loc[binary, "kind"] = "binary"
    table.loc[ordinal, "kind"] = "ordinal"
    return table.rename_axis("name").reset_index(), regions, named


def read_traits(
    source: Source,
    names: Sequence[str],
    binary: Collection[str],
    rows: Integers,
    codes: MissingCodes,
    findings: Findings,
    skip_text: bool,
) -> tuple[Floats, list[str]]:
    """Read (rows, names) of a table, and list the columns of text that were set to NaN.

    Text is refused unless it is the two levels of a binary trait, or `skip_text` allows a
    column that holds no number at all.
    """
    table = source.table
    values = codes.read(table, names, rows, findings, "traits")
    skipped = []
    for column in np.flatnonzero((values == NOT_A_NUMBER).any(axis=0)).tolist():
        name, is_text = names[column], values[:, column] == NOT_A_NUMBER
        texts = table.text(name, rows[is_text])
        levels = natural_order(texts)
        only_text = not np.isfinite(values[:, column]).any() and not any(map(is_number, levels))
        if only_text and name in binary:
            values[is_text, column] = _binary_codes(name, texts, levels, source.label, findings)
        elif only_text and skip_text:
            values[:, column] = np.nan
            skipped.append(name)
        elif only_text:
            raise InputError(
                f"{source.label}: the trait {name} is text ({examples(levels, 3)}). Code it as "
                "numbers, or, if it has two levels, name it in --binary-traits."
            )
        else:
            raise InputError(table.not_a_number(rows[is_text].min(), name))
    codes.refuse_sentinels(values, table, names, rows)
    if skipped:
        findings.warn(
            "traits",
            f"{source.name}: not traits, since they hold text: {examples(skipped, 10)}. "
            "Name one with two levels in --binary-traits to use it.",
        )
    return values, skipped


def _own_traits(source: Source) -> pd.DataFrame:
    if source.store is not None:
        return source.store.traits
    names = source.data_columns
    if source.reserved >= {"PAT", "MAT"} or "ID_1" in source.reserved:
        # A genotype sample file holds sex beside its phenotypes.
        names = [name for name in names if name.lower() != "sex"]
    return pd.DataFrame({"name": pd.Series(names, dtype=object), **_PLAIN})


def _shared_regions(sources: Sequence[Source]) -> pd.DataFrame | None:
    stores = {source.label: source.store for source in sources if source.store is not None}
    tables = {label: store.regions for label, store in stores.items() if store.regions is not None}
    first = next(iter(tables.values()), None)
    if first is not None and any(not t["name"].equals(first["name"]) for t in tables.values()):
        raise InputError(
            f"The connectomes {examples(tables)} have different regions. Scan one atlas at a time."
        )
    return first


def _binary_codes(
    name: str, texts: np.ndarray, levels: list[str], label: str, findings: Findings
) -> Floats:
    if len(levels) != 2:
        raise InputError(
            f"{label}: the binary trait {name} must have two levels, and has {examples(levels)}. "
            "Correct them, or declare the others with --missing-values."
        )
    findings.note("traits", f"{name} is coded 0 for {levels[0]} and 1 for {levels[1]}.")
    return (texts == levels[1]).astype(float)
