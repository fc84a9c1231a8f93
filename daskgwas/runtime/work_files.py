"""Arrays that one stage leaves for the next, in files that are whole or absent."""

import os
import re
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.stores.layout import DamagedStore
from daskgwas.stores.whole_files import whole_file

_PIECE_BYTES = 2**18
_HEADER = re.compile(rb"'descr': '([^']+)', 'fortran_order': (True|False), 'shape': \(([^)]*)\)")


def save_arrays(path: Path, **arrays: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def load_arrays(path: Path, prefix: str = "") -> dict[str, Any]:
    """Read the arrays whose names start with `prefix`, less it. The zip format checksums each."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {
                name.removeprefix(prefix).removesuffix(".npy"): _read_member(archive, name)
                for name in archive.namelist()
                if name.startswith(prefix)
            }
    except (FileNotFoundError, EOFError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise DamagedStore(
            f"{path} is absent or fails its checksum. Run the command again with --force."
        ) from error


def load_or_remake(path: Path, make: Callable[[], object], prefix: str = "") -> dict[str, Any]:
    """Read a file, after calling `make` to write it if it is absent or damaged."""
    try:
        return load_arrays(path, prefix)
    except DamagedStore:
        make()
        return load_arrays(path, prefix)


def load_rows(path: Path, rows: Integers) -> Any:
    """Read some rows of a file's one C-ordered array, without checking its checksum."""
    with path.open("rb") as file:
        # The array follows the zip member's header, which ends with two lengths and their fields.
        file.seek(26)
        file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
        dtype, shape, _ = _read_header(file)
        return np.asarray(np.memmap(file, dtype, "r", file.tell(), shape)[rows])


def _read_member(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as file:
        dtype, shape, by_column = _read_header(file)
        content = np.empty(archive.getinfo(name).file_size - file.tell(), np.uint8)
        # Pieces are checked and copied while they are in the cache.
        for start in range(0, len(content), _PIECE_BYTES):
            content[start : start + _PIECE_BYTES] = np.frombuffer(file.read(_PIECE_BYTES), np.uint8)
    return content.view(dtype).reshape(shape, order="F" if by_column else "C")


def _read_header(file: IO[bytes]) -> tuple[Any, tuple[int, ...], bool]:
    """NumPy's own reader goes through `ast`, which in Python 3.11 can fail when threads race."""
    length = int.from_bytes(file.read(10)[8:], "little")
    if not (header := _HEADER.search(file.read(length))):
        raise ValueError("not the header of an array")
    shape = tuple(map(int, re.findall(rb"\d+", header[3])))
    return np.dtype(header[1].decode()), shape, header[2] == b"True"
