"""A result as an xarray Dataset whose columns are read, and checked, on first use.

This is a backend as xarray's guide "How to add a new backend" lays it out.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter

from daskgwas.io.exports.tsv import p_values
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.result import ResultStore, candidates_array, candidates_axis
from daskgwas.stores.result_groups import GroupResult

_ROWS_AT_ONCE = 2**20


class _Column(BackendArray):
    def __init__(self, result: ResultStore, name: str, convert: Callable[[Any], Any]) -> None:
        self.result, self.name, self.convert = result, name, convert
        array = ChunkedArray(result.path / name)
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, key: Any) -> Any:
        return explicit_indexing_adapter(key, self.shape, IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        rows, *rest = key
        if isinstance(rows, slice):
            values = self.result.column(self.name, rows.start or 0, rows.stop)[:: rows.step]
        else:
            values = self.result.take_column(self.name, np.atleast_1d(rows))
        values = self.convert(values)[(slice(None), *rest)]
        return values[0, ...] if np.isscalar(rows) else values


class _ResultBackend(BackendEntrypoint):
    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, number: int | None = None
    ) -> xr.Dataset:
        path = Path(filename_or_obj)
        result = ResultStore(path) if number is None else GroupResult(path, number=number)

        def variable(name: str, *more: str, convert: Any = np.asarray) -> xr.Variable:
            lazy = LazilyIndexedArray(_Column(result, name, convert))
            encoding = {"preferred_chunks": {result.unit: result.chunk_size}}
            return xr.Variable((result.unit, *more), lazy, encoding=encoding)

        variables, coordinates = {}, {}
        for name in result.columns:
            if name.endswith("_neglog10p"):
                variables[name.removesuffix("neglog10p") + "p"] = variable(name, convert=p_values)
            variables[name] = variable(name)
        for test, labels in result.attrs["candidates"].items():
            axis, name = candidates_axis(test), candidates_array(test)
            coordinates[axis], variables[name] = labels, variable(name, axis)
        shown = ("tests", "options", "versions", "summary", "findings")
        dataset = xr.Dataset(variables, coordinates, {name: result.attrs[name] for name in shown})
        dataset.encoding["source"] = str(result.path)
        if result.group is not None:
            dataset.encoding["trait_group"] = dataset.attrs["group"] = result.group
        return dataset


def result_dataset(result: ResultStore, chunks: Any = None) -> xr.Dataset:
    if chunks == "auto":
        # Dask cannot size chunks of text.
        chunks = {result.unit: max(1, _ROWS_AT_ONCE // result.chunk_size) * result.chunk_size}
    path = Path(result.path).absolute()
    number = result.number if isinstance(result, GroupResult) else None
    return xr.open_dataset(path, engine=_ResultBackend, chunks=chunks, number=number)


def edited_variables(dataset: xr.Dataset, stored: xr.Dataset) -> list[str]:
    """Name the variables that both have, and that differ. Neither is loaded whole."""

    def same(own: xr.Variable, original: xr.Variable) -> bool:
        if own.ndim != original.ndim:
            return False
        own = own.transpose(*original.dims) if set(own.dims) == set(original.dims) else own
        step = max(1, _ROWS_AT_ONCE * len(original) // max(1, original.size))
        parts = (slice(start, start + step) for start in range(0, len(original), step))
        return own.shape == original.shape and all(
            original[part].equals(xr.Variable(original.dims, own[part].values)) for part in parts
        )

    return [
        str(name)
        for name, original in stored.variables.items()
        if name in dataset.variables and not same(dataset.variables[name], original)
    ]
