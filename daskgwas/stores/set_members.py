"""Which variants each set was tested on, kept in the `members` group of a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError
from daskgwas.stores import layout

_RUNS = {"first_run": "set_edge", "run_start": "run", "run_stop": "run"}


def write_members(root: Any, sets: Mapping[str, Any], passed: Booleans) -> None:
    """`sets` has the runs of `VariantSets`, and `passed` says which variants passed QC."""
    group = root.create_group("members", overwrite=True)
    for name, dimension in _RUNS.items():
        layout.write_array(group, name, [dimension], sets[name])
    layout.write_array(group, "passed", ["variant"], passed)


def read_members(result: Path, number: int) -> Integers:
    """Return the rows in the genotypes of one set's variants that passed QC."""
    if not (folder := Path(result) / "members").is_dir():
        raise InputError(
            f"{result} does not say which variants each set holds, as an earlier release made it. "
            "Scan the set again."
        )
    runs = slice(*layout.read_array(folder / "first_run", slice(number, number + 2)))
    starts, stops = (layout.read_array(folder / name, runs) for name in ("run_start", "run_stop"))
    rows = np.concatenate([starts[:0], *map(np.arange, starts, stops)])
    return rows[layout.read_array(folder / "passed")[rows]]
