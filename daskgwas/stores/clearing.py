"""Remove from a store what daskgwas wrote there, and never an input or a file of the user's."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError, examples
from daskgwas.stores import layout
from daskgwas.stores.whole_files import PARTIAL_FILE

_ZARR_FILE = re.compile(r"zarr\.json|c(\.\d+)*(\.loose)?")
_WORK_FOLDERS = ("work", "scratch")


def check_replaceable(path: Path, kind: str, force: bool, inputs: Iterable[Any] = ()) -> list[Path]:
    """Raise unless a new store may go here, and return the parts that must be removed first.

    Even `force` replaces only a store of the same kind. Of `inputs`, only paths are looked at.
    """
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return []
    if layout.store_kind(path) != kind:
        raise InputError(
            f"{path} exists and is not a daskgwas {kind} store, so it is never overwritten. "
            "Choose another --out."
        )
    parts = _own_parts(path.resolve())
    for given in paths_among(inputs):
        found = given.resolve()
        if found == path.resolve() or any(map(found.is_relative_to, parts)):
            raise InputError(
                f"{path} is, or holds, one of the inputs: {given}. It was left as it is. "
                "Choose another --out."
            )
    if not (force or layout.is_bare(path)):
        raise InputError(f"{path} already exists. Choose another --out, or pass --force.")
    if strangers := [str(file) for part in parts for file, own in _files(part) if not own]:
        raise InputError(
            f"{path} holds files that daskgwas did not write among its arrays: "
            f"{examples(strangers)}. It was left as it is. Move them, or choose another --out."
        )
    return parts


def clear_output(path: str | Path, kind: str, force: bool, inputs: Iterable[Any] = ()) -> None:
    """Make way for a new store. The folder stays, as a bare store if the user has files in it."""
    path = Path(path)
    parts = check_replaceable(path, kind, force, inputs)
    if not layout.store_kind(path):
        return
    # First, so that an interrupted removal is finished by the next run.
    layout.make_bare(path, kind)
    for part in parts:
        shutil.rmtree(part) if part.is_dir() else part.unlink()
    if os.listdir(path) == ["zarr.json"]:
        (path / "zarr.json").unlink()


def replace_store(path: Path, new: Path) -> None:
    """Move a finished store over an earlier one."""
    kind = layout.store_attributes(new)["daskgwas_kind"]
    clear_output(path, kind, force=True)
    layout.make_bare(path, kind)
    for part in sorted(new.iterdir(), key=lambda part: part.name == "zarr.json"):
        part.replace(path / part.name)
    new.rmdir()


def paths_among(values: Iterable[Any]) -> Iterator[Path]:
    """Yield the files and folders that the values of some options name."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from paths_among(value)
        elif isinstance(value, str | os.PathLike):
            names = {os.fspath(value), os.fspath(value).removeprefix("@")}
            yield from map(Path, filter(os.path.exists, names))


def _own_parts(store: Path) -> list[Path]:
    parts = (part for part in store.iterdir() if part.name != "zarr.json")
    return [part for part in parts if any(own for _, own in _files(part))]


def _files(path: Path) -> Iterator[tuple[Path, bool]]:
    """Yield what a part of a store holds, and whether daskgwas wrote it."""
    if path.is_symlink() or _is_other_zarr(path):
        yield path, False
    elif not path.is_dir():
        is_chunk = _ZARR_FILE.fullmatch(path.name) and not layout.store_kind(path.parent)
        yield path, bool(is_chunk or PARTIAL_FILE.fullmatch(path.name) or path.name == "zarr.json")
    elif path.name in _WORK_FOLDERS and layout.store_kind(path.parent):
        yield path, True
    else:
        for child in path.iterdir():
            yield from _files(child)


def _is_other_zarr(path: Path) -> bool:
    """Our arrays name their chunks with dots, and the only store within one is its genotypes."""
    try:
        metadata = json.loads((path / "zarr.json").read_bytes())
    except (OSError, ValueError):
        return False
    if layout.store_kind(path):
        return path.name != "genotypes" or layout.store_kind(path.parent) != "result"
    if encoding := metadata.get("chunk_key_encoding"):
        return encoding.get("configuration", {}).get("separator") != "."
    children = [child for child in path.iterdir() if child.is_dir()]
    return bool(children) and all(map(_is_other_zarr, children))
