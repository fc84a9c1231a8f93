"""CIFTI-2 files, through nibabel: parcels' time series and matrices, and maps of the brain."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Texts
from daskgwas.errors import InputError
from daskgwas.io.connectomes.atlas import numbered_repeats
from daskgwas.io.tables.number_grid import Grid

CONNECTOME_SUFFIXES = {"timeseries": ".ptseries.nii", "matrix": ".pconn.nii"}


def is_nifti(path: str | Path) -> bool:
    return str(path).lower().endswith((".nii", ".nii.gz"))


@dataclass(frozen=True)
class Cifti:
    """A file's values, and nibabel's descriptions of its two axes."""

    values: Floats
    rows: Any
    columns: Any


def read_cifti(path: Path) -> Cifti:
    """Read scalar maps, or parcellated data. Dense series and connectomes are refused unread."""
    import nibabel
    from nibabel.cifti2 import BrainModelAxis, ParcelsAxis, ScalarAxis, SeriesAxis

    try:
        image: Any = nibabel.load(path, mmap=False)
        is_table = isinstance(image, nibabel.Cifti2Image) and image.ndim == 2
        axes = [image.header.get_axis(number) for number in (0, 1)] if is_table else []
        if tuple(map(type, axes)) in (
            (SeriesAxis, ParcelsAxis),
            (ParcelsAxis, ParcelsAxis),
            (ScalarAxis, ParcelsAxis),
            (ScalarAxis, BrainModelAxis),
        ):
            return Cifti(np.asarray(image.dataobj), *axes)
    except Exception as error:  # nibabel's errors have no common type.
        cause = " ".join(str(error).split())
        raise InputError(
            f"{path} cannot be read ({cause}). If it is cut off, copy it again."
        ) from None
    raise InputError(
        f"{path} is not a CIFTI ptseries, pconn, pscalar or dscalar file. Average it within "
        "regions first, as wb_command -cifti-parcellate does."
    )


def holds_maps(cifti: Cifti) -> bool:
    from nibabel.cifti2 import ScalarAxis

    return isinstance(cifti.rows, ScalarAxis)


def read_parcellated(path: Path) -> Grid:
    """Read a ptseries or a pconn, labelled with its parcels' names."""
    cifti = read_cifti(path)
    if holds_maps(cifti):
        raise InputError(f"{path} holds maps, not a connectome. Give it to import-traits.")
    rows, columns = (
        tuple(axis.name.tolist()) if hasattr(axis, "name") else None
        for axis in (cifti.rows, cifti.columns)
    )
    return Grid(cifti.values, rows, columns)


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
