"""The layout of a genotype store, and how tasks fill it."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from zarr.codecs import BloscCodec, Crc32cCodec

from daskgwas.io.genotypes.coded_genotypes import (
    DOSAGE_UNIT,
    MISSING_CALL,
    MISSING_DOSAGE,
    CodedGenotypes,
    Coding,
)
from daskgwas.io.genotypes.genotype_file import VARIANT_COLUMNS
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.layout import create_array, write_array

Block = tuple[pd.DataFrame, CodedGenotypes]

_CHUNK_CELLS = 1 << 20
_TABLE_CHUNK = 16_384
# Typical of common variants after compression. Rare variants take much less.
_STORED_CELL_BYTES = {"calls": 0.25, "dosages": 1.0, "probabilities": 2.0}
_STORED_VARIANT_BYTES = 12


@dataclass(frozen=True)
class GenotypeLayout:
    """Small chunks, for scattered reads, packed into large files (shards), for file quotas."""

    n_variants: int
    n_samples: int
    coding: Coding

    @property
    def task_variants(self) -> int:
        """What one task writes: a shard, and whole chunks of the variant table."""
        return _TABLE_CHUNK * (4 if self.n_samples <= 4096 else 1)

    @property
    def chunk_variants(self) -> int:
        return min(_TABLE_CHUNK, _power_of_two(_CHUNK_CELLS // self.n_samples))

    @property
    def n_tasks(self) -> int:
        return math.ceil(self.n_variants / self.task_variants)

    @property
    def estimated_files(self) -> int:
        n_arrays = 2 if self.coding == "probabilities" else 1
        n_fixed = 8 + len(VARIANT_COLUMNS) + n_arrays
        n_table_chunks = math.ceil(self.n_variants / _TABLE_CHUNK)
        return n_fixed + n_arrays * self.n_tasks + len(VARIANT_COLUMNS) * n_table_chunks

    @property
    def estimated_bytes(self) -> int:
        row = self.n_samples * _STORED_CELL_BYTES[self.coding] + _STORED_VARIANT_BYTES
        return round(self.n_variants * row)


def values_name(coding: Coding) -> str:
    return "calls" if coding == "calls" else "dosages"


def create_arrays(group: Any, layout: GenotypeLayout, samples: pd.DataFrame) -> None:
    write_array(group, "iid", ["samples"], samples["iid"].to_numpy(object))
    write_array(group, "fid", ["samples"], samples["fid"].to_numpy(object))
    write_array(group, "sex", ["samples"], samples["sex"].to_numpy(np.int8))
    for name, dtype in VARIANT_COLUMNS.items():
        dtype = str if dtype is object else dtype
        create_array(group, name, ["variants"], [layout.n_variants], dtype, [_TABLE_CHUNK])

    rows = (layout.n_variants, layout.chunk_variants, layout.task_variants)
    shapes = [(size, layout.n_samples) for size in rows]
    # xarray turns these attributes into numbers from 0 to 2, and NaN.
    scaled = {"_FillValue": MISSING_DOSAGE, "scale_factor": 1 / DOSAGE_UNIT}
    if layout.coding == "calls":
        _create(group, "calls", np.int8, *shapes, _FillValue=MISSING_CALL)
    else:
        _create(group, "dosages", np.uint16, *shapes, **scaled)
    if layout.coding == "probabilities":
        _create(group, "heterozygote", np.uint16, *shapes, **scaled)
    _create(group, "haploid", np.bool_, *shapes)


def _create(
    group: Any, name: str, dtype: Any, shape: Any, chunks: Any, shards: Any, **attributes: Any
) -> None:
    if dtype in (np.int8, np.bool_):
        # With the bits of calls apart, little is left for a slower compressor to find.
        compressor = BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle")
    else:
        compressor = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        shards=shards,
        dtype=dtype,
        fill_value=attributes.get("_FillValue"),
        dimension_names=("variants", "samples"),
        compressors=[compressor, Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        # xarray then keeps the labels with the array.
        attributes=attributes | {"coordinates": " ".join(["iid", "fid", "sex", *VARIANT_COLUMNS])},
        overwrite=True,
    )


def write_variants(
    store: Path, layout: GenotypeLayout, start: int, blocks: Iterable[Block]
) -> list[int]:
    """Write one task's variants. Return the shards that have haploid calls: only they are kept."""
    tables: list[pd.DataFrame] = []
    haploid_shards = []
    # The store's own shapes count, since another release may have begun it.
    array = ChunkedArray(store / values_name(layout.coding))
    chunks = enumerate(_regroup(blocks, array.chunk_rows, tables), start // array.chunk_rows)
    for shard, inside in itertools.groupby(chunks, lambda chunk: chunk[0] // array.per_file):
        if "haploid" in _write_shard(store, shard, inside):
            haploid_shards.append(shard)
    for name in VARIANT_COLUMNS:
        column = np.concatenate([table[name].to_numpy() for table in tables])
        ChunkedArray(store / name).write_rows(start, column)
    return haploid_shards


def _write_shard(
    store: Path, shard: int, chunks: Iterable[tuple[int, CodedGenotypes]]
) -> list[str]:
    """Return the names of the arrays that got a file."""
    writers: dict[str, Callable[[int, Any], None]] = {}
    with ExitStack() as stack:
        for number, chunk in chunks:
            parts: dict[str, Any] = {values_name(chunk.coding): chunk.values}
            if chunk.heterozygote is not None:
                parts["heterozygote"] = chunk.heterozygote
            if chunk.haploid is not None and chunk.haploid.any():
                parts["haploid"] = chunk.haploid
            for name, values in parts.items():
                if name not in writers:
                    writing = ChunkedArray(store / name).writing_shard(shard)
                    writers[name] = stack.enter_context(writing)
                writers[name](number, values)
    return list(writers)


def _regroup(
    blocks: Iterable[Block], size: int, tables: list[pd.DataFrame]
) -> Iterator[CodedGenotypes]:
    """Yield the genotypes `size` variants at a time, and collect the variants in `tables`."""
    held: list[CodedGenotypes] = []
    room = size
    for variants, genotypes in blocks:
        tables.append(variants)
        while len(genotypes) >= room:
            chunk = CodedGenotypes.concatenate([*held, genotypes[:room]])
            held, genotypes, room = [], genotypes[room:], size
            yield chunk
        if len(genotypes):
            held.append(genotypes)
            room -= len(genotypes)
    if held:
        yield CodedGenotypes.concatenate(held)


def _power_of_two(limit: int) -> int:
    return 1 << max(0, limit.bit_length() - 1)
