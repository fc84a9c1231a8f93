"""The Select and Gather stages: find the variants that are near or past the end of their tables."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.score import load_scores
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage
from daskgwas.runtime.work_files import load_arrays, save_arrays

# A variant may get its own tail beyond this -log10 p.
LEAD_DEPTH = 5.0
# Gather reads a file from each task of Select.
_MOST_TASKS = 512
_FIELDS = ("rows", "strata", "keys", "statistics")


def strong_stage(nulls: PooledNulls) -> Stage:
    scan = nulls.scan
    select = Stage("select", scan.run.work, partial(_select, nulls), _n_tasks(scan))
    n_batteries = len(scan.analysis.batteries)
    return Stage("gather", scan.run.work, partial(_gather, scan), n_batteries, needs=(select,))


def load_strong(scan: Scan, test: ResampledTest) -> dict[str, Any]:
    """Return their `rows`, `strata`, `keys` and `statistics`."""
    return load_arrays(_file(scan, test.name))


def _file(scan: Scan, name: int | str) -> Path:
    return scan.run.scratch / "strong" / f"{name}.npz"


def _n_tasks(scan: Scan) -> int:
    return min(scan.result.n_chunks, _MOST_TASKS)


def _select(nulls: PooledNulls, task: int) -> None:
    scan = nulls.scan
    chunks = np.array_split(range(scan.result.n_chunks), _n_tasks(scan))[task].tolist()
    save_arrays(_file(scan, task), **_joined([_strong(nulls, chunk) for chunk in chunks]))


def _strong(nulls: PooledNulls, chunk: int) -> dict[str, Any]:
    scan, arrays = nulls.scan, dict[str, Any]()
    start = scan.result.chunk_rows(chunk)[0]
    for battery in scan.analysis.batteries:
        scores = load_scores(scan, chunk, battery.name)
        for test in battery.tests:
            statistics, strong = scores.statistics[:, test.columns], scores.tested
            for stratum in np.unique(scores.strata[strong]).tolist():
                inside, table = scores.strata == stratum, nulls.table(test.name, stratum)
                strong[inside] = table.near_end(statistics[inside], 10**-LEAD_DEPTH)
            found = start + np.arange(len(strong)), scores.strata, scores.keys, statistics
            for name, values in zip(_FIELDS, found, strict=True):
                arrays[f"{battery.name}/{test.name}/{name}"] = values[strong]
    return arrays


def _gather(scan: Scan, index: int) -> None:
    battery = scan.analysis.batteries[index]
    files = (_file(scan, task) for task in range(_n_tasks(scan)))
    joined = _joined([load_arrays(file, f"{battery.name}/") for file in files])
    for test in battery.tests:
        own = {name: joined[f"{test.name}/{name}"] for name in _FIELDS}
        save_arrays(_file(scan, test.name), **own)


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
