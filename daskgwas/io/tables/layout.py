"""Find the delimiter, the header and the data among the lines of a table."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from daskgwas.errors import InputError
from daskgwas.io.tables.cells import MISSING, is_number
from daskgwas.io.tables.column_names import person_rank

# A row is its line number and its cells joined by tabs, which takes a tenth of the memory.
Row = tuple[int, str]

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_LINES_SAMPLED = 60
_LAST_LINES_SAMPLED = 10
_COLUMNS_SAMPLED = 40
_LINES_IN_A_CELL = 50
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_DECORATION = re.compile(r"\s*(```|##)|[-=+|:\s]{5,}$")
_OXFORD_TYPES = re.compile(r"0(\t[0DCPB])*")


@dataclass(frozen=True)
class TableLayout:
    """A table's rows, all of one width. `header` is None where it has none."""

    header: list[str] | None
    rows: list[Row]
    width: int
    skipped: list[Row]


def split_lines(lines: list[str]) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the delimiter. Empties `lines` to save memory."""
    delimiter = None
    for index, line in enumerate(lines):
        if declared := index == 0 and re.fullmatch(r'"?sep=(.)"?\W*', line):
            delimiter = declared[1]
        if declared or _DECORATION.match(line):
            lines[index] = ""
    if delimiter is None:
        filled = [line for line in lines if line and not line.isspace()]
        sample = filled[:_LINES_SAMPLED] + filled[_LINES_SAMPLED:][-_LAST_LINES_SAMPLED:]
        del filled
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(sample, candidate))
    return list(_rows(lines, delimiter)), delimiter


def split_cells(line: str, delimiter: str) -> list[str]:
    return [cell for _, text in _rows([line], delimiter) for cell in text.split("\t")]


def find_layout(rows: list[Row], source: str, header: bool | None) -> TableLayout:
    """Separate titles, header and data, and refuse rows of the wrong width."""
    if not rows:
        raise InputError(f"{source} is empty. Check that it was saved or copied whole.")
    sample = [text.split("\t") for _, text in rows[:_LINES_SAMPLED]]
    width = usual_width(sample)
    position = None if header is False else _header_position(sample, width, bool(header))
    names = None
    if position is None:
        start = next(index for index, cells in enumerate(sample) if len(cells) == width)
        start = start if all(_is_prose(text) for _, text in rows[:start]) else 0
        skipped = rows[:start]
    else:
        names, width = _header_names(sample[position], sample[position + 1 :], width)
        skipped, start = rows[:position], position + 1
        if start < len(rows) and _is_oxford_types(names, rows[start][1]):
            start += 1
        while _describes_columns(names, rows[start : start + _LINES_SAMPLED]):
            skipped, start = [*skipped, rows[start]], start + 1
        while width > 1 and not names[-1] and _is_empty_column(rows[start:], width):
            names, width = names[:-1], width - 1
    stop = len(rows)
    while width > 1 and stop > start + 1 and _is_footnote(rows[stop - 1][1], width):
        stop -= 1
    body = []
    for number, text in rows[start:stop]:
        if text.startswith(("# ", "#\t")) or (text[0] == "#" and text.count("\t") + 1 != width):
            skipped.append((number, text))
        else:
            body.append((number, of_width(text, width, f"{source}, line {number}")))
    return TableLayout(names, body, width, skipped + rows[stop:])


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    for index, line in enumerate(lines):
        if delimiter == SPACES:
            text = "\t".join(_words(line))
        elif '"' in line:
            text = _unquoted(lines, index, delimiter)
        else:
            text = line if delimiter == "\t" else line.replace("\t", " ").replace(delimiter, "\t")
        lines[index] = ""
        if text and not text.isspace():
            yield index + 1, text


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [
        bare or quoted.replace('""', '"').replace("\t", " ") for quoted, bare in _WORD.findall(line)
    ]


def _unquoted(lines: list[str], index: int, delimiter: str) -> str:
    """Split the record that starts at a line, and blank any further lines that it takes."""
    padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    following = (padding.sub('"', line) + "\n" for line in lines[index : index + _LINES_IN_A_CELL])
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
        lines[index : index + reader.line_num] = [""] * reader.line_num
    except csv.Error:
        cells = lines[index].split(delimiter)
    return "\0".join(cells).replace("\t", " ").replace("\n", " ").replace("\0", "\t")


class _Fit(NamedTuple):
    """How well a delimiter suits some lines, in order of importance."""

    splits: bool = False
    has_header: bool = False
    evenness: float = 0.0
    skips_little: int = 0
    n_numbers: int = 0
    names_all: bool = False


def _fit(lines: list[str], delimiter: str) -> _Fit:
    if delimiter != SPACES and not any(delimiter in line for line in lines):
        return _Fit()
    sample = [text.split("\t") for _, text in _rows(list(lines), delimiter)]
    width = usual_width(sample) if sample else 0
    padded = all(any(cell.endswith(_DELIMITERS) for cell in cells) for cells in sample[-2:])
    if width < 2 or (delimiter == SPACES and padded):
        return _Fit()
    position = _header_position(sample, width, False)
    body = sample if position is None else sample[position + 1 :]
    evenness = sum(len(cells) == width for cells in body) / max(1, len(body))
    # A number in a label, as in "site 2", is no reason to split a file with tabs at spaces.
    numbers = sum(is_number(cell) for cells in body[:5] for cell in cells[:_COLUMNS_SAMPLED])
    bonus = 5 * _COLUMNS_SAMPLED * (delimiter == "\t")
    names_all = len(sample[position or 0]) == width
    return _Fit(True, position is not None, evenness, -(position or 0), numbers + bonus, names_all)


def usual_width(sample: Sequence[list[str]]) -> int:
    counts = Counter(len(cells) for cells in sample)
    return max(counts, key=lambda width: (counts[width], width))


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _header_position(sample: list[list[str]], width: int, required: bool) -> int | None:
    """Find the header: a full row of words above the columns that hold numbers."""
    data = [cells for cells in sample[len(sample) // 2 :] if len(cells) == width]
    used = [column for column in range(width) if any(cells[column].strip() for cells in data)]
    numeric = [
        column for column in used[:_COLUMNS_SAMPLED] if _mostly_numbers([c[column] for c in data])
    ]
    candidates: list[int] = []
    for position, cells in enumerate(sample):
        if len(cells) < width - 1 or len(_filled(cells)) < max(len(used) * 0.6, min(len(used), 2)):
            if _is_unnamed_index(cells, width):
                candidates.append(position)
            continue
        if _names_people(cells):
            # A title or a row of export details may speak of subjects too.
            below = sample[position + 1 : position + 2]
            return position + any(len(row) == width and _names_people(row[:1]) for row in below)
        if len(_filled(cells)) > width and cells[0] != "#":
            continue
        aligned = [""] * (width - len(cells)) + cells
        if not numeric or (required and not candidates and _is_data(aligned, numeric)):
            return position
        if _is_data(aligned, numeric):
            if not candidates and _is_numbered_header(aligned, sample[position + 1 :]):
                return position
            break
        candidates.append(position)
    # Group names above the header and units below it repeat or leave gaps. The corner may be empty.
    distinct = [len(set(_filled(sample[position][1 - width :]))) for position in candidates]
    return candidates[distinct.index(max(distinct))] if candidates else (0 if required else None)


def _is_unnamed_index(cells: list[str], width: int) -> bool:
    return width == len(cells) == 2 and not cells[0].strip() and not is_number(cells[1])


def _names_people(cells: list[str]) -> bool:
    ends = cells[:_COLUMNS_SAMPLED] + cells[-1:]
    return any(person_rank(cell.strip()) is not None for cell in ends)


def _mostly_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.strip() not in MISSING]
    return 2 * sum(map(is_number, present)) > len(present)


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    words = sum(cells[c].strip() not in MISSING and not is_number(cells[c]) for c in numeric)
    return 2 * words <= sum(bool(cells[column].strip()) for column in numeric)


def _is_numbered_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether columns are named by rising whole numbers, such as 0, 1, 2 or an atlas's codes."""

    def rising(row: list[str]) -> bool:
        names = _filled(row[1:])
        return all(name.isdecimal() and len(name) < 10 for name in names) and all(
            int(a) < int(b) for a, b in pairwise(names)
        )

    unnamed_corner = not cells[0].strip()
    return rising(cells) and (unnamed_corner or (len(cells) > 5 and not any(map(rising, below))))


