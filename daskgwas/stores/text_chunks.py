"""Chunks of a text array made by `layout.create_array`, without Zarr's own reading and writing.

The bytes are the same. Zarr converts each string to NumPy's text type and back, which takes five
times as long as the codecs themselves.
"""

from pathlib import Path

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8

from daskgwas.arrays import Texts
from daskgwas.stores.whole_files import whole_file

TEXT_CODECS = (VLenUTF8(), Blosc("zstd", clevel=1, shuffle=Blosc.NOSHUFFLE), CRC32C(location="end"))


def write_text(folder: Path, start: int, values: Texts, chunk_size: int) -> None:
    """Write whole chunks from `start`, or the array's last one."""
    for first in range(0, len(values), chunk_size):
        content = values[first : first + chunk_size]
        if len(content) < chunk_size:
            content = np.concatenate([content, np.full(chunk_size - len(content), "", object)])
        for codec in TEXT_CODECS:
            content = codec.encode(content)
        with whole_file(folder / f"c.{(start + first) // chunk_size}") as partial:
            partial.write_bytes(bytes(content))


def read_text(folder: Path, start: int, stop: int, chunk_size: int) -> Texts:
    """Read a range within the array as objects. An absent or damaged chunk raises."""
    parts = [np.empty(0, object)]
    for first in range(start - start % chunk_size, stop, chunk_size):
        content = np.fromfile(folder / f"c.{first // chunk_size}", np.uint8)
        for codec in reversed(TEXT_CODECS):
            content = codec.decode(content)
        parts.append(content[max(0, start - first) : stop - first])
    return np.concatenate(parts)
