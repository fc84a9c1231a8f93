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


def strong_stage(nulls: PooledNulls) -> Stage:
    scan = nulls.scan
    select = Stage("select", scan.run.work, partial(_select, nulls), scan.result.n_chunks)
    n_batteries = len(scan.analysis.batteries)
    return Stage("gather", scan.run.work, partial(_gather, scan), n_batteries, needs=(select,))


def load_strong(scan: Scan, test: ResampledTest) -> dict[str, Any]:
    """Return their `rows`, `strata`, `keys` and `statistics`."""
    return load_arrays(_file(scan, test.name))


def _file(scan: Scan, name: int | str) -> Path:
    return scan.run.scratch / "strong" / f"{name}.npz"


def _select(nulls: PooledNulls, chunk: int) -> None:
    scan, arrays = nulls.scan, dict[str, Any]()
    start = scan.result.chunk_rows(chunk)[0]
    for battery in scan.analysis.batteries:
        scores = load_scores(scan, chunk, battery.name)
        for test in battery.tests:
            statistics, strong = scores.statistics[:, test.columns], scores.tested
            for stratum in np.unique(scores.strata[strong]).tolist():
                inside, table = scores.strata == stratum, nulls.table(test.name, stratum)
                strong[inside] = table.near_end(statistics[inside], 10**-LEAD_DEPTH)
            found = {
                "rows": start + np.flatnonzero(strong),
                "strata": scores.strata[strong],
                "keys": scores.keys[strong],
                "statistics": statistics[strong],
            }
            arrays |= {f"{battery.name}/{test.name}/{name}": each for name, each in found.items()}
    save_arrays(_file(scan, chunk), **arrays)


def _gather(scan: Scan, index: int) -> None:
    battery = scan.analysis.batteries[index]
    chunks = [load_arrays(_file(scan, n), f"{battery.name}/") for n in range(scan.result.n_chunks)]
    for test in battery.tests:
        joined = {
            name: np.concatenate([chunk[f"{test.name}/{name}"] for chunk in chunks])
            for name in ("rows", "strata", "keys", "statistics")
        }
        save_arrays(_file(scan, test.name), **joined)
