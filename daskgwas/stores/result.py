"""The result store: a row for every variant or set, and all that is needed to interpret it.

The arrays at its root are the columns of the TSV export. A p-value is kept as `*_neglog10p`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.findings import Finding
from daskgwas.io.genotypes.chromosomes import HUMAN
from daskgwas.stores import layout
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.genotypes.store import GenotypeStore, reopen_source
from daskgwas.stores.study import StoredStudy

VARIANT_COLUMNS: dict[str, Any] = {
    "chromosome": str,
    "position": np.int64,
    "variant_id": str,
    "effect_allele": str,
    "other_allele": str,
    "effect_allele_frequency": np.float64,
    "n": np.int32,
    "status": str,
}
_SHARDS = 32


def candidates_axis(test: str) -> str:
    return f"{test.replace('-', '_')}_candidates"


def candidates_array(test: str) -> str:
    return f"{candidates_axis(test)}_neglog10p"


@dataclass(frozen=True)
class ResultStore:
    """A result, opened on first use. Small when pickled.

    `attrs` has `unit` ("variants" or "sets"), `n_rows`, `chunk_size`, `columns`, `tests`,
    `candidates`, `options`, `inputs` (fingerprints), `versions`, `findings` and `summary`.
    """

    path: Path
    unfinished: bool = False
    kind: ClassVar[str] = "result"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (Path(self.path).absolute(), self.unfinished)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return dict(layout.open_store(self.path, self.kind, unfinished=self.unfinished).attrs)

    @property
    def chr_set(self) -> int:
        """The species' number of autosomes."""
        return int(self.attrs.get("chr_set", HUMAN))

    @property
    def unit(self) -> str:
        return self.attrs["unit"]

    @property
    def n_rows(self) -> int:
        return self.attrs["n_rows"]

    @property
    def chunk_size(self) -> int:
        return self.attrs["chunk_size"]

    @property
    def n_chunks(self) -> int:
        return -(-self.n_rows // self.chunk_size)

    @property
    def tests(self) -> list[str]:
        """The names of the tests. With underscores, each starts the names of its columns."""
        return self.attrs["tests"]

    @property
    def columns(self) -> list[str]:
        """The stored columns, in the order of an export."""
        return self.attrs["columns"] + ["chromosome", "start", "end"] * (self.unit == "sets")

    @property
    def row_arrays(self) -> list[str]:
        """The names of all the root arrays that have its rows."""
        candidates = list(map(candidates_array, self.attrs["candidates"]))
        unlisted = ["position"] * (self.unit == "sets") + ["site_row"] * bool(self.sites)
        return self.columns + candidates + unlisted

    @property
    def findings(self) -> list[Finding]:
        return [Finding(**finding) for finding in self.attrs["findings"]]

    @property
    def sites(self) -> list[dict[str, Any]]:
        """For a meta-analysis, what is known of each site. Its study then has no people."""
        return self.attrs.get("sites", [])

    @property
    def group(self) -> str | None:
        """The group of traits whose outcome this is, or None for all the traits."""
        return None

    @property
    def n_samples(self) -> int:
        return sum(site["n_samples"] for site in self.sites) or len(self.study.design)

    @cached_property
    def study(self) -> StoredStudy:
        return StoredStudy(Path(self.path) / "study")

    def genotypes(self) -> GenotypeStore:
        """Reopen the analysed people's genotypes."""
        if self.sites:
            raise InputError(
                f"{self.path} is a meta-analysis, which holds no genotypes. Give some for their "
                "LD with --genotypes: one site's, or a reference panel's."
            )
        return reopen_source(layout.group_attributes(self.study.path)["genotypes"], Path(self.path))

    def chunk_rows(self, chunk: int) -> tuple[int, int]:
        return chunk * self.chunk_size, min((chunk + 1) * self.chunk_size, self.n_rows)

    def column(self, name: str, start: int = 0, stop: int | None = None) -> Any:
        with layout.reading(folder := Path(self.path) / name):
            return ChunkedArray(folder).read_rows(start, stop)

    def read(
        self, columns: Sequence[str] | None = None, start: int = 0, stop: int | None = None
    ) -> pd.DataFrame:
        """Read a range of rows, indexed by row number. Missing text is empty."""
        values = {name: self.column(name, start, stop) for name in columns or self.columns}
        return pd.DataFrame(values, index=pd.RangeIndex(self.n_rows)[start:stop])

    def blocks(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Stream all the rows."""
        for chunk in range(self.n_chunks):
            yield self.read(columns, *self.chunk_rows(chunk))

    def take(self, rows: Integers, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Read scattered rows, in the order given."""
        values = {name: self.take_column(name, rows) for name in columns or self.columns}
        return pd.DataFrame(values, index=np.asarray(rows))

    def take_column(self, name: str, rows: Integers) -> Any:
        chunks, offsets = np.divmod(np.asarray(rows, dtype=np.int64), self.chunk_size)
        empty = self.column(name, 0, 0)
        values = np.empty((len(chunks), *empty.shape[1:]), dtype=empty.dtype)
        for chunk in np.unique(chunks).tolist():
            inside = chunks == chunk
            values[inside] = self.column(name, *self.chunk_rows(chunk))[offsets[inside]]
        return values

    def candidates(self, test: str, rows: Integers) -> pd.DataFrame:
        """Return -log10 p of each candidate of an adaptive test, such as "2", "inf" or "2@0.3"."""
        values = self.take_column(candidates_array(test), rows)
        return pd.DataFrame(values, index=np.asarray(rows), columns=self.attrs["candidates"][test])

    def write_rows(self, start: int, columns: Mapping[str, Any]) -> None:
        """Write one whole chunk of each of these arrays."""
        for name, values in columns.items():
            ChunkedArray(Path(self.path) / name).write_rows(start, np.asarray(values))


def chunks_per_file(n_chunks: int) -> int:
    """Return how many chunks of an array of rows share a file. A few stay as they are written."""
    return 1 if n_chunks <= 2 * _SHARDS else -(-n_chunks // _SHARDS)


def create_rows(
    group: Any,
    name: str,
    dimensions: Sequence[str],
    shape: Sequence[int],
    dtype: Any,
    chunks: Sequence[int],
    axis: int = 0,
) -> None:
    """Create an array whose chunks along `axis` are written by a task each."""
    count, shards = chunks_per_file(-(-shape[axis] // chunks[axis])), list(chunks)
    shards[axis] *= count
    layout.create_array(
        group, name, dimensions, shape, dtype, chunks, shards if count > 1 else None
    )


def lay_out_rows(
    group: Any,
    unit: str,
    n_rows: int,
    chunk_size: int,
    columns: Mapping[str, Any],
    candidates: Mapping[str, Sequence[str]],
) -> dict[str, Any]:
    """Create the arrays of a result's rows, and return the attributes that describe them.

    `columns` gives each one's dtype, and `candidates` the labels of each adaptive test's.
    """
    for name, dtype in columns.items():
        create_rows(group, name, [unit], [n_rows], dtype, [chunk_size])
    for test, labels in candidates.items():
        axis, name, width = candidates_axis(test), candidates_array(test), len(labels)
        layout.write_array(group, axis, [axis], list(labels))
        create_rows(group, name, [unit, axis], [n_rows, width], np.float32, [chunk_size, width])
    return {
        "unit": unit,
        "n_rows": n_rows,
        "chunk_size": chunk_size,
        "columns": list(columns),
        "candidates": {test: list(labels) for test, labels in candidates.items()},
    }
