"""Turn a list of names, globs, @files and !exclusions into columns."""

import fnmatch
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from daskgwas.errors import InputError, examples, suggestion
from daskgwas.io.tables.reading import list_entries, list_lines
from daskgwas.io.tables.text_files import tidy

# [1-10] and [1,3,10] are numbers. [1-5] and [135] are digits, as in a shell.
_NUMBERS = re.compile(r"\[(?=[^]]*(?:,|\d\d-|-\d\d))(\d+(?:-\d+)?(?:, ?\d+(?:-\d+)?)*)]")
_LONGEST_RANGE = 10_000


def expand_files(entries: Iterable[str]) -> list[str]:
    """Replace each `@file` by the names in it."""
    lines = (_lines(entry[1:]) if entry.startswith("@") else [[entry]] for entry in entries)
    return [name for listed in lines for line in listed for name in line]


def glob_pattern(glob: str) -> re.Pattern[str]:
    """Compile a shell's glob, in which [1-10] also stands for the whole numbers 1 to 10."""
    expression = fnmatch.translate(_NUMBERS.sub("\0", glob))
    for found in _NUMBERS.finditer(glob):
        ends = [[int(end) for end in part.split("-")] for part in found[1].split(",")]
        if any(pair[-1] - pair[0] > _LONGEST_RANGE for pair in ends):
            raise InputError(f"{glob}: a range spans at most {_LONGEST_RANGE:,} numbers. Use *.")
        numbers = "|".join(str(n) for pair in ends for n in range(pair[0], pair[-1] + 1))
        start = "" if glob[: found.start()][-1:].isdecimal() else r"(?<!\d)"
        expression = expression.replace("\0", rf"{start}0*(?:{numbers or '(?!)'})(?!\d)", 1)
    return re.compile(expression)


@dataclass(frozen=True)
class ColumnList:
    """The entries that choose columns, and the columns that entries with a ! leave out."""

    entries: list[str]
    left_out: set[str]


class ColumnIndex:
    """Finds columns by name in any letter case, or by glob.

    A glob passes over the `reserved` columns, such as IDs, which must be named to be used.
    `aliases` give further names, which count for an entry that matches no column's own.
    """

    def __init__(
        self,
        names: Iterable[str],
        reserved: Iterable[str] = (),
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self._names = dict.fromkeys([*names])
        self._by_lower_case: dict[str, list[str]] = {}
        for name in self._names:
            self._by_lower_case.setdefault(name.casefold(), []).append(name)
        self._reserved = set(reserved)
        self._aliases = aliases or {}

    def find(self, name: str) -> str | None:
        name = tidy(name.strip())
        alike = self._by_lower_case.get(name.casefold(), [])
        return name if name in self._names else alike[0] if len(alike) == 1 else None

    def matching(self, entry: str) -> list[str]:
        if (name := self.find(entry)) is not None:
            return [name]
        found = self._globbed(entry) if re.search(r"[*?[]", entry) else []
        if self._aliases and not found:
            return [self._aliases[alias] for alias in ColumnIndex(self._aliases).matching(entry)]
        for numbers in _NUMBERS.finditer(entry) if found else ():
            for last in re.findall(r"\d+(?=,|$)", numbers[1]):
                if not self._globbed(entry.replace(numbers[0], f"[{last},{last}]")):
                    raise InputError(
                        f"{entry} asks for number {last}, and there is none. "
                        f"It matches {examples(found, 12)}."
                    )
        return found

    def parse(self, texts: Sequence[str], flag: str, noun: str = "column") -> ColumnList:
        """Split an option's values into entries, and settle those that start with a !."""
        entries, left_out = [], set()
        for entry in self._entries(texts):
            if not entry.startswith("!") or self.find(entry):
                entries.append(entry)
            else:
                left_out.update(self.select([entry[1:] or "''"], flag, noun))
        return ColumnList(entries, left_out)

    def select(
        self, texts: Sequence[str] | ColumnList, flag: str, noun: str = "column"
    ) -> list[str]:
        """Return the columns in the order listed. Exclusions alone start from all columns."""
        listed = texts if isinstance(texts, ColumnList) else self.parse(texts, flag, noun)
        chosen = self._globbed("*") if listed.left_out and not listed.entries else []
        for entry in listed.entries:
            if not (found := self.matching(entry)):
                raise self.unknown(entry, flag, noun)
            chosen += found
        kept = [name for name in dict.fromkeys(chosen) if name not in listed.left_out]
        if chosen and not kept:
            raise InputError(f"{flag} leaves out every {noun}: {examples(chosen)}.")
        return kept

    def unknown(self, entry: str, flag: str, noun: str = "column") -> InputError:
        hint = suggestion(entry, self._names)
        if not hint and self._names:
            hint = f" The {noun}s are {examples(self._names, 12)}."
        return InputError(f"{flag}: there is no {noun} {entry!r}.{hint}")

    def _globbed(self, glob: str) -> list[str]:
        pattern = glob_pattern(tidy(glob))
        return [name for name in self._names if pattern.match(name) and name not in self._reserved]

    def _entries(self, texts: Sequence[str]) -> Iterator[str]:
        for text in texts:
            is_file = text.startswith("@") and os.path.isfile(text[1:])
            for entry in [text] if is_file else self._rejoined(text.split(",")):
                if entry.startswith("@") and not self.find(entry):
                    yield from chain.from_iterable(map(self._rejoined, _lines(entry[1:])))
                else:
                    yield entry

    def _rejoined(self, pieces: list[str]) -> Iterator[str]:
        """Put back the commas that are part of a column's name, or of a list of numbers."""
        pieces = [piece.strip() for piece in pieces if piece.strip()]
        start = 0
        while start < len(pieces):
            entry, used = pieces[start], 1
            sign = "!" * entry.startswith("!")
            for count in range(2, min(self._most_pieces, len(pieces) - start) + 1):
                joined = ",".join(pieces[start : start + count]).removeprefix(sign)
                if name := self._with_commas.get(_without_spacing(joined)):
                    entry, used = sign + name, count
            while re.search(r"\[[\d,-]+$", entry) and start + used < len(pieces):
                entry, used = f"{entry},{pieces[start + used]}", used + 1
            yield entry
            start += used

    @cached_property
    def _with_commas(self) -> dict[str, str]:
        names = (name for name in (*self._names, *self._aliases) if "," in name)
        return {_without_spacing(name): name for name in names}

    @cached_property
    def _most_pieces(self) -> int:
        return 1 + max((name.count(",") for name in self._with_commas), default=0)


def _without_spacing(name: str) -> str:
    return re.sub(r"\s*,\s*", ",", tidy(name).casefold())


def _lines(path: str) -> list[list[str]]:
    lines = [entries for line in list_lines(path) if (entries := list_entries(line))]
    if not lines:
        raise InputError(f"{path} lists no names. Write one on each line.")
    return lines
