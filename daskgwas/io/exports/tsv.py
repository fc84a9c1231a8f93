"""Write tables as tab-separated text, with p-values that never round to 0."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats
from daskgwas.io.exports.output import text_output

# Beyond this -log10 p, a float64 loses digits and then becomes 0.
_FLOAT_LIMIT = 300
_CELLS_AT_ONCE = 2**20
_FORMULA = re.compile(r"\s*(=|[-+@].)", re.DOTALL)
_NEEDS_CARE = re.compile(r'[\t\r"]|\n\s*[-=+@]')
_NEEDS_QUOTES = re.compile(r'[\t\r\n"]')


def p_text(neglog10p: float, digits: int = 6) -> str:
    """Print a p-value of any size from its -log10.

    >>> p_text(411.5086, digits=2)
    '3.1e-412'
    """
    if not neglog10p > _FLOAT_LIMIT:
        return f"{10.0**-neglog10p:.{digits}g}"
    exponent = math.ceil(neglog10p)
    mantissa = f"{10 ** (exponent - neglog10p):.{digits}g}"
    return f"1e-{exponent - 1}" if float(mantissa) == 10 else f"{mantissa}e-{exponent}"


def p_values(neglog10p: Floats) -> Floats:
    """Return p-values as floats, which stop at the smallest normal float64 and never reach 0."""
    return np.maximum(10.0 ** -np.asarray(neglog10p, dtype=float), np.finfo(float).tiny)


def _logarithm_column(name: str) -> str | None:
    """Return the -log10 column that goes with `p` or `*_p`."""
    return name[:-1] + "neglog10p" if name == "p" or name.endswith("_p") else None


@contextmanager
def tsv_writer(
    path: str | Path, missing: str = "NA", spreadsheet: bool = True
) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that appends a table to one file. The first table gives the header.

    A column of p-values is printed from its -log10 neighbour where there is one. With
    `spreadsheet`, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    started = False

    def write(table: pd.DataFrame) -> None:
        nonlocal started
        if not started:
            file.write("\t".join(_escaped(list(map(str, table)), spreadsheet)) + "\n")
            started = True
        step = max(1, _CELLS_AT_ONCE // table.shape[1])
        for start in range(0, len(table), step):
            part = table.iloc[start : start + step]
            columns = [_cells(part, column, missing, spreadsheet) for _, column in part.items()]
            file.write("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n")

    with text_output(path) as file:
        yield write


def write_tsv(path: str | Path, table: pd.DataFrame, index: bool = False) -> None:
    """Write one table that is safe to open in a spreadsheet."""
    with tsv_writer(path) as write:
        write(table.reset_index(allow_duplicates=True) if index else table)


def _cells(table: pd.DataFrame, column: pd.Series, missing: str, spreadsheet: bool) -> list[str]:
    if (logarithm := _logarithm_column(str(column.name))) in table:
        cells = list(map(p_text, table[logarithm].tolist()))
    elif column.dtype.kind == "f":
        # Adding zero turns -0 into 0.
        cells = list(map("%.7g".__mod__, (column.to_numpy(float) + 0).tolist()))
    elif column.dtype.kind == "b":
        cells = np.where(column.to_numpy(bool, na_value=False), "true", "false").tolist()
    else:
        cells = list(map(str, column.tolist()))
        if column.dtype.kind not in "iu":
            cells = [cell or missing for cell in _escaped(cells, spreadsheet)]
    for row in np.flatnonzero(column.isna().to_numpy()).tolist():
        cells[row] = missing
    return cells


def _escaped(cells: list[str], spreadsheet: bool) -> list[str]:
    joined = "\n" + "\n".join(cells)
    if joined.count("\n") == len(cells) and not _NEEDS_CARE.search(joined):
        return cells
    if spreadsheet:
        cells = ["'" + cell if _FORMULA.match(cell) else cell for cell in cells]
    return [
        '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
        for cell in cells
    ]
