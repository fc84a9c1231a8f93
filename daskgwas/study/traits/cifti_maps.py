"""CIFTI pscalar and dscalar files as one table of traits, with a column for each place."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.io.connectomes import bids
from daskgwas.io.connectomes.cifti import (
    Cifti,
    CiftiTemplate,
    is_nifti,
    read_cifti,
    trait_names,
)
from daskgwas.io.tables.reading import is_path
from daskgwas.io.tables.table import FrameTable
from daskgwas.stores.cifti_template import read_template
from daskgwas.study.limits import refuse_past_limit


def gather_maps(items: Sequence[Any]) -> list[Any]:
    """Replace the CIFTI files and globs among the inputs with one table.

    A lone file with several maps has a person in each, and the map's name is the ID. Otherwise
    each file is a person, named by BIDS or by its path, and its maps are measures.
    """
    if not (paths := _map_files(items)):
        return list(items)
    first = _read_maps(paths[0])
    names = trait_names(_measures(first, paths), first.places).ravel()
    refuse_past_limit("traits", len(names))
    if _is_stack(first, paths):
        values, people = first.values, pd.DataFrame({"IID": _map_names(paths[0], first)})
    else:
        people = _people_of_files(paths)
        values = np.empty((len(paths), len(names)), np.result_type(first.values, np.float32))
        for row, path in enumerate(paths):
            values[row] = _like(first, paths[0], path).values.ravel()
    frame = pd.concat([people, pd.DataFrame(values, columns=names, copy=False)], axis=1)
    label = str(paths[0]) + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")
    return [FrameTable(label, frame), *(item for item in items if not _names_maps(item))]


def find_template(items: Sequence[Any]) -> CiftiTemplate | None:
    """Return the layout of the CIFTI files among the inputs, or of a store made from some."""
    if paths := _map_files(items):
        first = _read_maps(paths[0])
        return CiftiTemplate.of(_measures(first, paths), first.places)
    stores: list[Any] = [
        getattr(item, "encoding", {}).get("source") if hasattr(item, "dims") else item
        for item in items
    ]
    return next(filter(None, (read_template(Path(item)) for item in stores if is_path(item))), None)


def _names_maps(item: Any) -> bool:
    return is_path(item) and is_nifti(item)


def _map_files(items: Sequence[Any]) -> list[Path]:
    paths: set[str] = set()
    for item in map(os.fspath, filter(_names_maps, items)):
        matches = [item] if os.path.isfile(item) else glob.glob(item, recursive=True)
        if not matches:
            raise InputError(f"{item} does not exist, and matches no file. Check the path.")
        paths.update(map(os.path.abspath, matches))
    return sorted(map(Path, paths))


def _read_maps(path: Path) -> Cifti:
    if (cifti := read_cifti(path)).row_kind != "SCALARS":
        raise InputError(f"{path} holds a connectome, not maps. Give it to import-connectomes.")
    return cifti


def _is_stack(first: Cifti, paths: list[Path]) -> bool:
    return len(paths) == 1 and len(first.values) > 1


def _measures(first: Cifti, paths: list[Path]) -> list[str]:
    return [""] if _is_stack(first, paths) else _map_names(paths[0], first)


def _map_names(path: Path, cifti: Cifti) -> list[str]:
    names = cifti.row_names
    if len(names) > 1 and (len(set(names)) < len(names) or "" in names):
        raise InputError(
            f"{path} has {len(names):,} maps, whose names do not tell them apart "
            f"({examples(map(repr, names), 3)}). Name them with wb_command -set-map-names."
        )
    return names


def _like(first: Cifti, first_path: Path, path: Path) -> Cifti:
    """Read a file that must have the places and the measures of the first."""
    cifti = first if path == first_path else _read_maps(path)
    if cifti.places is not first.places and cifti.places != first.places:
        raise InputError(
            f"{path} and {first_path} differ in their parcels, vertices or voxels. "
            "Give files of one atlas or one standard space."
        )
    ours, theirs = _map_names(path, cifti), _map_names(first_path, first)
    if max(len(ours), len(theirs)) > 1 and ours != theirs:
        raise InputError(
            f"{path} has the maps {examples(ours, 3)}, and {first_path} has {examples(theirs, 3)}. "
            "Give one file for each person with the same maps, or one file with a map for each."
        )
    return cifti


def _people_of_files(paths: list[Path]) -> pd.DataFrame:
    if all(fields := [bids.observation_fields(path) for path in paths]):
        bids.refuse_mixture(paths, None)
        people = pd.DataFrame(fields).rename(columns={"person": "IID"})
        return people.loc[:, (people != "").any()]
    names = [bids.split_name(path)[0] for path in paths]
    if len(set(names)) < len(names):
        folder = os.path.commonpath(paths)
        names = [path.relative_to(folder).as_posix() for path in paths]
    return pd.DataFrame({"IID": names})
