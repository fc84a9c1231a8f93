"""A text file that is one grid of numbers, perhaps with labels or a clock along its edges."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.errors import InputError
from daskgwas.io.tables.cells import (
    MISSING,
    NOT_A_NUMBER,
    NumberStyle,
    cell_text,
    is_number,
    number_style,
)
from daskgwas.io.tables.layout import SPACES, Row, of_width, split_cells, split_lines, usual_width
from daskgwas.io.tables.text_files import read_lines

Labels = tuple[str, ...] | None

# A spreadsheet's #N/A and #DIV/0! are cells.
_COMMENT = re.compile(r"\s*#(?!N/?A\b|[A-Z/0]+[!?])", re.IGNORECASE)
_CORNERS = {"", "node", "roi", "region", "name", "label", "index", "unnamed: 0", "row"}
_CORNERS |= {"time", "t", "tr", "timepoint", "time_point", "volume", "frame", "scan"}
_CLOCK = re.compile(r"(tr?|time\w*|volumes?|frames?|scans?|sec(ond)?s?|onset)\b", re.IGNORECASE)
# Fisher's z is infinite on the diagonal.
_OF_GRIDS = {"inf": np.inf, "infinity": np.inf, "null": np.nan}
# Noise rises throughout this many values once in 500 million times.
_SURE_RISE = 12
_WORDS_OF_A_REMARK = 30


@dataclass(frozen=True)
class Grid:
    values: Floats
    row_labels: Labels = None
    column_labels: Labels = None


def read_grid(path: Path) -> Grid:
    """Read a grid, with NaN for its missing cells."""
    lines = read_lines(path)
    comments = {number: line for number, line in enumerate(lines, 1) if _COMMENT.match(line)}
    rows, delimiter = split_lines(["" if n in comments else x for n, x in enumerate(lines, 1)])
    if not rows:
        raise InputError(f"{path} holds no numbers. Copy or make it again.")
    numbers, cells = _rectangle(rows, path)
    style = number_style(["\t".join(row) for row in cells[1:] or cells], delimiter)
    header: list[str] | None
    if _has_header(cells, style):
        header, cells, numbers = cells[0], cells[1:], numbers[1:]
    else:
        above = [line for number, line in comments.items() if number < numbers[0]]
        header = _commented_header(above[-1], delimiter, len(cells[0])) if above else None
    names = [cell.strip() for cell in header or [""] * len(cells[0])]
    n_words = _word_columns(cells, names, path)
    values = _numbers([row[n_words:] for row in cells], numbers, style, path)
    is_label = np.append(np.ones(n_words, bool), _counting_columns(values, names[n_words:]))
    is_label[0] |= bool(header and names[0].lower() in _CORNERS) and len(names) > 1
    named_rows = is_label.sum() == is_label[0] == 1 and not _CLOCK.match(names[0])
    return Grid(
        values[:, ~is_label[n_words:]],
        _labels([row[0] for row in cells], style) if named_rows else None,
        _labels([names[i] for i in np.flatnonzero(~is_label)], style) if header else None,
    )


def _rectangle(rows: list[Row], path: Path) -> tuple[list[int], list[list[str]]]:
    """Return the line numbers and the cells, without a title or a delimiter at the lines' ends."""
    width = usual_width([text.split("\t") for _, text in rows[:9]])
    while width > 2 and "\t" not in rows[0][1] and _is_word(rows[0][1]):
        rows = rows[1:]
    first = rows[0][1].split("\t")
    if all(not text.rpartition("\t")[2].strip() for _, text in rows[len(first) < width :]):
        width -= 1
    elif len(first) == width - 1 and (_is_word(first[-1]) or first[-1].strip().isdecimal()):
        column = NumberStyle().parse([text.partition("\t")[0] for _, text in rows[1:]])
        if np.isinf(column).all() or _rises(column):  # R gives its row names no corner.
            rows = [(rows[0][0], "\t" + rows[0][1]), *rows[1:]]
    cells = [of_width(text, width, f"{path}, line {n}").split("\t") for n, text in rows]
    return [number for number, _ in rows], cells


