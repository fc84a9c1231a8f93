"""Turn a list of names, globs and @files into columns."""

import fnmatch
import re
from collections.abc import Iterable, Sequence

from daskgwas.errors import InputError, examples, suggestion
from daskgwas.io.tables.reading import read_list
from daskgwas.io.tables.text_files import tidy


def expand_files(entries: Iterable[str]) -> list[str]:
    """Replace each `@file` by the names in it."""
    names = []
    for entry in entries:
        listed = read_list(entry[1:]) if entry.startswith("@") else [entry]
        if not listed:
            raise InputError(f"{entry[1:]} lists no names. Write one on each line.")
        names += listed
    return names


class ColumnIndex:
    """Finds columns by name in any letter case, or by glob.

    A glob passes over the `reserved` columns, such as IDs, which must be named to be used.
    """

    def __init__(self, names: Iterable[str], reserved: Iterable[str] = ()) -> None:
        self._names = dict.fromkeys([*names])
        self._by_lower_case: dict[str, list[str]] = {}
        for name in self._names:
            self._by_lower_case.setdefault(name.casefold(), []).append(name)
        self._reserved = set(reserved)

    def find(self, name: str) -> str | None:
        name = tidy(name.strip())
        alike = self._by_lower_case.get(name.casefold(), [])
        return name if name in self._names else alike[0] if len(alike) == 1 else None

    def matching(self, entry: str) -> list[str]:
        if (found := self.find(entry)) is not None:
            return [found]
        if not re.search(r"[*?[]", entry):
            return []
        pattern = re.compile(fnmatch.translate(tidy(entry)))
        return [name for name in self._names if pattern.match(name) and name not in self._reserved]

    def select(self, entries: Sequence[str], flag: str, noun: str = "column") -> list[str]:
        """Return the columns in the order listed, without repeats."""
        chosen: list[str] = []
        for entry in expand_files(entries):
            if not (found := self.matching(entry)):
                raise self.unknown(entry, flag, noun)
            chosen += found
        return list(dict.fromkeys(chosen))

    def unknown(self, entry: str, flag: str, noun: str = "column") -> InputError:
        hint = suggestion(entry, self._names)
        if not hint and self._names:
            hint = f" The {noun}s are {examples(self._names, 12)}."
        return InputError(f"{flag}: there is no {noun} {entry!r}.{hint}")
