"""Read tables and lists as people save them."""

import io
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.io.tables.cells import cell_text, is_number, number_style
from daskgwas.io.tables.column_names import person_rank
from daskgwas.io.tables.layout import Row, TableLayout, find_layout, split_lines
from daskgwas.io.tables.table import FrameTable, Table, TextTable
from daskgwas.io.tables.text_files import decode_lines, read_bytes, tidy
from daskgwas.io.tables.workbooks import workbook_rows

_WORKBOOK = b"PK\x03\x04"
_LONGEST_START = 2**27
_LIST_ENTRY = re.compile(r'\s*"([^"]*)"|([^\t,]+)')
_NOT_TABLES = {
    **dict.fromkeys((".bgen", ".pgen", ".bcf"), "Genotypes go to --genotypes."),
    **dict.fromkeys(
        (".npy", ".npz", ".mat"),
        "Save it as CSV with a column of IDs, or, for connectomes, use import-connectomes.",
    ),
}


def read_table(source: Any, *, header: bool | None = None, name: str = "the table") -> Table:
    """Read a file, or wrap a DataFrame, Series, array or xarray object.

    Parameters
    ----------
    header
        Whether a file has a row of column names. By default that is found out.
    name
        What messages call a table that is in memory.
    """
    if isinstance(source, Table):
        return source
    if not is_path(source):
        return FrameTable(name, _as_frame(source, name))
    path = os.fspath(source)
    if advice := _NOT_TABLES.get(Path(path).suffix.lower()):
        raise InputError(f"{path} is not a table. {advice}")
    content = read_bytes(path)
    if content.startswith(b"PAR1\x15"):
        return FrameTable(path, _as_frame(_read_parquet(content, path), path))
    rows, delimiter, notes = _read_rows(content, path)
    del content
    suffixes = Path(path.lower()).suffixes
    layout = find_layout(
        rows, path, False if ".fam" in suffixes[-2:] and header is None else header
    )
    if not layout.rows:
        raise InputError(f"{path} has column names and no rows. Check that it was saved whole.")
    texts = [text for _, text in layout.rows]
    table = TextTable(
        path,
        _column_names(layout, suffixes),
        layout.header is not None,
        texts,
        [line for line, _ in layout.rows],
        number_style(texts, delimiter),
    )
    table.notes += notes
    if layout.skipped:
        table.skipped = dict(layout.skipped)
        table.notes.append(
            f"Skipped titles, descriptions and comments: line {examples(table.skipped)}."
        )
    return table


def wide_header(source: Any, n_columns: int) -> list[str]:
    """Return the column names from the first lines of a text file, if it may have so many."""
    if not (is_path(source) and os.path.isfile(source)):
        return []
    size, lines = n_columns, read_bytes(source, 2 * n_columns).splitlines()
    if max(map(len, lines), default=0) < n_columns:
        return []
    whole = False
    while not whole and sum(len(line) > n_columns for line in lines) < 3:
        size *= 4
        start = read_bytes(source, size)
        lines, whole = start.splitlines(), len(start) < size or size > _LONGEST_START
    try:
        rows = split_lines(decode_lines(b"\n".join(lines[:-1] or lines), source))[0]
        layout = find_layout(rows[:3], source, None)
    except InputError:  # Reading it whole will say what is wrong.
        return []
    return layout.header or [f"trait_{number}" for number in range(layout.width - 1)]


def read_list(source: Any, *, split_spaces: bool = False) -> list[str]:
    """Read names separated by lines, tabs or commas, from a file or a sequence.

    Blank lines and lines that start with # are skipped. `split_spaces` suits names that never
    hold a space, such as those of variants.
    """
    if not is_path(source):
        if not isinstance(source, Iterable):
            raise InputError(f"A list is a file or a sequence of names, not {source!r}.")
        items = source.to_numpy().ravel() if isinstance(source, pd.DataFrame) else source
        return [text for item in items if (text := tidy(cell_text(item)))]
    entries = list_entries("\t".join(list_lines(source)))
    return [word for entry in entries for word in entry.split()] if split_spaces else entries


def list_lines(path: str | Path) -> list[str]:
    """Return the lines of a list in a text file or a workbook, without its comments."""
    content = read_bytes(path)
    if content.startswith(_WORKBOOK):
        lines = [text for _, text in workbook_rows(content, str(path))[0]]
    else:
        lines = decode_lines(content, path)
    return [line.rstrip("; ") for line in lines if not line.startswith(("#", "```"))]


def list_entries(text: str) -> list[str]:
    """Split at the tabs and commas that are not in quotes."""
    return [entry for groups in _LIST_ENTRY.findall(text) if (entry := "".join(groups).strip())]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _read_rows(content: bytes, path: str) -> tuple[list[Row], str, list[str]]:
    if content.startswith(_WORKBOOK):
        rows, notes = workbook_rows(content, path)
        return rows, "\t", notes
    if content.startswith(b"\x6c\x1b"):
        raise InputError(f"{path} is not a table. {_NOT_TABLES['.pgen']}")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel workbook. Save it as .xlsx or CSV.")
    return *split_lines(decode_lines(content, path)), []


def _read_parquet(content: bytes, path: str) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise InputError(f"To read {path}, run: pip install 'daskgwas[parquet]'") from None
    except ValueError as error:
        raise InputError(f"{path} is not a whole Parquet file: {error}") from None


def _column_names(layout: TableLayout, suffixes: list[str]) -> list[str]:
    """Return the header, or the names that PLINK gives to the columns of a file without one."""
    if layout.header is not None:
        return layout.header
    if ".fam" in suffixes and layout.width >= 6:
        phenotypes = [f"PHENO{index + 1}" for index in range(layout.width - 5)]
        return ["FID", "IID", "PAT", "MAT", "SEX", *phenotypes]
    if ".eigenvec" in suffixes and layout.width >= 2:
        second = [text.split("\t", 2)[1] for _, text in layout.rows]
        ids = ["IID"] if all(is_number(cell) for cell in second) and "." in "".join(second) else []
        ids = ids or ["FID", "IID"]
        return ids + [f"PC{index + 1}" for index in range(layout.width - len(ids))]
    return [""] * layout.width


def _as_frame(source: Any, name: str) -> pd.DataFrame:
    try:
        frame = _to_pandas(source)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot use {name}: {error}. Give a path, a DataFrame, or an array with a row for "
            "each person."
        ) from None
    if frame.empty:
        raise InputError(f"There are no values in {name}.")
    return frame


def _to_pandas(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame(source.name if source.name is not None else "value")
    if hasattr(source, "data_vars"):
        parts = [_to_pandas(source[variable]) for variable in source.data_vars]
        return pd.concat(parts, axis=1)
    if hasattr(source, "dims"):
        people = [name for name in source.dims if person_rank(str(name).rstrip("s")) is not None]
        array = source.transpose(*people[:1], ...)
        frame = _to_pandas(array.to_pandas())
        return frame if array.dims[0] in array.coords else frame.reset_index(drop=True)
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    if isinstance(source, Mapping):
        return pd.DataFrame(dict(source))
    values = source if isinstance(source, np.ma.MaskedArray) else np.asarray(source)
    if values.ndim not in (1, 2):
        raise ValueError(f"it has {values.ndim} dimensions")
    frame = pd.DataFrame(values, copy=False)
    if values.dtype.names is None:
        frame.columns = [""] * frame.shape[1]
    return frame
