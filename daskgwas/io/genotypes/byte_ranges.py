"""Read a variant file's text: as a stream, or by ranges if it is plain or Zstandard."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import zstandard
from xopen import xopen

from daskgwas.errors import InputError
from daskgwas.io.genotypes.genotype_file import damaged

_BLOCK_BYTES = 1 << 20
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def open_stream(path: Path) -> Iterator[Any]:
    """Open a file's text, whatever its compression, to be read from its start."""
    with path.open("rb") as file:
        try:
            yield xopen(file, "rb", threads=0)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each codec has an error type of its own.
            raise damaged(path, error) from None


def stream_bytes(path: Path, size: int) -> Iterator[bytes]:
    with open_stream(path) as stream:
        while block := stream.read(size):
            yield block


def read_range(path: Path, begin: int, end: int) -> bytes:
    if path.suffix != ".zst":
        with path.open("rb") as file:
            file.seek(begin)
            return file.read(end - begin)
    state = path.stat()
    with _ONE_AT_A_TIME:
        blocks = _repacked(path, state.st_size, state.st_mtime_ns)
    return blocks.read(begin, end)


class _Blocks:
    """A scratch copy in blocks that unpack alone. The original unpacks only from its start."""

    def __init__(self, path: Path) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offsets = [0]
        for block in stream_bytes(path, _BLOCK_BYTES):
            self._file.write(zstandard.compress(block, 1))
            self._offsets.append(self._file.tell())
        self._file.flush()

    def read(self, begin: int, end: int) -> bytes:
        first, skipped = divmod(begin, _BLOCK_BYTES)
        offsets = self._offsets[first : end // _BLOCK_BYTES + 2]
        text = b"".join(
            zstandard.decompress(os.pread(self._file.fileno(), stop - start, start))
            for start, stop in pairwise(offsets)
        )
        return text[skipped : skipped + end - begin]


@lru_cache(maxsize=64)
def _repacked(path: Path, size: int, modified: int) -> _Blocks:
    return _Blocks(path)
