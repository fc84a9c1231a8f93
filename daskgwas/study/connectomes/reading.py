"""Read one observation's time series or matrix, from its own file or from a stacked array."""

import math
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.connectomes.array_files import (
    ARRAY_SUFFIXES,
    as_texts,
    numeric_variable,
    read_variables,
)
from daskgwas.io.connectomes.cifti import is_nifti, read_parcellated
from daskgwas.io.connectomes.connectome_files import Observation
from daskgwas.io.tables.number_grid import Grid, read_grid
from daskgwas.io.tables.reading import is_path, read_list
from daskgwas.options.connectomes import EDGE_ORDERS, ConnectomeOptions
from daskgwas.study.connectomes import connectivity

_ASK_ORDER = (
    f"Give their order with --edge-order ({', '.join(EDGE_ORDERS)}). NumPy's triu_indices is "
    "upper-by-row, UK Biobank is upper-by-column, and nilearn is lower-by-row."
)
_stacks: dict[tuple[Any, ...], Any] = {}
_stacks_lock = threading.Lock()


@dataclass(frozen=True)
class ConnectomeReader:
    """Reads observations. `stack_axis` is the axis of people in a stacked array."""

    options: ConnectomeOptions
    stack_axis: int | None = None

    def read(self, observation: Observation) -> Grid:
        """Return time series as they are stored, or a symmetric matrix."""
        path = Path(observation.path)
        if observation.layer is None:
            grid = _read_file(path, self.options.variable)
        else:
            stack = np.moveaxis(_stack(path, self.options.variable), self.stack_axis or 0, 0)
            grid = Grid(stack[observation.layer])
        try:
            if grid.values.ndim > 2:
                raise InputError(
                    f"the array has the shape {grid.values.shape}. Import a stack of people on "
                    "its own, with --ids."
                )
            grid = replace(grid, values=np.atleast_2d(np.array(grid.values, dtype=np.float64)))
            if self.options.kind == "matrix":
                return _as_matrix(grid, self.options)
            _check_series(grid)
        except InputError as error:
            raise InputError(f"{observation}: {error}") from None
        return grid


def _read_file(path: Path, variable: str | None) -> Grid:
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return Grid(numeric_variable(path, read_variables(path), variable))
    return read_parcellated(path) if is_nifti(path) else read_grid(path)


def _stack(path: Path, variable: str | None) -> Any:
    """Load a stacked array once in each process."""
    key = (path, variable, path.stat().st_mtime_ns, path.stat().st_size)
    with _stacks_lock:
        if key not in _stacks:
            _stacks.clear()
            _stacks[key] = _read_file(path, variable).values
        return _stacks[key]


def forget_stack() -> None:
    with _stacks_lock:
        _stacks.clear()


def _check_series(grid: Grid) -> None:
    values = grid.values
    if min(values.shape) < 2:
        raise InputError("it has one row or column, so no time series of regions. Check --kind.")
    square = values.shape[0] == values.shape[1]
    if square and (
        np.allclose(values, values.T, atol=0, rtol=1e-3, equal_nan=True)
        or not np.nan_to_num(np.tril(values, -1)).any()
        or not np.nan_to_num(np.triu(values, 1)).any()
    ):
        raise InputError("it is a symmetric or triangular matrix. Pass --kind matrix.")


def _as_matrix(grid: Grid, options: ConnectomeOptions) -> Grid:
    n_rows, n_columns = grid.values.shape
    if min(n_rows, n_columns) == 1:
        return Grid(_unfolded(grid.values.ravel(), options))
    if n_rows != n_columns:
        raise InputError(
            f"it has {n_rows:,} rows and {n_columns:,} columns, so it is not a square matrix. "
            "If it is cut off, copy it again. Otherwise check --kind, or give --ids for a stack."
        )
    values, rows, columns = grid.values, grid.row_labels, grid.column_labels
    if rows and columns and rows != columns:
        if sorted(rows) == sorted(columns) and len(set(rows)) == n_rows:
            place = {label: row for row, label in enumerate(rows)}
            values = values[[place[label] for label in columns]]
        elif not (rows[0].isdigit() or columns[0].isdigit()):
            pairs = [
                (a, b) for a, b in zip(rows, columns, strict=True) if _letters(a) != _letters(b)
            ]
            if pairs:
                raise InputError(
                    f"its rows and columns have different labels ({pairs[0][0]} and "
                    f"{pairs[0][1]}). Give both the same."
                )
            columns = rows
        elif columns[0] == "0":
            columns = rows
    labels = columns or rows
    return Grid(connectivity.symmetric(values, options.average_directions), labels, labels)