def _header_names(cells: list[str], below: list[list[str]], width: int) -> tuple[list[str], int]:
    names = [" ".join(cell.split()) for cell in cells]
    if names[0] == "#" and len(names) == width + 1:
        names = names[1:]
    names[0] = names[0].lstrip("# ") or names[0]
    while len(names) > width and not names[-1]:
        names.pop()
    # R writes row names without a name of their own.
    one_short = len(names) == width - 1 and any(_filled(row[width - 1 :]) for row in below)
    if one_short and (person_rank(names[0]) is None or all(row[0].isdecimal() for row in below)):
        names.insert(0, "")
    return names, len(names)


def _is_empty_column(rows: list[Row], number: int) -> bool:
    return not any(_filled(text.split("\t")[number - 1 : number]) for _, text in rows)


def _is_oxford_types(names: list[str], text: str) -> bool:
    return names[0].upper() in ("ID", "ID_1") and _OXFORD_TYPES.fullmatch(text) is not None


def _describes_columns(names: list[str], rows: list[Row]) -> bool:
    """Whether the first row holds descriptions or units: no number, and nothing like an ID."""
    first = rows[0][1].split("\t") if len(rows) > 2 else []
    if not 1 < len(first) == len(names) or any(map(is_number, first)):
        return False
    below = [text.split("\t", _COLUMNS_SAMPLED)[:_COLUMNS_SAMPLED] for _, text in rows[2:]]
    columns = [list(column) for column in zip(*below, strict=False)]
    ranks = [person_rank(name) for name in names[: len(columns)]]
    place = min(range(len(ranks)), key=lambda at: (ranks[at] is None, ranks[at]))
    label, ids = first[place], _filled(columns[place])
    if len(label.split()) > 2 and all(len(name.split()) == 1 for name in ids):
        return True
    unlike = not re.search(r"\d", label) and all(re.search(r"\d", name) for name in ids)
    words = (column for cell, column in zip(first, columns, strict=False) if cell not in MISSING)
    return unlike and any(map(_mostly_numbers, words))


def _is_prose(text: str) -> bool:
    words = text.split()
    if "#" in words[1:]:
        return False
    return text.startswith("#") or (len(words) > 1 and not any(map(is_number, words[1:3])))


def _is_footnote(text: str, width: int) -> bool:
    """Whether a last line is a sentence, and not a row that is cut off or typed with spaces."""
    return "\t" not in text and len(text.split()) != width and _is_prose(text)


def of_width(text: str, width: int, place: str) -> str:
    count = text.count("\t") + 1
    if count == width:
        return text
    cells = text.split("\t")
    if count > width and not _filled(cells[width:]):
        return "\t".join(cells[:width])
    cause = (
        "The file may be cut off, or a cell left out: write NA for a missing value."
        if count < width
        else "A cell may hold the delimiter: put it in quotes."
    )
    found = f"{count:,} cells" if count > 1 else "one cell"
    raise InputError(f"{place} has {found}, and the table has {width:,} columns. {cause}")
