"""A text file that is one grid of numbers, perhaps with labels along its edges."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.io.tables.text_files import read_lines

Labels = tuple[str, ...] | None

_MISSING = {"", "na", "n/a", "nan", ".", "#n/a", "null"}
_WHOLE = re.compile(r"\d+")
_CORNERS = {"", "node", "roi", "region", "name", "label", "index", "unnamed: 0", "row"}
_CLOCKS = {"time", "t", "tr", "timepoint", "time_point", "volume", "frame", "scan"}


@dataclass(frozen=True)
class Grid:
    values: Floats
    row_labels: Labels = None
    column_labels: Labels = None


def read_grid(path: Path) -> Grid:
    """Read a grid, with NaN for its missing cells."""
    lines = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip()]
    comments = [line for _, line in lines if line.lstrip().startswith("#")]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith("#")]
    if not lines:
        raise InputError(f"{path} holds no numbers. Copy or make it again.")
    delimiter = _delimiter([line for _, line in lines[:3]])
    lines = [(number, line) for number, line in lines if line.strip(",; ")] or lines
    numbers = [number for number, _ in lines]
    rows = _without_trailing_blanks([_split(line, delimiter) for _, line in lines])
    header = _commented_header(comments, delimiter, len(rows[0]))
    if header is None and _is_header(rows):
        header, rows, numbers = rows[0], rows[1:], numbers[1:]
        if len(header) == len(rows[0]) - 1:  # R leaves out the corner
            header = ["", *header]
    _check_widths(path, header, rows, numbers)
    skipped = _label_columns(header, rows)
    if skipped == len(rows[0]):
        raise InputError(f"{path} is not a grid of numbers. Leave it out.")
    values = [_numbers(path, n, row[skipped:]) for n, row in zip(numbers, rows, strict=True)]
    named_rows = skipped == 1 and not (header and header[0].lower() in _CLOCKS)
    return Grid(
        np.array(values),
        tuple(row[0].strip() for row in rows) if named_rows else None,
        tuple(label.strip() for label in header[skipped:]) if header else None,
    )


def _delimiter(lines: list[str]) -> str | None:
    for delimiter in "\t;,":
        inside = any(delimiter in line.strip() for line in lines)
        if inside and all(delimiter in line for line in lines[:2]):
            return delimiter
    return None


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        text = line if delimiter else " ".join(line.split())
        return next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    return line.split(delimiter)


def _without_trailing_blanks(rows: list[list[str]]) -> list[list[str]]:
    """Drop the empty cell that a delimiter at the end of each line makes."""
    first, rest = rows[0], rows[1:]
    if not first[-1].strip():
        if all(not row[-1].strip() for row in rest):
            return [row[:-1] for row in rows]
        if rest and len(first) == len(rest[0]) + 1:
            return [first[:-1], *rest]
    elif rest and all(len(row) == len(first) + 1 and not row[-1].strip() for row in rest):
        return [first, *(row[:-1] for row in rest)]
    return rows


def _commented_header(comments: list[str], delimiter: str | None, width: int) -> list[str] | None:
    """Read labels from `#2001 #2002` or `# left right`, but not from a remark."""
    if not comments or ": " in comments[-1]:
        return None
    line = comments[-1].strip().lstrip("# ")
    cells = [cell.strip().lstrip("#") for cell in _split(line, delimiter)]
    marked = comments[-1].count("#") == len(cells) > 1
    return cells if marked or len(cells) == width else None


def _number(cell: str) -> float | None:
    text = cell.strip().lower()
    try:
        return np.nan if text in _MISSING else float(text.replace(",", "."))
    except ValueError:
        return None


def _codes(cells: list[str]) -> bool:
    return all(_WHOLE.fullmatch(cell.strip()) for cell in cells) and len(set(cells)) == len(cells)


def _counts_up(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells]
    return len(cells) > 2 and numbers[0] < 2 and bool((np.diff(numbers) == 1).all())


def _fractional(rows: list[list[str]]) -> bool:
    """Say whether most of the numbers that are not zero have a fractional part."""
    numbers = np.array([_number(cell) or np.nan for row in rows[:5] for cell in row])
    numbers = numbers[np.isfinite(numbers)]
    return 2 * int(np.count_nonzero(numbers % 1)) > len(numbers)


def _is_header(rows: list[list[str]]) -> bool:
    if len(rows) < 2:
        return False
    first, second = rows[0], rows[1]
    words = [place for place, cell in enumerate(first) if _number(cell) is None]
    if 2 * len(words) > len(first) - 1 and words != [0]:
        return True
    corner = first[0].strip().lower() in _CORNERS | _CLOCKS
    cells = first[1:] if corner else first
    if not _codes(cells) or len(cells) < 2:
        return False
    # Region codes read as a time point would swamp every correlation.
    if corner:
        return bool(first[0].strip()) or bool(second[0].strip())
    extra_rows = len(rows) - len(first)
    return _fractional(rows[1:]) or extra_rows == 1 or (extra_rows != 0 and _counts_up(cells))


def _check_widths(
    path: Path, header: list[str] | None, rows: list[list[str]], numbers: list[int]
) -> None:
    width = len(header) if header else Counter(map(len, rows)).most_common(1)[0][0]
    for number, row in zip(numbers, rows, strict=True):
        if len(row) != width:
            cut = number == numbers[-1] and len(row) < width
            remedy = "The file is cut off: copy it again." if cut else "Mend that line."
            raise InputError(
                f"{path}, line {number}: {len(row):,} values where {width:,} belong. {remedy}"
            )


def _label_columns(header: list[str] | None, rows: list[list[str]]) -> int:
    """Count the leading columns that hold labels."""
    count = 2 if header and header[:2] == ["File", "Sub-brick"] else 0  # AFNI's 3dROIstats
    while count < len(rows[0]) and 2 * sum(_number(r[count]) is None for r in rows) > len(rows):
        count += 1
    if count or len(rows[0]) < 2:
        return count
    if header:
        return int(header[0].strip().lower() in _CORNERS | _CLOCKS)
    first = [row[0] for row in rows]
    return int(_codes(first) and _counts_up(first) and _fractional([row[1:] for row in rows]))


def _numbers(path: Path, line: int, cells: list[str]) -> Floats:
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        numbers = [_number(cell) for cell in cells]
    if None in numbers:
        word = cells[numbers.index(None)].strip()[:30]
        raise InputError(f"{path}, line {line}: {word!r} is not a number. Mend that line.")
    return np.array(numbers)
