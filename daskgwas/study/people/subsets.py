"""Choose people by list or by condition, and group them for permutation."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError, examples, suggestion
from daskgwas.findings import Findings
from daskgwas.io.tables.cells import NumberStyle, cell_text
from daskgwas.io.tables.column_names import person_rank
from daskgwas.io.tables.reading import is_path, read_list, read_table
from daskgwas.io.tables.table import Table
from daskgwas.options.base import Lists
from daskgwas.options.cohort import TableOptions
from daskgwas.study.people.id_rules import InputRules, rules_for
from daskgwas.study.people.matching import People
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.sources import Source, list_source, no_overlap, report_match
from daskgwas.study.people.variables import Variable, Variables
from daskgwas.study.wording import counted, people

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISON = re.compile(r"([^<>=!]+?)\s*(<=|>=|==|!=|=|<|>)\s*([^<>=]+)")
_AND = re.compile(r"(?:\s+and\s+|&&?)(?=[^<>=&]*[<>=])", re.IGNORECASE)


def open_lists(
    lists: Lists, role: str, known: People, options: TableOptions, findings: Findings
) -> list[Source]:
    """Match each list to the genotyped people. `role` is "keep" or "remove".

    A list is a sequence of IDs, a file of IDs or of FID and IID, or a table with an ID column.
    """
    listed = []
    for item in lists:
        where = f" {item}" if is_path(item) else ""
        found = _match_list(item, f"the --{role} list", rules_for(options, role, item), known)
        if found is None or not found.rows_of:
            fault = no_overlap(found, known) if found else f"The --{role} list{where} is empty."
            if role == "keep":
                raise InputError(fault)
            findings.warn("samples", f"--remove drops nobody. {fault}")
            continue
        report_match(found, known, findings)
        if absent := found.unmatched:
            findings.warn(
                "samples",
                f"--{role} {found.name}: {counted(len(absent), 'ID')} of "
                f"{len(set(found.ids) - {''}):,} matched nobody: {examples(absent)}.",
            )
        listed.append(found)
    return listed


@dataclass(frozen=True)
class Condition:
    column: str
    comparison: str
    value: str

    def __str__(self) -> str:
        return f"{self.column}{self.comparison}{self.value}"


def parse_conditions(texts: Sequence[str]) -> list[Condition]:
    conditions = []
    for text in texts:
        for part in _AND.split(text):
            found = _COMPARISON.fullmatch(re.sub(r"^\((.*)\)$", r"\1", part.strip()))
            if found is None:
                raise InputError(
                    f"--where cannot read {text!r}. Write a column, a comparison and a value, in "
                    "quotes: 'mean_fd<0.3', 'site!=NYU' or 'site=NYU,UCLA'. Repeat the option "
                    "for further conditions."
                )
            conditions.append(Condition(found[1].strip("`'\""), found[2], found[3]))
    return conditions


def apply_conditions(conditions: Sequence[Condition], variables: Variables, roster: Roster) -> None:
    """Drop those who fail a condition, and those for whom it cannot be told."""
    read = {}
    for condition in conditions:
        if (name := variables.index.find(condition.column)) is None:
            raise variables.index.unknown(condition.column, "--where")
        if name not in read:
            read[name] = variables.read(name)
        met = _meets(read[name], condition)
        roster.drop(np.isnan(read[name].values), f"{name} is missing")
        roster.drop(~met, f"not {condition}")


def permutation_groups(
    variables: Sequence[Variable], rows: Integers, findings: Findings
) -> Integers | None:
    """Number the combinations of the variables, and refuse groups too small to permute."""
    if not variables:
        return None
    codes = np.column_stack([variable.values[rows] for variable in variables])
    _, groups, sizes = np.unique(codes, axis=0, return_inverse=True, return_counts=True)
    names = ",".join(variable.name for variable in variables)
    # A random permutation leaves one member of each group in place, on average.
    if 2 * len(sizes) > len(rows):
        raise InputError(
            f"--permute-within {names} makes {len(sizes):,} groups of {people(len(rows))}, so a "
            "permutation would leave most of them in place. Use larger groups, such as sites."
        )
    findings.note(
        "samples",
        f"Permutations stay within {counted(len(sizes), 'group')} of {names}, "
        f"of {sizes.min():,} to {sizes.max():,} people.",
    )
    return groups.ravel()


def _match_list(source: Any, name: str, rules: InputRules, known: People) -> Source | None:
    """Match a list, or return None if it is empty."""
    try:
        table = _list_table(source, name)
        return None if table is None else list_source(table, rules, known)
    except InputError:
        if not is_path(source):
            raise
        # Lists are also typed with remarks, or with several IDs on a line.
        words = [word for entry in read_list(source) for word in entry.split(" #")[0].split()]
        if words and not _are_all_ids(words, rules, known):
            raise
    table = _one_column(words, str(source))
    return None if table is None else list_source(table, rules, known)


def _are_all_ids(words: list[str], rules: InputRules, known: People) -> bool:
    """Whether words are mostly genotyped people, and none is the family of the next."""
    keys = rules.keys(np.array(words, dtype=object))
    pairs = {pair for pair in zip(known.families, known.keys, strict=True) if pair[0] != pair[1]}
    has_family = not pairs.isdisjoint(zip(words, keys[1:], strict=False))
    return 2 * known.overlap(keys) > len(set(words)) and not has_family


def _list_table(source: Any, name: str) -> Table | None:
    if isinstance(source, pd.DataFrame):
        return read_table(source, name=name) if len(source) else None
    if not is_path(source):
        items = list(source) if hasattr(source, "__iter__") else [source]
        if any(isinstance(item, bool | np.bool_) for item in items):
            raise InputError(f"Give IDs in {name}, not a mask of True and False.")
        if items and all(isinstance(item, tuple) and len(item) == 2 for item in items):
            return read_table(pd.DataFrame(items, columns=["FID", "IID"]), name=name)
        return _one_column(read_list(items), name)
    # A header must name the IDs, lest the first person be mistaken for one.
    table = read_table(source, header=False)
    if len(table) == 1 and len(table.columns) > 2 and not _is_fam_row(table):
        return _one_column(list(table.cells(range(len(table.columns)))[0]), table.source)
    first_row = table.cells(range(len(table.columns)), np.arange(1))[0]
    if len(table) > 1 and any(person_rank(cell) is not None for cell in first_row):
        return read_table(source)
    return table


def _is_fam_row(table: Table) -> bool:
    return len(table.columns) == 6 and table.cells([4])[0, 0] in ("0", "1", "2")


def _one_column(ids: list[str], name: str) -> Table | None:
    return read_table(pd.DataFrame({"IID": ids}), name=name) if ids else None


def _meets(variable: Variable, condition: Condition) -> Booleans:
    if condition.comparison in _ORDERINGS:
        values = variable.values
        if variable.levels is not None:
            numbers = NumberStyle().parse(variable.levels)
            if np.isinf(numbers).any():
                raise InputError(
                    f"--where {condition}: {variable.name} is text ({examples(variable.levels)}), "
                    "so it has no order. Use = or !=."
                )
            values = np.append(numbers, np.nan)[np.nan_to_num(values, nan=-1).astype(int)]
        return _ORDERINGS[condition.comparison](values, _number(condition.value, condition))
    is_one_level = condition.value.strip("'\"") in (variable.levels or ())
    texts = [condition.value] if is_one_level else condition.value.split(",")
    wanted = [_value(variable, text.strip(" '\""), condition) for text in texts]
    return np.isin(variable.values, wanted, invert=condition.comparison == "!=")


def _value(variable: Variable, text: str, condition: Condition) -> float:
    if variable.levels is None:
        return _number(text, condition)
    for spelling in (text, cell_text(NumberStyle().number(text))):
        if spelling in variable.levels:
            return variable.levels.index(spelling)
    raise InputError(
        f"--where {condition}: nobody has the {variable.name} {text!r}."
        f"{suggestion(text, variable.levels)} The levels are {examples(variable.levels, 24)}."
    )


def _number(text: str, condition: Condition) -> float:
    number = NumberStyle().number(text.strip(" '\""))
    if not np.isfinite(number):
        raise InputError(f"--where {condition}: {text!r} is not a number.")
    return number