def _has_header(cells: list[list[str]], style: NumberStyle) -> bool:
    """Whether the first row is words, or numbers that name or count the columns."""
    if min(len(cells), len(cells[0])) < 2:
        return False
    first = cells[0]
    words = [place for place, cell in enumerate(first) if _is_word(cell)]
    if 2 * len(words) > len(first) - 1 and words != [0]:
        return True
    corner = first[0].strip().lower() in _CORNERS
    start = int(corner or words == [0])
    top, *below = (style.parse(row[start:]) for row in cells[:6])
    are_codes = len(set(top)) == len(top) > 1 and _are_whole(top) and top.min() >= 0
    if corner and (are_codes or (len(top) > 2 and _rises(top))):
        # An empty corner is a missing value, unless labels stand below it.
        side = style.parse([row[0] for row in cells[1:]])
        if first[0].strip() or np.isinf(side).all() or _rises(side) or set(side) == set(top):
            return True
    extra_rows = len(cells) - len(first)
    counting = _counts(np.column_stack([top, *below]))
    if extra_rows and counting[0] and not counting[1:].any():
        return True
    # Region codes read as a time point would swamp every correlation.
    rest = np.concatenate(below)
    rest = rest[np.isfinite(rest) & (rest != 0)]
    fractional = 2 * int(np.count_nonzero(rest % 1)) > len(rest)
    return are_codes and not corner and (fractional or (extra_rows == 1 and not start))


def _commented_header(comment: str, delimiter: str, width: int) -> list[str] | None:
    """Read labels from `#2001 #2002` or `# L_Amyg R_Amyg`, but not from a remark."""
    cells = [cell.strip().lstrip("#") for cell in split_cells(comment.strip("#\t "), delimiter)]
    cells = cells if cells[-1:] != [""] else cells[:-1]
    if len(set(cells)) != width or len(cells) != width or ": " in comment:
        return None
    if all(map(is_number, cells)):
        return cells if _are_whole(NumberStyle().parse(cells)) else None
    spaced = (delimiter == SPACES or f"{delimiter} " in comment) and comment.count("#") < width
    plain = sum(bool(re.match(r"[a-z]{2,}([.,]?$| )", cell)) for cell in cells[1:])
    return None if spaced and width <= _WORDS_OF_A_REMARK and 4 * plain >= width else cells


def _word_columns(cells: list[list[str]], names: list[str], path: Path) -> int:
    """Count the leading columns that hold words."""
    count = 2 if names[:2] == ["File", "Sub-brick"] else 0  # AFNI's 3dROIstats
    while count < len(names) and 2 * sum(_is_word(row[count]) for row in cells) > len(cells):
        count += 1
    if count == len(names):
        raise InputError(f"{path} is not a grid of numbers. Leave it out.")
    return count


def _numbers(cells: list[list[str]], lines: list[int], style: NumberStyle, path: Path) -> Floats:
    values = np.array([style.parse(row) for row in cells])
    for row, column in np.argwhere(values == NOT_A_NUMBER).tolist():
        cell = cells[row][column].strip()
        if (value := _OF_GRIDS.get(cell.lower().lstrip("+-"))) is None:
            fault = "could have decimals or thousands" if is_number(cell) else "is not a number"
            raise InputError(f"{path}, line {lines[row]}: {cell[:30]!r} {fault}. Mend that line.")
        values[row, column] = -value if cell.startswith("-") else value
    return values


def _counting_columns(values: Floats, names: list[str]) -> Booleans:
    """Find the clocks and row numbers: they only ever rise, which no signal does."""
    named = np.array([bool(_CLOCK.match(name)) for name in names])
    is_matrix = len(values) == len(names)
    found = (_counts(values) & (not is_matrix)) | (named & _rises(values))
    return found & (2 * found.sum() <= len(names))


def _counts(columns: Floats) -> Booleans:
    """Say which columns rise for too long to do so by chance, or run 0, 1, 2 or 1, 2, 3."""
    numbering = (columns - np.arange(len(columns))[:, None] == columns[0]).all(axis=0)
    numbering &= np.isin(columns[0], (0, 1)) & (len(columns) > 2)
    return numbering | (_rises(columns) & (len(columns) >= _SURE_RISE))


def _rises(values: Floats) -> Booleans:
    return np.asarray((values[1:] > values[:-1]).all(axis=0))


def _are_whole(values: Floats) -> bool:
    return bool((np.isfinite(values) & (values == values.round())).all())


def _labels(cells: list[str], style: NumberStyle) -> Labels:
    """Spell the code 1.0 as 1. Times are no labels."""
    values = style.parse(cells)
    if np.isnan(values).all():
        return None
    if not np.isfinite(values).all() or all(cell.strip().isdecimal() for cell in cells):
        return tuple(cell.strip() for cell in cells)
    return tuple(map(cell_text, values)) if _are_whole(values) else None


def _is_word(cell: str) -> bool:
    text = cell.strip()
    return not (text in MISSING or is_number(text) or text.lower().lstrip("+-") in _OF_GRIDS)
