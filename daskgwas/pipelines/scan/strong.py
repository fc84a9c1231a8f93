"""The Select and Gather stages: find the variants that are near or past the end of their tables."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.tables.strata import UNTESTED
from daskgwas.pipelines.scan.null_tables import load_ends
from daskgwas.pipelines.scan.score import load_scores
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage
from daskgwas.runtime.work_files import load_arrays, save_arrays

_FIELDS = ("rows", "strata", "keys", "statistics")


def strong_stage(scan: Scan) -> Stage:
    select = Stage("select", scan.run.work, partial(_select, scan), len(scan.quick_tasks))
    n_batteries = len(scan.analysis.batteries)
    return Stage("gather", scan.run.work, partial(_gather, scan), n_batteries, needs=(select,))


def load_strong(scan: Scan, test: ResampledTest) -> dict[str, Any]:
    """Return their `rows`, `strata`, `keys` and `statistics`."""
    return load_arrays(_file(scan, test.name))


def _file(scan: Scan, name: int | str) -> Path:
    return scan.run.scratch / "strong" / f"{name}.npz"


def _select(scan: Scan, task: int) -> None:
    ends_of = cache(partial(load_ends, scan))
    found = [_strong(scan, ends_of, chunk) for chunk in scan.quick_tasks[task]]
    save_arrays(_file(scan, task), **_joined(found))


def _strong(scan: Scan, ends_of: Callable[[str, int], Floats], chunk: int) -> dict[str, Any]:
    rows, arrays = np.arange(*scan.result.chunk_rows(chunk)), dict[str, Any]()
    for battery in scan.analysis.batteries:
        scores = load_scores(scan, chunk, battery.name)
        strata, places = np.unique(scores.strata, return_inverse=True)
        ends = np.full((len(strata), battery.n_candidates), np.inf, dtype=np.float32)
        for place in np.flatnonzero(strata != UNTESTED):
            ends[place] = ends_of(battery.name, int(strata[place]))
        beyond = np.flatnonzero(scores.statistics > ends.take(places, axis=0))
        variants, columns = np.divmod(beyond, battery.n_candidates)
        for test in battery.tests:
            strong = np.unique(variants[np.isin(columns, test.columns)])
            statistics = scores.statistics[np.ix_(strong, test.columns)]
            found = rows[strong], scores.strata[strong], scores.keys[strong], statistics
            for name, values in zip(_FIELDS, found, strict=True):
                arrays[f"{battery.name}/{test.name}/{name}"] = values
    return arrays


def _gather(scan: Scan, index: int) -> None:
    battery = scan.analysis.batteries[index]
    files = (_file(scan, task) for task in range(len(scan.quick_tasks)))
    joined = _joined([load_arrays(file, f"{battery.name}/") for file in files])
    for test in battery.tests:
        own = {name: joined[f"{test.name}/{name}"] for name in _FIELDS}
        save_arrays(_file(scan, test.name), **own)


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
