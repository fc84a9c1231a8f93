"""Codes for missing values: those that the user declares, and those that look undeclared."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.errors import InputError, suggestion
from daskgwas.findings import Findings, Topic
from daskgwas.io.tables.cells import NOT_A_NUMBER, NumberStyle
from daskgwas.io.tables.table import Table
from daskgwas.options.cohort import TableOptions
from daskgwas.study.column_lists import glob_pattern
from daskgwas.study.wording import counted, span

_SENTINEL = re.compile(r"-9+(\.9+)?|99+(\.9+)?|-?(7{3,}|8{3,})|-(77|88|666)|-?9{2,}[78]")
_PLINK_FILE = re.compile(r".*\.(fam|psam)(\.\w+)?", re.IGNORECASE)
_PLINK_COLUMN = re.compile(r"PHENO\d*|SEX")
_MOST_CODES = 6
_EXPECTED_IN_A_GAP = 6
# UK Biobank's "do not know", "prefer not to answer" and "none of the above".
_USUAL_CODES = (-1, -3, -7)
_FAR_IN_DEVIATIONS = 6


@dataclass(frozen=True)
class Code:
    """A value, in the columns that match a glob."""

    columns: str
    text: str

    @classmethod
    def parse(cls, entry: str) -> "Code":
        columns, _, text = entry.rpartition("=")
        return cls(columns.strip() or "*", text.strip())

    @property
    def number(self) -> float:
        """The value, or NaN if it is text."""
        number = NumberStyle().number(self.text)
        return np.nan if number == NOT_A_NUMBER else number

    def covers(self, names: Sequence[str]) -> Booleans:
        own = self.columns.casefold()
        pattern = glob_pattern(own)
        lower = (name.casefold() for name in names)
        return np.array([name == own or bool(pattern.match(name)) for name in lower], dtype=bool)


@dataclass(frozen=True)
class MissingCodes:
    missing: tuple[Code, ...] = ()
    real: tuple[Code, ...] = ()

    @classmethod
    def from_options(cls, options: TableOptions) -> "MissingCodes":
        missing, real = options.missing_values, options.real_values
        return cls(tuple(map(Code.parse, missing)), tuple(map(Code.parse, real)))

    def refuse_unknown_columns(self, names: Sequence[str]) -> None:
        for flag, codes in (("--missing-values", self.missing), ("--real-values", self.real)):
            for code in codes:
                if not code.covers(names).any():
                    hint = suggestion(code.columns, names)
                    raise InputError(f"{flag}: there is no column {code.columns!r}.{hint}")

    def blank_numbers(self, values: Floats, names: Sequence[str]) -> int:
        """Set the declared numbers in (rows, columns) to NaN, in place, and count them."""
        count = 0
        for code in self.missing:
            found = (values == code.number) & code.covers(names)
            values[found] = np.nan
            count += int(found.sum())
        return count

    def is_declared(self, cells: Texts, name: str) -> Booleans:
        texts = {code.text.casefold() for code in self.missing if code.covers([name])[0]}
        return np.array([cell.casefold() in texts for cell in cells], dtype=bool)

    def read(
        self, table: Table, names: Sequence[str], rows: Integers, findings: Findings, topic: Topic
    ) -> Floats:
        """Parse columns as `Table.parse` does, with the declared codes missing."""
        values = table.parse(names, rows)
        count = self.blank_numbers(values, names)
        if self.missing:
            for column in np.flatnonzero((values == NOT_A_NUMBER).any(axis=0)).tolist():
                texts = np.flatnonzero(values[:, column] == NOT_A_NUMBER)
                declared = self.is_declared(table.text(names[column], rows[texts]), names[column])
                values[texts[declared], column] = np.nan
                count += int(declared.sum())
        if count:
            where = names[0] if len(names) == 1 else table.source
            findings.note(topic, f"{where}: {counted(count, 'value')} taken as --missing-values.")
        return values

    def refuse_sentinels(
        self, values: Floats, table: Table, names: Sequence[str], rows: Integers
    ) -> None:
        """Stop at values that look like codes, and were not declared either missing or real."""
        for column, codes in _suspects(values, table.source, names) if len(values) else ():
            name, own = names[column], values[:, column]
            if undeclared := [code for code in codes if not self.is_real(code, name)]:
                found = rows[np.isin(own, undeclared)]
                others = own[np.isfinite(own) & ~np.isin(own, codes)]
                raise InputError(
                    f"{table.place(found.min())}: {name} is "
                    f"{' or '.join(f'{code:.12g}' for code in undeclared)} in "
                    f"{counted(len(found), 'row')}, and otherwise "
                    f"{span(others.min(), others.max())}. {way_out(undeclared, name)}"
                )

    def is_real(self, value: float, name: str) -> bool:
        return any(code.number == value and code.covers([name])[0] for code in self.real)


def looks_like_code(text: str) -> bool:
    return _SENTINEL.fullmatch(text) is not None


def way_out(codes: Sequence[float], name: str) -> str:
    # A 0 is real in most other columns.
    text = shlex.quote(",".join(f"{code:.12g}" if code else f"{name}=0" for code in codes))
    return (
        f"If it means missing, pass --missing-values={text}. "
        f"If it is a real value, pass --real-values={text}."
    )


def _suspects(values: Floats, file: str, names: Sequence[str]) -> Iterator[tuple[int, list[float]]]:
    """Yield columns of (rows, columns), each with values that lie off the scale of its others."""
    lows, highs = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)

    def observed(column: int) -> Floats:
        return values[np.isfinite(values[:, column]), column]

    for ends in (lows, highs):
        candidates = np.unique(ends[np.abs(ends) >= 1]).tolist()
        for end in (end for end in candidates if looks_like_code(f"{end:.12g}")):
            for column in np.flatnonzero(ends == end).tolist():
                if _is_far(end, observed(column)):
                    yield column, [end]
    for column in np.flatnonzero((lows < 0) & (lows == lows.round())).tolist():
        yield column, _negative_codes(observed(column))
    # Among 1 and 2, PLINK defines 0 as missing.
    for column in np.flatnonzero((lows == 0) & (highs == 2)).tolist():
        of_plink = _PLINK_FILE.fullmatch(file) or _PLINK_COLUMN.fullmatch(names[column])
        if of_plink and np.isin(observed(column), (0, 1, 2)).all():
            yield column, [0]


def _is_far(code: float, values: Floats) -> bool:
    """Whether a code such as -9999 lies far outside the other values of its column."""
    others = values[values != code]
    # Codes come in families, such as -999 and -777, and would hide each other.
    kin = [value for value in np.unique(others) if abs(value) >= 9 and value * code > 0]
    kin = [value for value in kin[:3] + kin[-3:] if looks_like_code(f"{value:.12g}")]
    others = others[~np.isin(others, kin)]
    if not len(others):
        return False
    low, high = others.min(), others.max()
    if code <= -9 and low >= 0:
        return True
    is_far = abs(code - others.mean()) > _FAR_IN_DEVIATIONS * others.std()
    return bool(low < high and max(low - code, code - high) > (high - low) / 2 and is_far)


def _negative_codes(values: Floats) -> list[float]:
    """Return a column's few negative whole numbers, if a gap cuts them off from its scale."""
    codes, counts = np.unique(values[values < 0], return_counts=True)
    scale = np.unique(values[values >= 0])
    is_contrast = set(-codes) == set(scale) - {0}
    if len(codes) > _MOST_CODES or (codes % 1).any() or len(scale) < 2 or is_contrast:
        return []
    gaps, step = np.diff([*codes, scale[0]]), np.median(np.diff(scale))
    # A real tail has gaps too, but narrow ones, between values that few people have.
    is_wide = gaps > max(3 * step, np.ptp(scale) / 2)
    above = np.append(counts[1:], np.count_nonzero(values == scale[0]))
    is_heaped = (gaps > 1.5 * step) & (np.sqrt(counts * above) > _EXPECTED_IN_A_GAP)
    narrowest = 2.5 * step if counts.max() > 1 else max(2.5 * step, np.ptp(scale) / 4)
    are_usual = np.isin(codes, _USUAL_CODES).all() and gaps[-1] > narrowest
    among_fractions = np.mean(scale % 1 != 0) > 0.5 and gaps[-1] > 10 * step
    found = (is_wide | is_heaped).any() or are_usual or among_fractions
    return codes[::-1].tolist() if found else []
