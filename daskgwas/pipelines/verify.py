"""Check a store's rows, have damaged chunks computed again, and pack them into their shards."""

import logging
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import TypeVar

from daskgwas.errors import examples
from daskgwas.runtime.stage import Stage, Steps, Summary, graphs_of
from daskgwas.stores import layout
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.result import ResultStore
from daskgwas.stores.result_groups import GroupColumns

logger = logging.getLogger(__name__)

Returned = TypeVar("Returned")
# An array, and one of its finished files: the number, and the band.
_File = tuple[ChunkedArray, int, int]

CHUNKS_PER_CHECK = 2048


@dataclass(frozen=True, eq=False)
class RowStage(Stage):
    """Task n writes its columns of the nth run of chunks, and may be repeated at any later time."""

    chunks_per_task: int = 1


def verified(
    stages: Callable[[], Steps[Returned]],
    path: Path,
    work: Path,
    kind: type[ResultStore] = ResultStore,
) -> Steps[Returned]:
    """Yield the stages and then a check. If that finds damage, yield them once more."""
    writers: list[RowStage] = []
    summary = yield from _noting_writers(stages(), writers)
    store = kind(path, unfinished=True)
    if not (damaged := (yield from _check_and_pack(store, work))):
        return summary
    logger.warning(f"Chunks of {path} are damaged and will be redone: {examples(damaged)}.")
    for stage, chunk in product(writers, damaged):
        stage.forget(chunk // stage.chunks_per_task)
    summary = yield from stages()
    _refuse(path, (yield from _check_and_pack(store, work)))
    return summary


def require_intact(path: Path) -> None:
    """Check a finished result, which no longer has what a repair would need."""
    found = (array.damaged_chunks(*key) for array, *key in _files(ResultStore(path)))
    _refuse(path, sorted(set().union(*found)))


def _noting_writers(steps: Steps[Returned], writers: list[RowStage]) -> Steps[Returned]:
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        stages = (stage for graph in graphs_of(step) for stage in graph.stages)
        writers += [stage for stage in stages if isinstance(stage, RowStage)]
        yield step


def _check_and_pack(store: ResultStore, work: Path) -> Steps[list[int]]:
    files = _files(store)
    size = max(1, CHUNKS_PER_CHECK // files[0][0].per_file)
    stage = Stage("verify", work, partial(_pack_share, files, size), -(-len(files) // size))
    yield stage
    damaged = {chunk for summary in stage.summaries() for chunk in summary["damaged"]}
    if damaged:
        shutil.rmtree(stage.markers)
    return sorted(damaged)


def _pack_share(files: Sequence[_File], size: int, index: int) -> Summary:
    own = files[index * size :][:size]
    return {"damaged": [chunk for array, *key in own for chunk in array.pack(*key)]}


def _files(store: ResultStore) -> list[_File]:
    """List the files of every array that has the store's rows."""
    path, arrays = Path(store.path), []
    rows = [path / name for name in store.row_arrays]
    groups = [path / "groups" / name for name in GroupColumns(store).names]
    for folder in [*rows, *groups]:
        with layout.reading(folder):
            arrays.append(ChunkedArray(folder, axis=int(folder in groups)))
    return [
        (array, file, band)
        for array in arrays
        for band in range(array.n_bands)
        for file in range(array.n_files)
    ]


def _refuse(path: Path, damaged: list[int]) -> None:
    if damaged:
        raise layout.DamagedStore(
            f"{path} is damaged: the rows of chunks {examples(damaged)} are absent or fail their "
            "checksums. Copy it again, or run the command with --force."
        )
