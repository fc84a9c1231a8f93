"""The user's rules for making IDs comparable, and the inputs to which each applies."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Texts
from daskgwas.errors import InputError, examples, suggestion
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.options.base import flag_name
from daskgwas.options.cohort import TableOptions

ROLES = ("genotypes", "traits", "covariates", "keep", "remove")
_SCOPED_OPTIONS = ("id_column", "id_pattern", "id_map", "session_column")
# The = of a look-ahead in a regular expression follows a bracket and a question mark.
_SCOPED = re.compile(r"((?:(?!\(\?).)+?)=(.+)")
_BIDS_ENTITIES = {
    "session": re.compile(r"_(?P<session>ses-[^\W_]+)"),
    "run": re.compile(r"_run-(?P<run>[^\W_]+)"),
}


@dataclass(frozen=True)
class Setting:
    """An option's value for one input. One that was given for all inputs may fit only some."""

    value: str
    for_all: bool


@dataclass(frozen=True)
class InputRules:
    id_column: Setting | None = None
    id_pattern: Setting | None = None
    id_map: Setting | None = None
    session_column: Setting | None = None

    def keys(self, ids: Texts) -> Texts:
        """Return the form in which IDs are compared, or "" for one that the map leaves out."""
        if self.id_map is not None:
            translation = _read_map(self.id_map.value)
            if any(name in translation for name in ids) or not self.id_map.for_all:
                ids = np.array([translation.get(name, "") for name in ids], dtype=object)
        return ids if self.id_pattern is None else apply_pattern(self.id_pattern.value, ids)

    def visits(self, ids: Texts, keys: Texts, part: str) -> Texts:
        """Return the "session" or the "run" that is written in each ID, or "".

        It is the pattern's group of that name. Where a pattern without one merges IDs that are
        spelt as in BIDS, it is their entity.
        """
        expression = _compiled(self.id_pattern.value if self.id_pattern else "")
        if part not in expression.groupindex:
            if self.id_pattern is None or len(set(keys)) == len(set(ids)):
                return np.full(len(ids), "", dtype=object)
            expression = _BIDS_ENTITIES[part]
        matches = map(expression.search, ids)
        return np.array([(found and found[part]) or "" for found in matches], dtype=object)


def rules_for(options: TableOptions, role: str, item: Any = None) -> InputRules:
    """Pick the most specific of each option: for this file, for its role, or for all inputs."""
    settings: dict[str, tuple[int, Setting]] = {}
    for name in _SCOPED_OPTIONS:
        for entry in getattr(options, name):
            scope, value = _split(entry)
            closeness = 2 if _is_file(scope, item) else 1 if scope == role else 0
            for_all = scope is None and (role != "genotypes" or name == "id_pattern")
            if (closeness or for_all) and closeness >= settings.get(name, (0, None))[0]:
                settings[name] = closeness, Setting(value, for_all)
    return InputRules(**{name: setting for name, (_, setting) in settings.items()})


def check_scopes(options: TableOptions, items: Sequence[Any]) -> None:
    """Refuse a rule for a file that is not among the inputs, and two rules for the same one."""
    for name in _SCOPED_OPTIONS:
        scopes = [_split(entry)[0] for entry in getattr(options, name)]
        if len(set(scopes)) < len(scopes):
            raise InputError(
                f"{flag_name(name)} is given twice for the same input. "
                f"Say which file each is for: {flag_name(name)} FILE=VALUE."
            )
        for scope in scopes:
            if scope and scope not in ROLES and not any(_is_file(scope, item) for item in items):
                known = [*(Path(item).name for item in items if is_path(item)), *ROLES]
                raise InputError(
                    f"{flag_name(name)}: {scope!r} is not an input.{suggestion(scope, known)} "
                    f"Before the = write one of {examples(known, 12)}."
                )


def apply_pattern(pattern: str, ids: Sequence[str] | Texts) -> Texts:
    """Join the groups of each ID's match that are not its visit. Other IDs stay as they are."""
    expression = _compiled(pattern)
    visit = {expression.groupindex.get(part) for part in _BIDS_ENTITIES}
    groups = [group for group in range(1, expression.groups + 1) if group not in visit]
    if expression.groups and not groups:
        raise InputError(f"--id-pattern {pattern!r} has no group (?P<person>...) for the person.")
    if "person" in expression.groupindex:
        groups = [expression.groupindex["person"]]

    def key(name: str) -> str:
        found = expression.search(name) if name else None
        text = name if found is None else "".join(found[g] or "" for g in groups) or found[0]
        return text.casefold() if expression.flags & re.IGNORECASE else text

    return np.array([key(name) for name in ids], dtype=object)


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except re.error as error:
        raise InputError(
            f"--id-pattern {pattern!r} is not a regular expression: {error}."
        ) from None


def _split(entry: str) -> tuple[str | None, str]:
    scoped = _SCOPED.fullmatch(entry)
    return (scoped[1], scoped[2]) if scoped and not os.path.isfile(entry) else (None, entry)


def _is_file(scope: str | None, item: Any) -> bool:
    if scope is None or not is_path(item):
        return False
    return scope == Path(item).name or os.path.abspath(scope) == os.path.abspath(item)


def _read_map(path: str) -> dict[str, str]:
    # A header is harmless: it translates one word to another.
    table = read_table(path, header=False)
    if len(table.columns) != 2:
        raise InputError(
            f"--id-map: {path} has {len(table.columns)} columns. Give two: each ID as the input "
            "spells it, then as the genotypes spell it."
        )
    translation: dict[str, str] = {}
    for row, (old, new) in enumerate(table.cells([0, 1])):
        if old and new and translation.setdefault(old, new) != new:
            raise InputError(
                f"{table.place(row)}: {old} is translated to both {translation[old]} and {new}. "
                "Remove one."
            )
    return translation