def _unfolded(vector: Floats, options: ConnectomeOptions) -> Floats:
    """Turn a vector into its matrix. The order of a whole one makes no difference."""
    if connectivity.is_square(len(vector)):
        whole = vector.reshape(math.isqrt(len(vector)), -1)
        # A few lengths, such as 36 and 1,225, are also those of triangles.
        could_be_triangle = connectivity.regions_of_vector(len(vector), False)
        mirrored = len(np.unique(vector)) > 2 and np.allclose(whole, whole.T, equal_nan=True)
        averaged = options.average_directions and options.edge_order is None
        if mirrored or averaged or not could_be_triangle:
            return connectivity.symmetric(whole, options.average_directions)
    if options.edge_order is None:
        raise InputError(f"it is a vector of {len(vector):,} values. {_ASK_ORDER}")
    return connectivity.matrix_from_vector(vector, options.edge_order, options.with_diagonal)


def _letters(label: str) -> str:
    # R rewrites column names: "7Net-A" becomes "X7Net.A".
    return "".join(filter(str.isalnum, label)).removeprefix("X")


def unstack(
    observations: list[Observation], options: ConnectomeOptions, findings: Findings
) -> tuple[list[Observation], int | None]:
    """Replace a lone stacked array with its layers, and return the axis of people too."""
    if len(observations) != 1:
        if options.ids is not None:
            raise InputError(
                f"--ids names the people of one stacked array, and there are "
                f"{len(observations):,} files. Use --id-pattern or a manifest."
            )
        return observations, None
    path = Path(observations[0].path)
    if options.ids is None and path.suffix.lower() not in ARRAY_SUFFIXES:
        return observations, None
    shape = _stack(path, options.variable).shape
    vectors = options.kind == "matrix" and len(shape) == 2 and shape[0] != shape[1]
    whole = any(map(connectivity.is_square, shape))
    vectors &= whole or any(connectivity.regions_of_vector(size, False) for size in shape)
    if options.ids is None and len(shape) < 3 and not vectors:
        return observations, None
    if len(shape) != 3 and (len(shape) != 2 or options.kind != "matrix"):
        raise InputError(
            f"{path} has the shape {shape}, which is no stack of people. Check --kind."
        )
    if len(shape) == 2 and options.edge_order is None and not whole:
        raise InputError(f"{path} has the shape {shape}: the edges are vectors. {_ASK_ORDER}")
    people = _stack_ids(path, shape, options.ids, findings)
    axis = _people_axis(path, _stack(path, options.variable), len(people), options)
    repeated = len(set(people)) < len(people)
    return [
        Observation(str(path), person, run=str(layer + 1) if repeated else "", layer=layer)
        for layer, person in enumerate(people)
    ], axis


def _stack_ids(path: Path, shape: tuple[int, ...], ids: Any, findings: Findings) -> list[str]:
    variables = read_variables(path) if path.suffix.lower() in ARRAY_SUFFIXES else {}
    if is_path(ids) and ids in variables:
        return as_texts(variables[ids])
    if ids is not None:
        people = read_list(ids)
        headed = len(people) not in shape and len(people) - 1 in shape
        return people[1:] if headed and not any(map(str.isdigit, people[0])) else people
    # An axis whose length occurs twice is that of the regions.
    lengths = [size for size in shape if shape.count(size) == 1]
    names = [n for n, a in variables.items() if a.dtype.kind in "USO" and a.size in lengths]
    names = [n for n in names if any(word in n.lower() for word in ("id", "sub", "participant"))]
    if len(names) != 1:
        inside = (
            f", or one of its variables ({examples(variables, 8)})" if len(variables) > 1 else ""
        )
        raise InputError(
            f"{path} is a stack of shape {shape}. Name its people, in order, with --ids: "
            f"a file with one ID on each line{inside}."
        )
    findings.note("samples", f"IDs come from the variable {names[0]}. --ids chooses another.")
    return as_texts(variables[names[0]])


def _people_axis(path: Path, stack: Any, n_people: int, options: ConnectomeOptions) -> int:
    axes = [axis for axis in (0, stack.ndim - 1) if stack.shape[axis] == n_people]
    if stack.ndim == 3 and options.kind == "matrix":
        axes = [axis for axis in axes if len(set(np.delete(stack.shape, axis))) == 1]
        if len(axes) == 2:
            axes = [axis for axis in axes if _holds_matrix(np.take(stack, 0, axis))] or axes
    if not axes:
        raise InputError(
            f"There are {n_people:,} IDs, and {path} has the shape {stack.shape}. "
            "Give one ID for each person, who must be on the first or the last axis."
        )
    if len(axes) == 2:
        raise InputError(
            f"{path} has the shape {stack.shape}, so the {n_people:,} people could be on the "
            "first or the last axis. Save one file for each person."
        )
    return axes[0]


def _holds_matrix(layer: Any) -> bool:
    try:
        connectivity.symmetric(np.array(layer, dtype=np.float64))
    except InputError:
        return False
    return True
