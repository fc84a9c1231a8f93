"""Whole chunks of an array made by `layout.create_array`, without Zarr's own reading and writing.

The bytes are the same. Zarr spends a millisecond or two on each call, more on text, and reads an
absent file as missing values. Here an absent or damaged one raises.

A task owns whole files. So where the chunks of several tasks share a shard, each is written to a
loose file, and `pack` joins those at the end.
"""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8

from daskgwas.stores.shards import read_shard, writing_shard
from daskgwas.stores.whole_files import whole_file

# What reading an absent or damaged part raises.
DAMAGE = (FileNotFoundError, KeyError, ValueError, RuntimeError)
_CHECKSUM = CRC32C(location="end")
_SHUFFLES = ["noshuffle", "shuffle", "bitshuffle"]


class ChunkedArray:
    """The array in a folder. Its rows lie along `axis`, the only one along which it is sharded.

    A chunk is named by its `number` along that axis, and by its `band` along any axis before it.
    Later axes have one chunk.
    """

    def __init__(self, folder: Path, axis: int = 0) -> None:
        metadata = json.loads((folder / "zarr.json").read_text())
        self.folder, self.axis, self.shape = folder, axis, tuple(metadata["shape"])
        codecs, self.chunks = (
            metadata["codecs"],
            metadata["chunk_grid"]["configuration"]["chunk_shape"],
        )
        self.file_rows = self.chunks[axis]
        self.is_sharded = codecs[0]["name"] == "sharding_indexed"
        if self.is_sharded:
            inner = codecs[0]["configuration"]
            codecs, self.chunks = inner["codecs"], inner["chunk_shape"]
        self.chunk_rows = self.chunks[axis]
        self.per_file = self.file_rows // self.chunk_rows
        self.is_text, self._fill = metadata["data_type"] == "string", metadata["fill_value"]
        self.dtype = np.dtype(object if self.is_text else metadata["data_type"])
        blosc = next(each["configuration"] for each in codecs if each["name"] == "blosc")
        shuffle = 0 if self.is_text else _SHUFFLES.index(blosc["shuffle"])
        self._blosc = Blosc(blosc["cname"], blosc["clevel"], shuffle)

    @property
    def n_files(self) -> int:
        """In each band, once packed."""
        return math.ceil(self.shape[self.axis] / self.file_rows)

    @property
    def n_bands(self) -> int:
        return math.ceil(self.shape[0] / self.chunks[0]) if self.axis else 1

    def chunks_in(self, file: int) -> range:
        n_chunks = math.ceil(self.shape[self.axis] / self.chunk_rows)
        return range(n_chunks)[file * self.per_file :][: self.per_file]

    def read_chunk(self, number: int, band: int = 0) -> Any:
        """Return a chunk with its padding."""
        (content,) = self._contents([number], band)
        return self._decode(content, np.empty(self.chunks, self.dtype))

    def read_rows(self, start: int | None = 0, stop: int | None = None) -> Any:
        """Return a range of the first axis. Text comes back as objects."""
        start, stop, _ = slice(start, stop).indices(self.shape[0])
        size = self.chunk_rows
        numbers = range(start // size, math.ceil(stop / size) if stop > start else 0)
        values = np.empty((len(numbers), *self.chunks), self.dtype)
        for content, out in zip(self._contents(numbers, 0), values, strict=True):
            self._decode(content, out)
        return values.reshape(-1, *self.chunks[1:])[start % size :][: max(0, stop - start)]

    def write_chunk(self, number: int, values: Any, band: int = 0) -> None:
        """A chunk at an edge may be smaller than the others."""
        with whole_file(self._own_file(number, band)) as partial:
            partial.write_bytes(self._encode(values))

    def write_rows(self, start: int, values: Any) -> None:
        """Write whole chunks of the first axis from `start`, or its last one."""
        size = self.chunk_rows
        for first in range(0, len(values), size):
            self.write_chunk((start + first) // size, values[first : first + size])

    @contextmanager
    def writing_shard(self, file: int) -> Iterator[Callable[[int, Any], None]]:
        """Yield a function like `write_chunk`, for a task that has all the chunks of a shard."""
        with writing_shard(self._file(file, 0), self.per_file) as add:
            yield lambda number, values: add(number % self.per_file, self._encode(values))

    def damaged_chunks(self, file: int, band: int = 0) -> list[int]:
        return [number for number in self.chunks_in(file) if not self._is_intact(number, band)]

    def pack(self, file: int, band: int = 0) -> list[int]:
        """Join a shard's loose chunks, unless some are damaged. Return those to write again."""
        damaged, shard = self.damaged_chunks(file, band), self._file(file, band)
        numbers = self.chunks_in(file)
        if not self.is_sharded:
            return damaged
        if damaged:
            # A damaged shard would hide the chunks that are written again.
            shard.unlink(missing_ok=True)
            return self.damaged_chunks(file, band)
        if not shard.exists():
            with writing_shard(shard, self.per_file) as add:
                for place, content in enumerate(self._contents(numbers, band)):
                    add(place, content or b"")
        for number in numbers:
            self._own_file(number, band).unlink(missing_ok=True)
        return []

    def _is_intact(self, number: int, band: int) -> bool:
        try:
            (content,) = self._contents([number], band)
            return bool(content) and len(_CHECKSUM.decode(content)) > 0
        except DAMAGE:
            return False

    def _contents(self, numbers: Sequence[int], band: int) -> Iterator[bytes | None]:
        for file, inside in itertools.groupby(numbers, lambda number: number // self.per_file):
            if self.is_sharded and (shard := self._file(file, band)).exists():
                yield from read_shard(shard, self.per_file, (n % self.per_file for n in inside))
            else:
                yield from (self._own_file(number, band).read_bytes() for number in inside)

    def _encode(self, values: Any) -> bytes:
        whole = np.ascontiguousarray(values, self.dtype)
        if list(whole.shape) != self.chunks:
            whole = np.full(self.chunks, "" if self.is_text else 0, self.dtype)
            whole[tuple(map(slice, values.shape))] = values
        content = VLenUTF8().encode(whole.ravel()) if self.is_text else whole.ravel()
        return bytes(_CHECKSUM.encode(self._blosc.encode(content)))

    def _decode(self, content: bytes | None, out: Any) -> Any:
        if content is None:
            out[...] = self._fill
        elif len(checked := _CHECKSUM.decode(content)) == 0:
            raise ValueError("a chunk is empty")
        elif self.is_text:
            out[...] = VLenUTF8().decode(self._blosc.decode(checked)).reshape(out.shape)
        else:
            self._blosc.decode(checked, out)
        return out

    def _file(self, number: int, band: int, ending: str = "") -> Path:
        key = [band] * self.axis + [number] + [0] * (len(self.shape) - self.axis - 1)
        return self.folder / (".".join(["c", *map(str, key)]) + ending)

    def _own_file(self, number: int, band: int) -> Path:
        return self._file(number, band, ".loose" if self.is_sharded else "")
