"""Whole chunks of an array made by `layout.create_array`, without Zarr.

Zarr spends a millisecond or two on each call, which for a dozen columns is more than a quick test
spends on the chunk's variants.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc

from daskgwas.stores.text_chunks import TEXT_CODECS
from daskgwas.stores.whole_files import whole_file

_CODECS = (Blosc("zstd", clevel=1, shuffle=Blosc.SHUFFLE), CRC32C(location="end"))


def write_column(folder: Path, start: int, values: Any) -> None:
    """Write whole chunks of a one-dimensional array from `start`, or its last one."""
    (size,), _ = _chunk_form(folder)
    for first in range(0, len(values), size):
        write_chunk(folder, [(start + first) // size], values[first : first + size])


def write_chunk(folder: Path, numbers: Sequence[int], values: Any) -> None:
    """Write the chunk that has this number along each axis. One at an edge may be smaller."""
    shape, dtype = _chunk_form(folder)
    whole = np.full(shape, "" if dtype.kind == "O" else 0, dtype)
    whole[tuple(map(slice, values.shape))] = values
    content = whole.ravel()
    for codec in TEXT_CODECS if dtype.kind == "O" else _CODECS:
        content = codec.encode(content)
    with whole_file(_file(folder, numbers)) as partial:
        partial.write_bytes(bytes(content))


def read_chunk(folder: Path, numbers: Sequence[int]) -> Any:
    """Read a chunk, with its padding. An absent or damaged one raises."""
    shape, dtype = _chunk_form(folder)
    content = np.fromfile(_file(folder, [*numbers, *[0] * (len(shape) - len(numbers))]), np.uint8)
    for codec in reversed(TEXT_CODECS if dtype.kind == "O" else _CODECS):
        content = codec.decode(content)
    return (content if dtype.kind == "O" else np.frombuffer(content, dtype)).reshape(shape)


def _chunk_form(folder: Path) -> tuple[list[int], np.dtype[Any]]:
    metadata = json.loads((folder / "zarr.json").read_text())
    kind = metadata["data_type"]
    dtype = np.dtype(object) if kind == "string" else np.dtype(kind).newbyteorder("<")
    return metadata["chunk_grid"]["configuration"]["chunk_shape"], dtype


def _file(folder: Path, numbers: Sequence[int]) -> Path:
    return folder / ".".join(["c", *map(str, numbers)])
