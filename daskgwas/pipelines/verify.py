"""Check a result's rows against their checksums, and have damaged chunks computed again."""

import logging
import math
import shutil
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import google_crc32c

from daskgwas.errors import examples
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.stores.layout import DamagedStore
from daskgwas.stores.result import ResultStore
from daskgwas.stores.result_groups import GroupColumns

logger = logging.getLogger(__name__)

# Task n of each of these writes its columns of chunk n, and may be repeated at any later time.
_ROW_STAGES = ("score", "p-values")
_CHUNKS_PER_TASK = 64


def verified(stages: Callable[[], Steps[Summary]], path: Path, work: Path) -> Steps[Summary]:
    """Yield the stages and then a check. If that finds damage, yield them once more."""
    summary = yield from stages()
    if not (damaged := (yield from _check(path, work))):
        return summary
    logger.warning(f"Chunks of {path} are damaged and will be redone: {examples(damaged)}.")
    for name in _ROW_STAGES:
        for chunk in damaged:
            (work / "done" / name / f"{chunk}.json").unlink(missing_ok=True)
    summary = yield from stages()
    _refuse(path, (yield from _check(path, work)))
    return summary


def require_intact(path: Path) -> None:
    """Check a finished result, which no longer has what a repair would need."""
    result = ResultStore(path)
    _refuse(path, _damaged_chunks(result, range(result.n_chunks)))


def _check(path: Path, work: Path) -> Steps[list[int]]:
    result = ResultStore(path, unfinished=True)
    n_tasks = math.ceil(result.n_chunks / _CHUNKS_PER_TASK)
    stage = Stage("verify", work, partial(_check_share, result), n_tasks)
    yield stage
    damaged = [chunk for summary in stage.summaries() for chunk in summary["damaged"]]
    if damaged:
        shutil.rmtree(stage.markers)
    return damaged


def _check_share(result: ResultStore, index: int) -> Summary:
    chunks = range(result.n_chunks)[index * _CHUNKS_PER_TASK :][:_CHUNKS_PER_TASK]
    return {"damaged": _damaged_chunks(result, chunks)}


def _damaged_chunks(result: ResultStore, chunks: Iterable[int]) -> list[int]:
    files = [f"{column}/c.{{}}" for column in result.columns]
    files += [
        f"{test.replace('-', '_')}_candidates_neglog10p/c.{{}}.0"
        for test in result.attrs["candidates"]
    ]

    def paths(chunk: int) -> list[Path]:
        own = [result.path / file.format(chunk) for file in files]
        return own + GroupColumns(result).files(chunk)

    return [chunk for chunk in chunks if not all(map(_is_intact, paths(chunk)))]


def _is_intact(path: Path) -> bool:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return False
    # Zarr's crc32c codec appends the checksum, least significant byte first.
    return len(data) > 4 and google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little")


def _refuse(path: Path, damaged: list[int]) -> None:
    if damaged:
        raise DamagedStore(
            f"{path} is damaged: the rows of chunks {examples(damaged)} are absent or fail their "
            "checksums. Copy it again, or run the command with --force."
        )
