"""What the text in a table's cell means: a number, a missing value, or neither."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats

_MISSING_WORDS = ("", ".", "NA", "N/A", "NaN", "#N/A", "#NA", "<NA>")
MISSING = frozenset(
    spelling
    for word in _MISSING_WORDS
    for spelling in (word, word.lower(), word.upper(), word.capitalize())
)
_AS_NAN = dict.fromkeys(MISSING, "nan")

# Parsed cells hold NaN where a value is missing, and this where the text is not a number.
NOT_A_NUMBER = math.inf

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")
_CELLS_FOR_STYLE = 200_000


@dataclass(frozen=True)
class NumberStyle:
    """What a comma and a point mean in numbers such as 1,234 and 1.234, which could be either.

    Each is "decimal", "thousands" or "unknown".
    """

    comma: str = "unknown"
    point: str = "decimal"

    def parse(self, cells: Sequence[str]) -> Floats:
        """Convert cells to numbers, NaN where missing and `NOT_A_NUMBER` where neither."""
        joined = "\t".join(cells)
        plain = cells
        if self.comma == "decimal" and "," in joined and "." not in joined:
            plain = joined.replace(",", ".").split("\t")
        # Python reads 1_3 as 13.
        if "_" not in joined and (self.point == "decimal" or "." not in joined):
            try:
                values = np.fromiter(map(float, map(_AS_NAN.get, plain, plain)), float, len(plain))
                return np.where(np.isinf(values), NOT_A_NUMBER, values)
            except ValueError:
                pass
        known = {cell: self.number(cell) for cell in set(cells)}
        return np.fromiter(map(known.__getitem__, cells), float, len(cells))

    def number(self, cell: str) -> float:
        cell = cell.strip()
        if cell in MISSING:
            return math.nan
        if not cell.isascii():
            cell = _ascii_number(cell)
        if _EITHER_WAY.fullmatch(cell):
            meaning = self.comma if "," in cell else self.point
            if meaning == "unknown":
                return NOT_A_NUMBER
            return float(re.sub("[.,]", "." if meaning == "decimal" else "", cell))
        if _DECIMAL.fullmatch(cell):
            cell = cell.replace(",", ".")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}"
        try:
            value = NOT_A_NUMBER if "_" in cell else float(cell)
        except ValueError:
            return NOT_A_NUMBER
        return NOT_A_NUMBER if math.isinf(value) else value


def number_style(rows: Sequence[str], delimiter: str) -> NumberStyle:
    """Learn the decimal mark from those numbers of tab-joined rows that can be read one way."""
    if not any("," in row for row in rows):
        return NumberStyle()
    step = 1 + len(rows) * (rows[0].count("\t") + 1) // _CELLS_FOR_STYLE
    grid = (row.split("\t") for row in sorted(rows)[::step])
    by_column = [{_evidence(cell) for cell in set(cells)} for cells in zip(*grid, strict=True)]
    seen = set().union(*by_column)
    if seen & {"decimal ,", "grouped ."}:
        if seen & {"decimal .", "grouped ,"}:
            return NumberStyle()
        return NumberStyle("decimal", "thousands" if _groups(".", by_column) else "unknown")
    if _groups(",", by_column) or ("decimal ." in seen and _stands_alone(",", by_column)):
        return NumberStyle("thousands", "decimal")
    if (
        delimiter == ";"
        and "either ," in seen
        and not seen & {"either .", "decimal .", "grouped ,"}
    ):
        return NumberStyle("decimal", "unknown")
    return NumberStyle()


def _evidence(cell: str) -> str:
    cell = cell.strip()
    mark = "," if "," in cell else "."
    if _EITHER_WAY.fullmatch(cell):
        return f"either {mark}"
    if _DECIMAL.fullmatch(cell):
        return f"decimal {mark}"
    if grouped := _GROUPED.fullmatch(cell):
        return f"grouped {grouped[2]}" if grouped[2] in ".," else f"decimal {grouped[3]}"
    return ""


def _groups(mark: str, by_column: list[set[str]]) -> bool:
    """Whether a mark is seen to group thousands, and could do so wherever it is in doubt."""
    unproven = [column for column in by_column if f"grouped {mark}" not in column]
    return len(unproven) < len(by_column) and not _mixed(mark, unproven)


def _stands_alone(mark: str, by_column: list[set[str]]) -> bool:
    return any(f"either {mark}" in column for column in by_column) and not _mixed(mark, by_column)


def _mixed(mark: str, by_column: list[set[str]]) -> bool:
    """Whether 2,465 stands among numbers such as 2.471, where it is more likely a typing slip."""
    other = "." if mark == "," else ","
    fractions = {f"either {other}", f"decimal {other}"}
    return any(f"either {mark}" in column and column & fractions for column in by_column)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any style."""
    try:
        return math.isfinite(float(cell)) and "_" not in cell
    except ValueError:
        return math.isfinite(NumberStyle("decimal", "decimal").number(cell))


def why_not_a_number(cell: str) -> str:
    """Complete the sentence "The cell is ...", with the way out."""
    if is_number(cell):
        return (
            f"{cell!r}, whose mark could separate decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )
    return (
        f"{cell!r}, which is not a finite number. "
        "Correct it, or declare it missing with --missing-values."
    )


def cell_text(value: object) -> str:
    """Spell a value from a spreadsheet or a DataFrame as a text file would."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 2**53 else repr(number)
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else " ".join(str(value).split())


def _ascii_number(cell: str) -> str:
    # Compatibility forms would also turn 10² into 102.
    if any(unicodedata.category(character) == "No" for character in cell):
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
