"""Codes for missing values: those that the user declares, and those that look undeclared."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.errors import InputError, suggestion
from daskgwas.findings import Findings, Topic
from daskgwas.io.tables.cells import NOT_A_NUMBER, NumberStyle
from daskgwas.io.tables.table import Table
from daskgwas.options.cohort import TableOptions
from daskgwas.study.column_lists import glob_pattern
from daskgwas.study.wording import counted

_SENTINEL = re.compile(r"-9+(\.9+)?|99+(\.9+)?|-?(7{3,}|8{3,})|-(77|88|666)|-?9{2,}[78]")
# UK Biobank's "do not know", "prefer not to answer" and "none of the above" are also real values.
_SMALL_CODES = (-1, -3, -7)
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
        """Stop at a code such as -9999 that lies far outside the other values of its column."""
        if not len(values):
            return
        for ends in (np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)):
            for end in np.unique(ends[np.abs(ends) >= 1]):
                if end not in _SMALL_CODES and not looks_like_code(f"{end:.12g}"):
                    continue
                for column in np.flatnonzero(ends == end).tolist():
                    self._refuse_if_far(end, values[:, column], table, names[column], rows)

    def is_real(self, value: float, name: str) -> bool:
        return any(code.number == value and code.covers([name])[0] for code in self.real)

    def _refuse_if_far(
        self, code: float, values: Floats, table: Table, name: str, rows: Integers
    ) -> None:
        others = values[np.isfinite(values) & (values != code)]
        # Codes come in families, such as -999 and -777, and would hide each other.
        kin = [value for value in np.unique(others) if abs(value) >= 9 and value * code > 0]
        kin = [value for value in kin[:3] + kin[-3:] if looks_like_code(f"{value:.12g}")]
        others = others[~np.isin(others, kin)]
        if len(others) and _is_far(code, others) and not self.is_real(code, name):
            found = rows[values == code]
            raise InputError(
                f"{table.place(found.min())}: {name} is {code:.12g} in {counted(len(found), 'row')}"
                f", and otherwise {others.min():.4g} to {others.max():.4g}. {way_out(code)}"
            )


def looks_like_code(text: str) -> bool:
    return _SENTINEL.fullmatch(text) is not None


def way_out(code: float) -> str:
    return (
        f"If it means missing, pass --missing-values={code:.12g}. "
        f"If it is a real value, pass --real-values={code:.12g}."
    )


def _is_far(code: float, others: Floats) -> bool:
    low, high = others.min(), others.max()
    if code <= -9 and low >= 0:
        return True
    if low == high or (code in _SMALL_CODES and low <= 0):
        return False
    gap = max(low - code, code - high)
    is_far = abs(code - others.mean()) > _FAR_IN_DEVIATIONS * others.std()
    return bool(gap > (high - low) / 2 and is_far)
