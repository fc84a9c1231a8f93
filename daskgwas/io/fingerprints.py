"""Recognise genotypes by what they hold, at a cost that does not grow with their size.

A fingerprint only samples a large file. So a store that copies one also records its state, and
the samples are believed only while the file's modification time stands.
"""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

_WHOLE_BYTES = 1 << 28
_N_WINDOWS, _WINDOW_BYTES = 512, 1 << 16
# More would hold up the start of a run for minutes.
_CHECKSUM_BYTES = 1 << 34


class FileState(TypedDict):
    modified: int
    checksum: str | None


def sampled_paths(content: Iterable[Any]) -> list[Path]:
    """Return the files and folders that a fingerprint does not read whole."""
    return [item for item in content if isinstance(item, Path) and _size(item) >= _WHOLE_BYTES]


def file_states(paths: Sequence[Path]) -> list[FileState]:
    affordable = sum(map(_size, paths)) <= _CHECKSUM_BYTES
    return [
        {"modified": last_modified(path), "checksum": _checksum(path) if affordable else None}
        for path in paths
    ]


def is_unchanged(path: Path, state: FileState) -> bool:
    if last_modified(path) == state["modified"]:
        return True
    return state["checksum"] is not None and _checksum(path) == state["checksum"]


def last_modified(path: Path) -> int:
    return max(file.stat().st_mtime_ns for file in _files(path))


def _files(path: Path) -> list[Path]:
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in _files(path))


def _checksum(path: Path) -> str:
    digest = hashlib.sha256()
    for name in _files(path):
        with name.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def content_fingerprint(content: Iterable[Any]) -> str:
    """Hash files, folders, arrays and bytes by what they hold, never by name or date.

    A file above 256 MB is known by its size and 512 evenly spaced windows of 64 kB.
    """
    digest = hashlib.sha256()
    for item in content:
        if isinstance(item, np.ndarray):
            for row in item:
                digest.update(row.astype(np.float32))
        elif not isinstance(item, Path):
            digest.update(item)
        elif item.is_dir():
            _hash_folder(digest, item)
        else:
            _hash_file(digest, item)
    return digest.hexdigest()


def _hash_file(digest: Any, path: Path) -> None:
    size = path.stat().st_size
    digest.update(str(size).encode())
    with path.open("rb") as file:
        if size <= _WHOLE_BYTES:
            digest.update(hashlib.file_digest(file, "sha256").digest())
            return
        for offset in np.linspace(0, size - _WINDOW_BYTES, _N_WINDOWS).astype(np.int64).tolist():
            file.seek(offset)
            digest.update(file.read(_WINDOW_BYTES))


def _hash_folder(digest: Any, folder: Path) -> None:
    files = _files(folder)
    sizes = [path.stat().st_size for path in files]
    digest.update(str(sizes).encode())
    for path in files[:: 1 + sum(sizes) // _WHOLE_BYTES]:
        _hash_file(digest, path)
