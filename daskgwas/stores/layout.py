"""What the stores share: kind, format version, checksums and the mark of completion."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from daskgwas.errors import InputError
from daskgwas.stores.chunked_array import DAMAGE
from daskgwas.stores.whole_files import whole_file

FORMAT_VERSION = 2


class DamagedStore(InputError):
    """An array or a chunk is absent, or fails its checksum."""


def group_attributes(path: str | Path) -> dict[str, Any]:
    """Return the attributes of a Zarr group, or nothing if `path` is not one."""
    try:
        return json.loads((Path(path) / "zarr.json").read_text())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def store_attributes(path: str | Path) -> dict[str, Any]:
    """Return the attributes of a daskgwas store, or nothing if `path` is not one."""
    attributes = group_attributes(path)
    return attributes if "daskgwas_kind" in attributes else {}


def store_kind(path: str | Path) -> str | None:
    return store_attributes(path).get("daskgwas_kind")


def is_bare(path: str | Path) -> bool:
    """Say whether a store records nothing but its kind, as when it was cleared or barely begun."""
    attributes = store_attributes(path)
    return attributes.keys() == _blank("result").keys() and not attributes["complete"]


def make_bare(path: Path, kind: str) -> None:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": _blank(kind)}
    with whole_file(path / "zarr.json") as partial:
        partial.write_text(json.dumps(metadata))


def _blank(kind: str) -> dict[str, Any]:
    return {"daskgwas_kind": kind, "format_version": FORMAT_VERSION, "complete": False}


def create_store(path: str | Path, kind: str, **attributes: Any) -> Any:
    """Start an unfinished store and return its root group."""
    try:
        if is_bare(path):
            return zarr.open_group(str(path), mode="r+").update_attributes(attributes)
        return zarr.create_group(str(path), zarr_format=3, attributes=_blank(kind) | attributes)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None


def open_store(path: str | Path, kind: str, mode: str = "r", unfinished: bool = False) -> Any:
    """Return the root group of a store, after checking its kind, version and completion."""
    attributes = store_attributes(path)
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if attributes.get("daskgwas_kind") != kind:
        found = f"a {attributes['daskgwas_kind']} store" if attributes else "not a daskgwas store"
        raise InputError(f"{path} is {found}. Give a {kind} store.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade daskgwas."
        )
    if not (attributes["complete"] or unfinished):
        raise InputError(f"{path} is unfinished. Run the command that started it again to resume.")
    return zarr.open_group(str(path), mode=mode, use_consolidated=False)


def mark_complete(group: Any, **attributes: Any) -> None:
    group.update_attributes(attributes | {"complete": True})


def create_array(
    group: Any,
    name: str,
    dimensions: Sequence[str],
    shape: Sequence[int],
    dtype: Any,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | None = None,
) -> Any:
    """Create a compressed, checksummed array in one folder. Pass `str` as the dtype of text."""
    folder = Path(group.store.root, group.path, name)
    if folder.is_file() or (not (folder / "zarr.json").exists() and any(_unchunked(folder))):
        raise InputError(f"{folder} is in the way of an array. Move it, or choose another --out.")
    return group.create_array(
        name,
        shape=tuple(shape),
        chunks=tuple(max(1, size) for size in (chunks or shape)),
        shards=shards and tuple(shards),
        dtype=dtype,
        fill_value=np.nan if dtype is not str and np.dtype(dtype).kind == "f" else None,
        dimension_names=tuple(dimensions),
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        overwrite=True,
    )


def _unchunked(folder: Path) -> Iterator[Path]:
    return (path for path in folder.glob("*") if not path.name.startswith(("c.", "zarr.json.")))


def array_name(dimension: str, column: str) -> str:
    """Name the array of a table's column. xarray takes one named as its dimension for the index."""
    return dimension if column == "name" else f"{dimension}_{column}"


def write_array(group: Any, name: str, dimensions: Sequence[str], values: Any) -> None:
    """Store a small array whole."""
    values = np.asarray(values)
    dtype = str if values.dtype.kind in "OUT" else values.dtype
    array = create_array(group, name, dimensions, values.shape, dtype)
    array[...] = values.astype(object) if dtype is str else values


def write_table(
    group: Any, dimension: str, table: pd.DataFrame, columns: Mapping[str, Any]
) -> None:
    """Store a column in each array. `columns` has the value that stands for "unknown" in each."""
    for column, unknown in columns.items():
        values = known_values(table.get(column, [unknown] * len(table)), unknown)
        write_array(group, array_name(dimension, column), [dimension], values)


def known_values(values: Any, unknown: Any) -> Any:
    """Put `unknown` where a value is missing, and give all of them its type."""
    given = pd.Series(values, dtype=object)
    return given.where(given.notna(), unknown).astype(type(unknown)).to_numpy()


def stored_table(path: Path, dimension: str, columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: read_array(path / array_name(dimension, name)) for name in columns})


def read_array(path: Path, *ranges: slice) -> Any:
    """Read the array in a folder, or ranges of its first axes. Text comes back as objects.

    Zarr reads an absent chunk as missing values without a word, so each is looked for first.
    """
    with reading(path):
        array = zarr.open_array(str(path), mode="r", zarr_format=3)
        ranges += (slice(None),) * (array.ndim - len(ranges))
        spans = [wanted.indices(size) for wanted, size in zip(ranges, array.shape, strict=True)]
        chunks = [
            range(start // size, (stop - 1) // size + 1 if stop > start else 0)
            for (start, stop, _), size in zip(spans, array.chunks, strict=True)
        ]
        for numbers in itertools.product(*chunks):
            path.joinpath(".".join(["c", *map(str, numbers)])).stat()
        values = array[ranges]
    return values.astype(object) if values.dtype.kind == "T" else values


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure to read the array in a folder as damage."""
    try:
        yield
    except DAMAGE as error:
        raise DamagedStore(
            f"{path} is damaged: a part of it is absent or fails its checksum. Copy the store "
            "again, or run the command that made it with --force."
        ) from error


def write_range(path: Path, start: int, values: Any) -> None:
    """Write whole chunks of the array in a folder, from `start` along its first axis."""
    array = zarr.open_array(str(path), mode="r+", zarr_format=3)
    array.with_config({"write_empty_chunks": True})[start : start + len(values)] = values
