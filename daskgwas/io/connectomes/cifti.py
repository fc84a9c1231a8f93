"""CIFTI-2 files, through nibabel: parcels' time series and matrices, and maps of the brain."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Texts
from daskgwas.errors import InputError
from daskgwas.io.connectomes.atlas import numbered_repeats
from daskgwas.io.tables.number_grid import Grid

CONNECTOME_SUFFIXES = {"timeseries": ".ptseries.nii", "matrix": ".pconn.nii"}

_CIFTI_CODE = 32
_READABLE = (
    ["SERIES", "PARCELS"],
    ["PARCELS", "PARCELS"],
    ["SCALARS", "PARCELS"],
    ["SCALARS", "BRAIN_MODELS"],
)


def is_nifti(path: str | Path) -> bool:
    return str(path).lower().endswith((".nii", ".nii.gz"))


@dataclass(frozen=True)
class Cifti:
    """A file's (rows, places) values, with nibabel's axis of the places.

    Attributes
    ----------
    row_kind
        "SERIES", "PARCELS", or "SCALARS" for maps.
    row_names
        Those of the parcels or the maps.
    """

    values: Floats
    row_kind: str
    row_names: list[str]
    places: Any


def read_cifti(path: Path) -> Cifti:
    """Read scalar maps, or parcellated data. Dense series and connectomes are refused unread."""
    try:
        with _quiet_nibabel():
            cifti = _read(path)
    except Exception as error:  # nibabel's errors have no common type.
        cause = " ".join(str(error).split())
        raise InputError(
            f"{path} cannot be read ({cause}). If it is cut off, copy it again."
        ) from None
    if cifti is None:
        raise InputError(
            f"{path} is not a CIFTI ptseries, pconn, pscalar or dscalar file. Average it within "
            "regions first, as wb_command -cifti-parcellate does."
        )
    return cifti


def _read(path: Path) -> Cifti | None:
    from nibabel import Nifti1Image, Nifti2Image

    if Nifti1Image.path_maybe_image(path)[0]:
        return None
    image = Nifti2Image.from_filename(path, mmap=False)
    found = [each.content for each in image.header.extensions if each.get_code() == _CIFTI_CODE]
    if not found or image.ndim != 6:
        return None
    axes = {
        int(dimension): element
        for element in ElementTree.fromstring(found[0].rstrip(b"\0")).iter("MatrixIndicesMap")
        for dimension in element.attrib["AppliesToMatrixDimension"].split(",")
    }
    kinds = [
        axes[n].attrib["IndicesMapToDataType"].removeprefix("CIFTI_INDEX_TYPE_") for n in (0, 1)
    ]
    if kinds not in _READABLE:
        return None

    def axis(dimension: int) -> Any:
        return _parsed(_Axis(ElementTree.tostring(axes[dimension]), path, dimension))

    names = [(name.text or "").strip() for name in axes[0].iter("MapName")]
    if kinds[0] == "PARCELS":
        names = axis(0).name.tolist()
    values = np.asarray(image.dataobj).reshape(image.shape[4:])
    if values.shape[1] != len(places := axis(1)):
        raise ValueError("its header and its values differ in size")
    return Cifti(values, kinds[0], names, places)


@dataclass(frozen=True)
class _Axis:
    xml: bytes
    path: Path = field(compare=False)
    dimension: int = field(compare=False)


@lru_cache(maxsize=4)
def _parsed(axis: _Axis) -> Any:
    """A study's files share their places, which take far longer to parse than values to read."""
    from nibabel import Cifti2Image

    return Cifti2Image.from_filename(axis.path).header.get_axis(axis.dimension)


@contextmanager
def _quiet_nibabel() -> Iterator[None]:
    """It prints a complaint about the voxel sizes of zero that Workbench writes."""
    logger = logging.getLogger("nibabel.global")
    logger.addFilter(nothing := lambda record: False)
    try:
        yield
    finally:
        logger.removeFilter(nothing)


def read_parcellated(path: Path) -> Grid:
    """Read a ptseries or a pconn, labelled with its parcels' names."""
    cifti = read_cifti(path)
    if cifti.row_kind == "SCALARS":
        raise InputError(f"{path} holds maps, not a connectome. Give it to import-traits.")
    return Grid(cifti.values, tuple(cifti.row_names) or None, tuple(cifti.places.name.tolist()))


def place_names(axis: Any) -> Texts:
    """Name parcels as the file does, vertices as CORTEX_LEFT_12, and voxels by i, j and k."""
    if not hasattr(axis, "vertex"):
        return np.array(numbered_repeats(axis.name.tolist()), dtype=object)
    places = zip(axis.name.tolist(), axis.vertex.tolist(), axis.voxel.tolist(), strict=True)
    names = [
        "_".join(
            map(str, [name.removeprefix("CIFTI_STRUCTURE_"), *(voxel if vertex < 0 else [vertex])])
        )
        for name, vertex, voxel in places
    ]
    return np.array(names, dtype=object)


@dataclass(frozen=True)
class CiftiTemplate:
    """Where on the brain a study's traits lie.

    Attributes
    ----------
    image
        A scalar file without values. It has a map for each measure.
    regions
        For a connectome, the study's name for each parcel.
    """

    image: bytes
    regions: tuple[str, ...] = ()

    @classmethod
    def of(cls, measures: list[str], places: Any, regions: tuple[str, ...] = ()) -> "CiftiTemplate":
        from nibabel.cifti2 import ScalarAxis

        blank = np.zeros((len(measures), len(places)))
        return cls(_encode(blank, ScalarAxis(measures), places)[1], regions)

    def fill(self, values: pd.Series, title: str) -> tuple[str, bytes]:
        """Return the ending and the content of a file of these traits' values, NaN elsewhere."""
        from nibabel.cifti2 import Cifti2Image, ScalarAxis

        header = Cifti2Image.from_bytes(self.image).header
        measures, places = header.get_axis(0).name.tolist(), header.get_axis(1)
        if self.regions:
            names = np.array(self.regions, dtype=object)
            matrix = _looked_up(values, names[:, None] + "--" + names)
            return _encode(np.fmax(matrix, matrix.T), places, places)
        titles = [title] if len(measures) == 1 else [f"{title}: {name}" for name in measures]
        maps = _looked_up(values, trait_names(measures, places))
        return _encode(maps, ScalarAxis(titles), places)


def trait_names(measures: list[str], places: Any) -> Texts:
    """Name each cell of (measures, places). With one measure, the place alone names it."""
    prefixes = [f"{name}:" for name in measures] if len(measures) > 1 else [""]
    return np.array(prefixes, dtype=object)[:, None] + place_names(places)


def _looked_up(values: pd.Series, names: Texts) -> Floats:
    return values.reindex(names.ravel()).to_numpy(float).reshape(names.shape)


def _encode(values: Floats, rows: Any, columns: Any) -> tuple[str, bytes]:
    from nibabel.cifti2 import Cifti2Image, ParcelsAxis

    if isinstance(rows, ParcelsAxis):
        ending, intent = ".pconn.nii", "ConnParcels"
    elif isinstance(columns, ParcelsAxis):
        ending, intent = ".pscalar.nii", "ConnParcelScalr"
    else:
        ending, intent = ".dscalar.nii", "ConnDenseScalar"
    image = Cifti2Image(values.astype(np.float32), (rows, columns))
    image.nifti_header.set_intent(intent, name=intent)
    return ending, image.to_bytes()
