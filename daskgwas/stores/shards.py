"""Zarr's shards, a chunk at a time: the chunks' bytes, and then a checksummed index of them.

Zarr itself writes a shard only from all its values at once, and would compress them again.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numcodecs import CRC32C

from daskgwas.stores.whole_files import whole_file

_CHECKSUM = CRC32C(location="end")
_ABSENT = 2**64 - 1


@contextmanager
def writing_shard(path: Path, n_chunks: int) -> Iterator[Callable[[int, bytes], None]]:
    """Yield a function that takes a chunk's place in the shard, and its bytes."""
    index = np.full((n_chunks, 2), _ABSENT, "<u8")
    with whole_file(path) as partial, partial.open("wb") as file:

        def add(place: int, content: bytes) -> None:
            index[place] = file.tell(), len(content)
            file.write(content)

        yield add
        file.write(bytes(_CHECKSUM.encode(index.tobytes())))


def read_shard(path: Path, n_chunks: int, places: Iterable[int]) -> Iterator[bytes | None]:
    """Yield some chunks' bytes, or None for one that the index leaves out. Damage raises."""
    with path.open("rb") as file:
        size = 16 * n_chunks + 4
        if os.fstat(file.fileno()).st_size < size:
            raise ValueError(f"{path.name} is cut off")
        file.seek(-size, os.SEEK_END)
        index = np.frombuffer(_CHECKSUM.decode(file.read(size)), "<u8").reshape(-1, 2)
        for place in places:
            offset, length = index[place].tolist()
            if offset == _ABSENT:
                yield None
            else:
                file.seek(offset)
                yield file.read(length)
