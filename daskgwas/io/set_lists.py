"""Read lists of sets and their variants: two columns, or regenie's set list."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.io.tables.column_names import first_named
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.table import Table
from daskgwas.io.tables.text_files import read_bytes, read_lines

_SET_HEADERS = "setid set setname gene geneid genename symbol region group pathway"
_VARIANT_HEADERS = "variantid variant variants snpid snp snps rsid marker markerid id"
_REGENIE_LINE = re.compile(
    r"\s*([^\s,;]+)\s+(?:\d\d?|[A-Za-z][^\s,;]*)\s+\d+\s+(\S+(?:,\s*\S+)*)\s*"
)
_WORKBOOK_OR_PARQUET = (b"PK\x03\x04", b"PAR1")

# Sets' names, and for each one or more IDs joined by commas.
Columns = tuple[list[str], list[str]]


@dataclass(frozen=True)
class SetList:
    """`pairs` has `set_id` and `variant_id`, in the file's order. An empty set has the ID ""."""

    source: str
    pairs: pd.DataFrame


def read_set_list(source: Any) -> SetList:
    """Read a file, a DataFrame, or a mapping from each set's name to its variants' IDs."""
    name = str(source) if is_path(source) else "the set list"
    if isinstance(source, Mapping):
        sets, variants = [str(key) for key in source], [_joined(ids) for ids in source.values()]
    else:
        sets, variants = _regenie_columns(source) or _table_columns(source, name)
    if not sets:
        raise InputError(f"There are no sets in {name}.")
    repeats = [listed.count(",") + 1 for listed in variants]
    pairs = {
        "set_id": np.repeat(np.array(sets, dtype=object), repeats),
        "variant_id": [variant.strip() for variant in ",".join(variants).split(",")],
    }
    return SetList(name, pd.DataFrame(pairs, dtype=object).drop_duplicates(ignore_index=True))


def _joined(variants: Any) -> str:
    return variants if isinstance(variants, str) else ",".join(map(str, variants))


def _regenie_columns(source: Any) -> Columns | None:
    """Read lines of name, chromosome, position and IDs with commas, if the file has those."""
    if not is_path(source) or read_bytes(source, 4) in _WORKBOOK_OR_PARQUET:
        return None
    sets: list[str] = []
    variants = []
    for number, line in enumerate(read_lines(source), 1):
        if not line.strip() or line.startswith("#"):
            continue
        if not (match := _REGENIE_LINE.fullmatch(line)):
            if not sets:
                return None
            raise InputError(
                f"{source}, line {number} is not a set's name, chromosome, position and variant "
                "IDs joined by commas, as the first line is. Check that the file is whole."
            )
        sets.append(match[1])
        variants.append(match[2])
    return (sets, variants) if sets else None


def _table_columns(source: Any, name: str) -> Columns:
    # Both columns hold text, so only their names can tell a header from a first row.
    table = None
    with suppress(InputError):
        table = read_table(source, header=True, name=name)
    if table is None or not _named_columns(table):
        table = read_table(source, header=False, name=name)
    columns = _named_columns(table) or tuple(table.columns)
    if len(columns) != 2:
        raise InputError(
            f"{name} has {len(columns)} column(s): {examples(columns)}. Give two, a set's name "
            "and a variant's ID, or name them set_id and variant_id, or give regenie's set list. "
            "A table of ranges goes to --genes."
        )
    sets, variants = table.cells([table.position(column) for column in columns]).T
    for row in np.flatnonzero(sets == "")[:1]:
        raise InputError(f"{table.place(row)} names no set. Fill it in, or remove the row.")
    return sets.tolist(), variants.tolist()


def _named_columns(table: Table) -> tuple[str, ...] | None:
    sets = first_named(table.columns, _SET_HEADERS.split())
    variants = first_named(table.columns, _VARIANT_HEADERS.split())
    if sets and variants:
        return sets, variants
    if variants and len(table.columns) == 2:
        return next(column for column in table.columns if column != variants), variants
    return None
