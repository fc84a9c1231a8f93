"""Read the rows of an Excel workbook."""

import io
import warnings
from typing import Any

from daskgwas.errors import InputError, examples
from daskgwas.io.tables.cells import cell_text
from daskgwas.io.tables.layout import Row
from daskgwas.io.tables.text_files import tidy


def workbook_rows(content: bytes, source: str) -> tuple[list[Row], list[str]]:
    """Return the rows of the first visible sheet that holds a table, and notes for the user."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            sheet, grid = _first_table(sheets)
            if any(None in row for row in grid):
                formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
                _refuse_uncomputed(grid, formulas[sheet.title], source)
    except InputError:
        raise
    except Exception as error:  # The library has no error type of its own for a damaged file.
        raise InputError(
            f"{source} is not a whole .xlsx workbook ({error}). Unpack it, or save it as CSV."
        ) from None
    width = max(map(len, grid), default=0)
    texts = ("\t".join(map(cell_text, row + [None] * (width - len(row)))) for row in grid)
    rows = [(index + 1, tidy(text)) for index, text in enumerate(texts) if text.strip()]
    others = [other.title for other in sheets if other is not sheet]
    return rows, [f"Read the sheet {sheet.title!r}, and not {examples(others)}."] if others else []


def _first_table(sheets: list[Any]) -> tuple[Any, list[list[Any]]]:
    """Pass over cover sheets: those with one column of text or fewer than three rows."""
    fallback = None
    for sheet in sheets:
        sheet.reset_dimensions()
        grid = [[_shown(cell) for cell in row] for row in sheet.iter_rows()]
        filled = [sum(value is not None for value in row) for row in grid]
        if sum(count > 1 for count in filled) > 2:
            return sheet, grid
        if fallback is None and any(filled):
            fallback = sheet, grid
    return fallback or (sheets[0], [])


def _shown(cell: Any) -> Any:
    """Keep the leading zeros that a number format gives to an ID."""
    value = cell.value
    if type(value) is int and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))
    return value


def _refuse_uncomputed(grid: list[list[Any]], sheet: Any, source: str) -> None:
    sheet.reset_dimensions()
    formulas = [
        cell for row in sheet.iter_rows() for cell in row if getattr(cell, "data_type", "") == "f"
    ]
    # One formula may give an empty cell. A workbook that was never opened has no results at all.
    if formulas and all(grid[cell.row - 1][cell.column - 1] is None for cell in formulas):
        raise InputError(
            f"{source}: the formula in {formulas[0].coordinate} has no stored result. "
            "Open the workbook in a spreadsheet program and save it."
        )
