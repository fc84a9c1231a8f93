"""GCTA's relationship matrices: .grm.bin, .grm.gz or .grm.sp, each beside a .grm.id."""

import io
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError
from daskgwas.io.tables.reading import is_path
from daskgwas.io.tables.text_files import read_bytes, read_lines

_MATRICES = (".grm.bin", ".grm.gz", ".grm.sp")
_ENDINGS = (*_MATRICES, ".grm.id", ".grm.N.bin", ".grm")
_VALUES_AT_ONCE = 2**22

# Rows, columns and values.
Entries = tuple[Integers, Integers, Floats]


@dataclass(frozen=True)
class GctaMatrix:
    path: Path
    id_path: Path

    @classmethod
    def find(cls, source: Any) -> "GctaMatrix | None":
        """Take any of a matrix's files, or their prefix. None if `source` is something else."""
        if not is_path(source):
            return None
        name = os.fspath(source)
        ending = next((ending for ending in _ENDINGS if name.endswith(ending)), "")
        if not ending and os.path.isfile(name):
            return None
        prefix = name.removesuffix(ending)
        found = [end for end in _MATRICES if os.path.isfile(prefix + end)]
        if ending in _MATRICES or found:
            chosen = ending if ending in _MATRICES else found[0]
            return cls(Path(prefix + chosen), Path(f"{prefix}.grm.id"))
        if ending:
            raise InputError(f"There is no {' or '.join(_MATRICES)} file named {prefix}.")
        return None

    @property
    def sparse(self) -> bool:
        return self.path.suffix == ".sp"

    @cached_property
    def people(self) -> pd.DataFrame:
        """`fid` and `iid`, in the matrix's order."""
        lines = [line.split() for line in read_lines(self.id_path) if not line.startswith("#")]
        people = [(fields[0], fields[-1]) for fields in lines if fields]
        return pd.DataFrame(people, columns=["fid", "iid"])

    def entries(self) -> Iterator[Entries]:
        """Yield one triangle with its diagonal, a part at a time."""
        return self._binary() if self.path.suffix == ".bin" else self._text()

    def _binary(self) -> Iterator[Entries]:
        n_people = len(self.people)
        starts = np.arange(n_people + 1).cumsum()
        read_bytes(self.path, 0)
        if (size := self.path.stat().st_size) != 4 * starts[-1]:
            raise InputError(
                f"{self.path} has {size:,} bytes, and a matrix of the {n_people:,} people in "
                f"{self.id_path} has {4 * starts[-1]:,}. It is cut off, or they do not belong "
                "together."
            )
        step = max(1, _VALUES_AT_ONCE // max(1, n_people))
        with self.path.open("rb") as file:
            for first in range(0, n_people, step):
                people = np.arange(first, min(first + step, n_people))
                rows = np.repeat(people, people + 1)
                columns = starts[first] + np.arange(len(rows)) - starts[rows]
                yield rows, columns, np.fromfile(file, "<f4", len(rows))

    def _text(self) -> Iterator[Entries]:
        first_index, columns = (0, [0, 1, 2]) if self.sparse else (1, [0, 1, 3])
        types = dict(zip(columns, (int, int, float), strict=True))
        content = io.BytesIO(read_bytes(self.path))
        try:
            table = pd.read_csv(content, sep=r"\s+", header=None, usecols=columns, dtype=types)
        except ValueError as error:
            raise InputError(
                f"{self.path} is not a GCTA matrix, whose lines have two people's numbers and end "
                f"with their relationship ({error})."
            ) from None
        places = table.iloc[:, :2].to_numpy().T - first_index
        if places.min() < 0 or places.max() >= len(self.people):
            raise InputError(
                f"{self.path} numbers people from {places.min() + first_index} to "
                f"{places.max() + first_index}, and {self.id_path} lists {len(self.people):,}, "
                f"which count from {first_index}. Give files that belong together."
            )
        yield places[0], places[1], table.iloc[:, 2].to_numpy()
