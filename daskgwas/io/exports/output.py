"""Output files that are whole or absent, and never overwritten by accident."""

import errno
import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import TextIO

from daskgwas.errors import InputError, RunError

STANDARD_OUTPUT = "-"


def check_output(path: str | Path, force: bool, *inputs: object) -> None:
    """Refuse a file that cannot or may not be written, before any work is done."""
    if str(path) == STANDARD_OUTPUT or _is_stream(Path(path)):
        return
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    named = (Path(given).resolve() for given in inputs if isinstance(given, str | Path))
    if Path(path).resolve() in named:
        raise InputError(f"{path} is one of the inputs. Choose another name.")
    if Path(path).exists() and not force:
        raise InputError(f"{path} already exists. Choose another name, or pass --force.")
    _check_writable(Path(path).absolute().parent, path)


def check_folder(path: Path, force: bool) -> None:
    """Refuse a folder that cannot be written, or that holds files already."""
    if path.is_dir() and any(path.iterdir()) and not force:
        raise InputError(f"{path} already holds files. Choose another name, or pass --force.")
    _check_writable(path.absolute(), path)


def _check_writable(folder: Path, output: str | Path) -> None:
    existing = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write {output}: {existing} is a file. Choose another name.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write {output}: {existing} is read-only. Choose another folder.")


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo() or str(path).startswith("/dev/std")


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Yield a temporary name, which becomes `path` if nothing goes wrong."""
    with _explained(path):
        if _is_stream(Path(path)):
            yield Path(path)
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _explained(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise RunError(
            f"Cannot write {path}: {os.strerror(error.errno)}. Free some space or choose another "
            "folder, and run the command again."
        ) from None


@contextmanager
def text_output(path: str | Path) -> Iterator[TextIO]:
    """Open UTF-8 text for writing: gzipped if the name ends in .gz, and "-" for standard output."""
    if str(path) == STANDARD_OUTPUT:
        with _explained("to standard output"):
            yield sys.stdout
            sys.stdout.flush()
        return
    with staged(path) as partial, partial.open("wb") as file:
        # Without a name or a time in the header, the same table has the same checksum.
        stream = gzip.GzipFile("", "wb", 3, file, mtime=0) if str(path).endswith(".gz") else file
        with TextIOWrapper(stream, encoding="utf-8", newline="") as text:
            yield text
