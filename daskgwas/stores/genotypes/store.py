"""Reading a genotype store."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import HUMAN, ChromosomeSet
from daskgwas.io.genotypes.coded_genotypes import CodedGenotypes, Coding
from daskgwas.io.genotypes.genotype_file import (
    VARIANT_COLUMNS,
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    as_variant_table,
    even_pieces,
    sample_table,
)
from daskgwas.models.genotypes import Genotypes
from daskgwas.stores.chunked_array import DAMAGE, ChunkedArray
from daskgwas.stores.genotypes.writer import values_name
from daskgwas.stores.layout import DamagedStore, open_store, store_attributes

_TABLE_ROWS = 2**16


@dataclass(frozen=True, eq=False)
class GenotypeStore:
    """Random access to some or all of the samples of a finished store. Small when pickled."""

    path: Path
    fingerprint: str
    n_variants: int
    coding: Coding
    build: str | None
    columns: Integers
    haploid_shards: frozenset[int]

    @classmethod
    def open(cls, path: str | Path) -> "GenotypeStore":
        attributes = open_store(path, "genotypes").attrs
        return cls(
            Path(path).absolute(),
            attributes["fingerprint"],
            attributes["n_variants"],
            attributes["coding"],
            attributes["build"],
            np.arange(attributes["n_samples"]),
            frozenset(attributes["haploid_shards"]),
        )

    @property
    def samples(self) -> pd.DataFrame:
        columns = (self._read(name, slice(None))[self.columns] for name in ("iid", "fid", "sex"))
        return sample_table(*columns)

    def variants(self, start: int, stop: int) -> pd.DataFrame:
        """Describe a range of variants.

        The columns are `chromosome`, `position`, `variant_id`, `effect_allele`, `other_allele`,
        `info` (NaN where unknown) and `problem` (empty, or why the variant cannot be tested).
        """
        return as_variant_table({name: self.column(name, start, stop) for name in VARIANT_COLUMNS})

    def take_variants(self, rows: Integers) -> pd.DataFrame:
        """Describe the variants of some ascending rows, indexed by those."""
        pieces = np.split(rows, np.flatnonzero(np.diff(rows // _TABLE_ROWS)) + 1)
        tables = [self.variants(int(p[0]), int(p[-1]) + 1).iloc[p - p[0]] for p in pieces]
        return pd.concat(tables).set_axis(rows)

    def column(self, name: str, start: int, stop: int) -> Any:
        return self._read(name, slice(start, stop))

    def read(self, start: int, stop: int) -> Genotypes:
        return self._coded(slice(start, stop)).decode()

    def take(self, variants: Integers) -> Genotypes:
        """Read scattered variants, in the order given."""
        distinct, order = np.unique(np.asarray(variants, dtype=np.int64), return_inverse=True)
        if len(distinct) and not 0 <= distinct[0] <= distinct[-1] < self.n_variants:
            raise IndexError(f"{self.path} has {self.n_variants:,} variants.")
        return self._scattered(distinct)[order].decode()

    def select_samples(self, positions: Integers) -> "GenotypeStore":
        """Return a view of these of its samples, in the order given."""
        return replace(self, columns=self.columns[positions])

    def describe(self, relative_to: Path) -> dict[str, Any]:
        """Return what `reopen_source` needs to find these genotypes again, for JSON."""
        return {
            "path": str(self.path),
            "relative_path": os.path.relpath(self.path.resolve(), Path(relative_to).resolve()),
            "fingerprint": self.fingerprint,
            "samples": self.columns.tolist(),
        }

    def pieces(self) -> list[Piece]:
        return even_pieces(self.n_variants)

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        first, view = piece.first or 0, self.select_samples(people.rows)
        variants = self.variants(first, first + (piece.n_variants or 0))
        yield Batch(variants, lambda rows: Loaded(view._scattered(rows + first)))

    def _scattered(self, rows: Integers) -> CodedGenotypes:
        """Read ascending variants, decoding each chunk once and no chunk in vain."""
        if not len(rows):
            return self._coded(slice(0, 0))
        size = self._array(values_name(self.coding)).chunk_rows
        groups = np.split(rows, np.flatnonzero(np.diff(rows // size)) + 1)
        blocks = [self._coded(slice(part[0], part[-1] + 1))[part - part[0]] for part in groups]
        return CodedGenotypes.concatenate(blocks)

    def _coded(self, rows: slice) -> CodedGenotypes:
        values = self._read(values_name(self.coding), rows)
        heterozygote = self._read("heterozygote", rows) if self.coding == "probabilities" else None
        haploid = self._haploid(rows.start, values.shape) if self.haploid_shards else None
        return CodedGenotypes(values, heterozygote, haploid).columns(self.columns)

    def _haploid(self, start: int, shape: tuple[int, int]) -> Booleans | None:
        """Only the shards that have haploid calls are stored."""
        size, stop, haploid = self._array("haploid").file_rows, start + shape[0], None
        for shard in self.haploid_shards.intersection(range(start // size, -(-stop // size))):
            first, last = max(start, shard * size), min(stop, (shard + 1) * size)
            haploid = np.zeros(shape, bool) if haploid is None else haploid
            haploid[first - start : last - start] = self._read("haploid", slice(first, last))
        return haploid

    def _array(self, name: str) -> ChunkedArray:
        return _open_array(self.path, self.fingerprint, name)

    def _read(self, name: str, rows: slice) -> Any:
        array = self._array(name)
        try:
            return array.read_rows(rows.start, rows.stop)
        except (*DAMAGE, OSError):
            raise _damaged(self.path, f"a file of {name} is absent or fails its checksum") from None


@lru_cache(maxsize=64)
def _open_array(path: Path, fingerprint: str, name: str) -> ChunkedArray:
    if open_store(path, "genotypes").attrs["fingerprint"] != fingerprint:
        raise InputError(f"{path} was replaced while it was being read. Start again.")
    try:
        return ChunkedArray(path / name)
    except DAMAGE:
        raise _damaged(path, f"{name}/zarr.json is absent or unreadable") from None


def _damaged(path: Path, cause: str) -> DamagedStore:
    return DamagedStore(
        f"The genotype store {path} is damaged: {cause}. Copy it again, or remake it with --force."
    )


def open_stored_genotypes(path: Path) -> GenotypeFile:
    store = GenotypeStore.open(path)
    return GenotypeFile(
        str(path),
        f"a store of {store.coding}",
        store,
        store.samples,
        store.coding,
        store.n_variants,
        (store.fingerprint.encode(),),
        store.build,
        chromosomes=ChromosomeSet(store_attributes(path).get("chr_set", HUMAN)),
    )


def reopen_source(description: dict[str, Any], relative_to: Path) -> GenotypeStore:
    """Find the genotypes that `describe` recorded, whether they moved with the result or stayed."""
    beside = os.path.normpath(Path(relative_to).resolve() / description["relative_path"])
    places = [Path(beside), Path(description["path"])]
    for place in places:
        if store_attributes(place).get("fingerprint") == description["fingerprint"]:
            columns = np.array(description["samples"], dtype=np.int64)
            return GenotypeStore.open(place).select_samples(columns)
    state = "has changed" if any(place.exists() for place in places) else "is gone"
    raise InputError(
        f"The genotype store of this result, {description['path']}, {state} since the scan. "
        "Put the original back, or link it there."
    )
