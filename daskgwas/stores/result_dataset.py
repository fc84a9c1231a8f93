"""A result as an xarray Dataset whose columns are read, and checked, on first use."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from daskgwas.io.exports.tsv import p_values
from daskgwas.stores.result import ResultStore


class _Column(BackendArray):
    def __init__(
        self, result: ResultStore, name: str, convert: Callable[[Any], Any] = np.asarray
    ) -> None:
        self.result, self.name, self.convert = result, name, convert
        metadata = json.loads((result.path / name / "zarr.json").read_text())
        self.shape = tuple(metadata["shape"])
        self.dtype = np.dtype(
            object if metadata["data_type"] == "string" else metadata["data_type"]
        )

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        rows, *rest = key
        if isinstance(rows, slice):
            values = self.result.column(self.name, rows.start or 0, rows.stop)
            return self.convert(values)[(slice(None, None, rows.step), *rest)]
        return self.convert(self.result.column(self.name, rows, rows + 1))[(0, *rest, ...)]


def result_dataset(result: ResultStore) -> xr.Dataset:
    def variable(dimensions: list[str], column: _Column) -> xr.Variable:
        lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(column))
        return xr.Variable(dimensions, indexing.MemoryCachedArray(lazy))

    variables, coordinates = {}, {}
    for name in result.columns:
        if name.endswith("_neglog10p"):
            p_name = name.removesuffix("neglog10p") + "p"
            variables[p_name] = variable([result.unit], _Column(result, name, p_values))
        variables[name] = variable([result.unit], _Column(result, name))
    for test, labels in result.attrs["candidates"].items():
        dimension = f"{test.replace('-', '_')}_candidates"
        coordinates[dimension] = labels
        name = f"{dimension}_neglog10p"
        variables[name] = variable([result.unit, dimension], _Column(result, name))
    shown = ("tests", "options", "versions", "summary", "findings")
    dataset = xr.Dataset(variables, coordinates, {name: result.attrs[name] for name in shown})
    dataset.encoding["source"] = str(result.path)
    return dataset
