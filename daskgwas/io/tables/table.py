"""A table whose cells are read as text or as numbers, as each use of a column requires."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers, Texts
from daskgwas.errors import InputError, examples, suggestion
from daskgwas.io.tables.cells import MISSING, NOT_A_NUMBER, NumberStyle, cell_text, why_not_a_number
from daskgwas.io.tables.text_files import tidy

_CELLS_AT_ONCE = 50_000


class Table(ABC):
    """Named columns of cells. Methods that take `rows` return only those, in that order.

    Attributes
    ----------
    source
        The file, for messages.
    columns
        The names. A column without one is `column_3`, and is listed in `unnamed`.
    has_index
        Whether the first column was the index of a DataFrame.
    notes
        What the reader skipped or assumed, as sentences.
    skipped
        The titles, comments and footnotes, by line number.
    """

    def __init__(self, source: str, names: Sequence[str], n_rows: int, has_header: bool) -> None:
        self.source = source
        self.columns = [name or f"column_{index + 1}" for index, name in enumerate(names)]
        self.unnamed = {self.columns[index] for index, name in enumerate(names) if not name}
        self.has_header = has_header
        self.has_index = False
        self.notes: list[str] = []
        self.skipped: dict[int, str] = {}
        self._n_rows = n_rows
        self._index_columns()

    def __len__(self) -> int:
        return self._n_rows

    def find(self, *names: str) -> str | None:
        """Return the column that has the first of these names, in any letter case."""
        for name in map(tidy, names):
            if name in self._positions:
                return name
            if len(alike := self._by_lower_case.get(name.casefold(), [])) == 1:
                return alike[0]
        return None

    def name_columns(self, names: Mapping[str, str]) -> None:
        """Give names to some of the `unnamed` columns."""
        self.columns = [names.get(name, name) for name in self.columns]
        self.unnamed -= set(names)
        self._index_columns()

    def position(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            hint = suggestion(name, self.columns) or f" It has {examples(self.columns, 8)}."
            raise InputError(f"{self.source} has no column {name!r}.{hint}")
        if len(self._positions[found]) > 1:
            raise InputError(f"{self.source} has more than one column named {found!r}. Rename one.")
        return self._positions[found][0]

    def text(self, column: str, rows: Integers | None = None) -> Texts:
        """Return a column as it is spelt, with "" where a value is missing."""
        return self.cells([self.position(column)], rows)[:, 0]

    def parse(self, columns: Sequence[str], rows: Integers | None = None) -> Floats:
        """Return (rows, columns): NaN where missing, and `NOT_A_NUMBER` for any other text."""
        return self._parse([self.position(name) for name in columns], self._chosen(rows))

    def numbers(self, columns: Sequence[str], rows: Integers | None = None) -> Floats:
        """Return (rows, columns) with NaN where missing, and refuse any other text."""
        values = self.parse(columns, rows)
        for row, column in np.argwhere(values == NOT_A_NUMBER)[:1].tolist():
            raise InputError(self.not_a_number(self._chosen(rows)[row], columns[column]))
        return values

    def not_a_number(self, row: int, column: str) -> str:
        cell = self.text(column, np.array([row]))[0]
        return f"{self.place(row)}: {column} is {why_not_a_number(cell)}"

    def cells(self, positions: Sequence[int], rows: Integers | None = None) -> Texts:
        """Return (rows, positions) as text, with "" where a value is missing."""
        chosen = self._chosen(rows)
        stripped = (cell.strip() for cell in self._cells(positions, chosen))
        cells = np.array(["" if cell in MISSING else cell for cell in stripped], dtype=object)
        return cells.reshape(len(chosen), len(positions))

    def frame(self) -> pd.DataFrame:
        """Return the whole table as text, with "" where a value is missing."""
        cells = self.cells(range(len(self.columns)))
        return pd.DataFrame(cells, columns=self.columns, dtype=object)

    def is_category(self, column: str) -> bool:
        """Whether the source itself declares a column to be categorical."""
        return False

    @abstractmethod
    def place(self, row: int) -> str:
        """Name the file and line of a row, for a message."""

    @abstractmethod
    def _cells(self, positions: Sequence[int], rows: Integers) -> list[str]:
        """Return the cells row by row, in one flat list."""

    @abstractmethod
    def _parse(self, positions: Sequence[int], rows: Integers) -> Floats: ...

    def _chosen(self, rows: Integers | None) -> Integers:
        return np.arange(len(self)) if rows is None else np.asarray(rows, dtype=int)

    def _index_columns(self) -> None:
        self._positions: dict[str, list[int]] = {}
        self._by_lower_case: dict[str, list[str]] = {}
        for index, name in enumerate(self.columns):
            self._positions.setdefault(name, []).append(index)
        for name in self._positions:
            self._by_lower_case.setdefault(name.casefold(), []).append(name)


class TextTable(Table):
    """A table from a file. Each row is held as one string, its cells joined by tabs."""

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        has_header: bool,
        rows: list[str],
        lines: list[int],
        style: NumberStyle,
    ) -> None:
        super().__init__(source, names, len(rows), has_header)
        self._rows, self._lines, self._style = rows, lines, style

    def place(self, row: int) -> str:
        return f"{self.source}, line {self._lines[row]}"

    def _cells(self, positions: Sequence[int], rows: Integers) -> list[str]:
        splits = max(positions, default=0) + 1
        split_rows = (self._rows[row].split("\t", splits) for row in rows.tolist())
        if len(positions) < 2:
            return [cells[position] for cells in split_rows for position in positions]
        return list(chain.from_iterable(map(itemgetter(*positions), split_rows)))

    def _parse(self, positions: Sequence[int], rows: Integers) -> Floats:
        if len(rows) and len(positions) and self._style.point == "decimal":
            # Most tables hold plain numbers alone, which NumPy reads four times as fast.
            with suppress(ValueError):
                return self._parse_plain(positions, rows)
        values = np.empty((len(rows), len(positions)))
        for batch in _batches(len(rows), len(positions)):
            parsed = self._style.parse(self._cells(positions, rows[batch]))
            values[batch] = parsed.reshape(values[batch].shape)
        return values

    def _parse_plain(self, positions: Sequence[int], rows: Integers) -> Floats:
        lines = [self._rows[row] or "nan" for row in rows.tolist()]
        values = np.loadtxt(lines, delimiter="\t", comments=None, usecols=positions, ndmin=2)
        return np.where(np.isinf(values), NOT_A_NUMBER, values).reshape(len(rows), len(positions))


class FrameTable(Table):
    """A table from a DataFrame, whose numbers never pass through text."""

    def __init__(self, source: str, frame: pd.DataFrame) -> None:
        self._frame = _index_as_columns(frame)
        names = [tidy(_column_name(name)) for name in self._frame.columns]
        super().__init__(source, names, len(frame), has_header=any(names))
        self.has_index = self._frame is not frame

    def place(self, row: int) -> str:
        return f"{self.source}, row {row}"

    def is_category(self, column: str) -> bool:
        return isinstance(self._frame.dtypes.iloc[self.position(column)], pd.CategoricalDtype)

    def _cells(self, positions: Sequence[int], rows: Integers) -> list[str]:
        block = self._frame.iloc[rows, list(positions)].astype(object).to_numpy()
        return [tidy(cell_text(cell)) for cell in np.where(pd.isna(block), "", block).flat]

    def _parse(self, positions: Sequence[int], rows: Integers) -> Floats:
        kinds = [dtype.kind for dtype in self._frame.dtypes]
        numeric = np.array([kinds[position] in "biuf" for position in positions], dtype=bool)
        columns = np.array(positions, dtype=int)
        values = np.empty((len(rows), len(columns)))
        block = self._frame.iloc[rows, columns[numeric]].to_numpy(float, na_value=np.nan)
        values[:, numeric] = np.where(np.isinf(block), NOT_A_NUMBER, block)
        for index in np.flatnonzero(~numeric):
            values[:, index] = NumberStyle().parse(self._cells([columns[index]], rows))
        return values


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Put an index that could hold IDs in front of the columns."""
    index = frame.index
    if index.name is None and index.equals(pd.RangeIndex(len(frame))):
        return frame
    labels = index.to_frame(index=False).set_axis([level or "" for level in index.names], axis=1)
    labels = labels.loc[:, [not level or level not in frame.columns for level in labels.columns]]
    return pd.concat([labels, frame.reset_index(drop=True)], axis=1)


def _column_name(name: object) -> str:
    text = "_".join(map(cell_text, name)).strip("_") if isinstance(name, tuple) else cell_text(name)
    return "" if text.startswith("Unnamed: ") else text.removeprefix("#")


def _batches(n_rows: int, n_columns: int) -> Iterator[slice]:
    step = max(1, _CELLS_AT_ONCE // max(1, n_columns))
    return (slice(start, start + step) for start in range(0, n_rows, step))
