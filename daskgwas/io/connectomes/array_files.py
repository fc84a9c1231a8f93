"""Arrays in NumPy and MATLAB files."""

import threading
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.errors import InputError, examples, suggestion

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
# NumPy parses headers with `ast`, which in Python 3.11 can fail when threads race.
_ONE_AT_A_TIME = threading.Lock()


def read_variables(path: Path) -> dict[str, Any]:
    """Return a file's arrays by name. The one array of a .npy file is mapped, and named ""."""
    try:
        if path.suffix.lower() == ".mat":
            return _read_matlab(path)
        with _ONE_AT_A_TIME:
            content = np.load(path, mmap_mode="r", allow_pickle=False)
            if isinstance(content, np.ndarray):
                return {"": content}
            with content:
                return _read_archive(content)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, IndexError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} cannot be read ({error}). If it is cut off, copy it again."
        ) from None


def numeric_variable(path: Path, variables: Mapping[str, Any], name: str | None) -> Any:
    """Return the named array, or else the only one that can be connectome data."""
    numeric = {key: value for key, value in variables.items() if value.dtype.kind in "fiub"}
    if name is not None and "" not in variables:
        if name not in numeric:
            raise InputError(
                f"{path} has no numeric variable {name!r}.{suggestion(name, numeric)} "
                f"It has {examples(variables, 12)}."
            )
        return numeric[name].squeeze()
    for dimensions in (2, 1):
        found = {key: a.squeeze() for key, a in numeric.items() if a.squeeze().ndim >= dimensions}
        if len(found) == 1:
            return found.popitem()[1]
        if found:
            shapes = examples((f"{key} {array.shape}" for key, array in found.items()), 12)
            raise InputError(f"{path} has several arrays: {shapes}. Choose one with --variable.")
    raise InputError(f"{path} has no array of real numbers. Save the data as a plain array.")


def as_texts(array: Any) -> list[str]:
    """Flatten strings, whole numbers or a MATLAB cell array of them to text."""
    texts = []
    for item in np.ravel(array):
        if isinstance(item, np.ndarray):
            texts.append("".join(as_texts(item)))
        elif isinstance(item, bytes):
            texts.append(item.decode(errors="replace").strip())
        elif isinstance(item, float | np.floating) and float(item).is_integer():
            texts.append(str(int(item)))
        else:
            texts.append(str(item).strip())
    return texts


def _read_archive(archive: Any) -> dict[str, Any]:
    variables = {}
    for name in archive.files:
        try:
            variables[name] = archive[name]
        except ValueError as error:
            # Unpickling could run code, so arrays of objects are passed over.
            if "allow_pickle" not in str(error):
                raise
    return variables


def _read_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(path)
    except NotImplementedError:
        return _read_hdf5_matlab(path)
    except (MatReadError, TypeError) as error:
        raise ValueError(error) from None
    return {
        name: value.toarray() if hasattr(value, "toarray") else value
        for name, value in content.items()
        if not name.startswith("__")
    }


def _read_hdf5_matlab(path: Path) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which needs h5py: pip install 'daskgwas[matlab]'."
        ) from None

    def value(dataset: Any) -> Any:
        array = np.asarray(dataset[()]).T  # MATLAB stores by column
        kind = dataset.attrs.get("MATLAB_class")
        if kind == b"char":
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
        if kind == b"cell":
            cells = np.empty(array.shape, dtype=object)
            for place, reference in np.ndenumerate(array):
                cells[place] = value(file[reference])
            return cells
        return array

    with h5py.File(path) as file:
        return {name: value(item) for name, item in file.items() if isinstance(item, h5py.Dataset)}
