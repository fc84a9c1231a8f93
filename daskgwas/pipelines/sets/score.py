"""The Score stage: every test of each set, with plain draws for those that permute."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.methods.sets.cost import portions
from daskgwas.methods.sets.outcomes import CODES
from daskgwas.pipelines.sets.workspace import SetScan
from daskgwas.runtime.stage import Summary
from daskgwas.runtime.work_files import load_or_remake, save_arrays
from daskgwas.stores import layout
from daskgwas.stores.set_members import write_members

_CELLS_PER_BLOCK = 2**19


def score_task(scan: SetScan, task: int) -> Summary:
    indices, parts, passed = scan.schedule.tasks[task], [], []
    variants = scan.describe_variants(indices.tolist())
    for alike in np.split(indices, np.flatnonzero(np.diff(scan.models[indices])) + 1):
        battery = scan.battery_for(scan.models[alike[0]])
        cells = scan.sizes[alike] * max(len(scan.run.basis), len(scan.rows.labels))
        for block in portions(alike, cells / _CELLS_PER_BLOCK):
            read = scan.read_block(block.tolist(), variants)
            parts.append(battery.test(read))
            assert read.rows is not None
            passed.append(read.rows)
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    named = {f"outcomes/{name}": values for name, values in arrays.items()}
    save_arrays(_file(scan, task), **named, **{"qc/passed": np.hstack(passed)})
    statuses = [arrays[f"{method.name}/status"] for method in scan.rows.methods]
    reasons = np.where(statuses[0], statuses[0], arrays["status"])
    return {
        "tested": any((status == CODES["ok"]).any() for status in statuses),
        "reasons": np.bincount(reasons.ravel(), minlength=len(CODES)).tolist(),
        "open": {m.name: _open_rows(scan, arrays, m.name, indices) for m in scan.rows.permuted},
    }


def _open_rows(
    scan: SetScan, arrays: dict[str, Any], test: str, indices: Integers
) -> list[list[Any]]:
    """List what is worth a tail as -log10 p, strength, set and row."""
    # Someone who limits the draws has given up precision, but not the p-values past a bound.
    wanted = arrays[f"{test}/{'bound' if scan.options.max_draws else 'open'}"]
    depth, strength = arrays[f"{test}/neglog10p"], arrays[f"{test}/strength"]
    return [
        [depth[place, row], strength[place, row], int(indices[place]), row]
        for place, row in np.argwhere(wanted).tolist()
    ]


def load_outcomes(scan: SetScan, task: int) -> dict[str, Any]:
    return _load(scan, task, "outcomes/")


def keep_members(scan: SetScan, _: int) -> None:
    """Store each set's variants, and which of them passed QC, for `explain`."""
    passed = np.zeros(scan.run.genotypes.n_variants, dtype=bool)
    for task in range(len(scan.schedule.tasks)):
        passed[_load(scan, task, "qc/")["passed"]] = True
    root = layout.open_store(scan.run.path, "result", mode="r+", unfinished=True)
    write_members(root, vars(scan.sets), passed)


def _load(scan: SetScan, task: int, prefix: str) -> dict[str, Any]:
    return load_or_remake(_file(scan, task), partial(score_task, scan, task), prefix)


def _file(scan: SetScan, task: int) -> Path:
    return scan.run.scratch / "outcomes" / f"{task}.npz"
