"""The Census stage: reduce each chunk's account of its strata to one for the whole scan."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from daskgwas.nulls.tables.strata import Census, merge, pack_censuses, unpack_censuses
from daskgwas.pipelines.scan.score import load_census
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps
from daskgwas.runtime.work_files import load_or_remake, save_arrays

# The driver reads a file from each task.
CHUNKS_PER_CENSUS = 128


def census_stages(scan: Scan) -> Steps[dict[str, dict[int, Census]]]:
    """Return the census of each stratum of each battery."""
    n_tasks = -(-scan.result.n_chunks // CHUNKS_PER_CENSUS)
    yield Stage("census", scan.run.work, partial(_reduce, scan), n_tasks)
    files = [(_file(scan, task), partial(_reduce, scan, task)) for task in range(n_tasks)]
    return {
        battery.name: _merged(
            unpack_censuses(load_or_remake(*file, f"{battery.name}/")) for file in files
        )
        for battery in scan.analysis.batteries
    }


def _reduce(scan: Scan, task: int) -> None:
    chunks = range(scan.result.n_chunks)[task * CHUNKS_PER_CENSUS :][:CHUNKS_PER_CENSUS]
    arrays: dict[str, Any] = {}
    for battery in scan.analysis.batteries:
        merged = _merged(load_census(scan, chunk, battery.name) for chunk in chunks)
        arrays |= {f"{battery.name}/{name}": each for name, each in pack_censuses(merged).items()}
    save_arrays(_file(scan, task), **arrays)


def _merged(parts: Iterable[dict[int, Census]]) -> dict[int, Census]:
    by_stratum: dict[int, list[Census]] = {}
    for part in parts:
        for stratum, census in part.items():
            by_stratum.setdefault(stratum, []).append(census)
    return {stratum: merge(by_stratum[stratum]) for stratum in sorted(by_stratum)}


def _file(scan: Scan, task: int) -> Path:
    return scan.run.scratch / "census" / f"{task}.npz"
