"""The stages that copy genotype files into a store.

Where every variant keeps its row and the headers count them, one graph indexes the files and
writes the store. Otherwise a stage reads and filters into scratch files, whose sizes give the rows.
"""

import hashlib
import logging
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.fingerprints import file_states
from daskgwas.io.genotypes.genotype_file import Piece
from daskgwas.runtime.runner import remove_partial_files
from daskgwas.runtime.stage import Stage, Summary, read_marker
from daskgwas.stores.genotypes.spool import read_spool, spool_path, write_spools
from daskgwas.stores.genotypes.writer import Block, GenotypeLayout, create_arrays, write_variants
from daskgwas.stores.layout import (
    create_store,
    is_bare,
    mark_complete,
    open_store,
    store_attributes,
)
from daskgwas.study.genotypes.genotype_files import AlignedFile
from daskgwas.study.genotypes.variant_qc import OK, VariantFilter
from daskgwas.study.limits import refuse_past_limit

logger = logging.getLogger(__name__)

# Some variants in a row: their number, and a function that reads a range of them.
_Run = tuple[int, Callable[[int, int], Iterator[Block]]]


@dataclass(frozen=True, eq=False)
class ImportPlan:
    """What to copy.

    Attributes
    ----------
    n_variants
        In all the files, or None where only reading can tell.
    drop
        Leave out the variants that fail `filter`. Otherwise all keep a row, and the filter's
        selection only says whose genotypes need not be read.
    attributes
        For the store. They include its `fingerprint`.
    sampled
        The files that are too large for that fingerprint to cover every byte.
    """

    files: tuple[AlignedFile, ...]
    n_variants: int | None
    filter: VariantFilter
    drop: bool
    attributes: dict[str, Any]
    sampled: list[Path]

    def made(self, stored: dict[str, Any]) -> bool:
        """Whether a store with these attributes was started from this plan."""
        return stored.get("request", stored.get("fingerprint")) == self.attributes["fingerprint"]

    def new_attributes(self) -> dict[str, Any]:
        """Add the states of the sampled files, which tell this store from one of edited files."""
        if not self.sampled:
            return self.attributes
        request, states = self.attributes["fingerprint"], file_states(self.sampled)
        marks = [state["checksum"] or state["modified"] for state in states]
        fingerprint = hashlib.sha256(f"{request} {marks}".encode()).hexdigest()
        own = {"request": request, "source_states": states, "fingerprint": fingerprint}
        return self.attributes | own


def import_stages(
    plan: ImportPlan, samples: pd.DataFrame, store: Path, work: Path
) -> Iterator[Stage]:
    store, work = store.absolute(), work.absolute()
    if not start_or_resume(plan, store, work):
        return
    index = Stage("index-genotypes", work, partial(_index_file, plan), len(plan.files))
    left_out: Counter[str] = Counter()
    if plan.drop or plan.n_variants is None:
        yield index
        spools, pieces = store / "scratch", _pieces(plan, index.markers)
        task = partial(_spool_piece, plan, pieces, spools)
        reading = Stage("read-genotypes", work, task, len(pieces))
        yield reading
        spooled = []
        for number, summary in enumerate(reading.summaries()):
            left_out.update(summary["left_out"])
            spooled += [(number, place, size) for place, size in enumerate(summary["sizes"])]
        n_variants, runs = sum(size for *_, size in spooled), partial(_spooled, spools, spooled)
    else:
        n_variants, runs = plan.n_variants, partial(_in_files, plan, index.markers)

    layout = GenotypeLayout(n_variants, len(samples), plan.files[0].coding)
    _prepare_arrays(store, layout, samples, left_out)
    task = partial(_write_task, store, layout, runs)
    writing = Stage("write-genotypes", work, task, layout.n_tasks, needs=(index,))
    yield writing
    _finish(store, [shard for summary in writing.summaries() for shard in summary["haploid"]])


def report_size(layout: GenotypeLayout, store: Path, at_most: bool = False) -> None:
    """Say what a store will take, and warn if that may not fit."""
    n_bytes = layout.estimated_bytes
    size = f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{max(1, n_bytes / 1e6):,.0f} MB"
    logger.info(
        f"The genotype store will take {'up to about' if at_most else 'about'} {size} "
        f"in {layout.estimated_files:,} files."
    )
    folder = next(folder for folder in store.absolute().parents if folder.exists())
    if (free := shutil.disk_usage(folder).free) < n_bytes:
        logger.warning(f"{folder} has only {free / 1e9:,.1f} GB free.")


def describe_counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in Counter(counts).most_common())


def start_or_resume(plan: ImportPlan, store: Path, work: Path) -> bool:
    """Create the store, or check that it is this plan's. Return whether work is left."""
    found = store_attributes(store)
    if not found or is_bare(store):
        for stage in ("index", "read", "write"):
            shutil.rmtree(work / "done" / f"{stage}-genotypes", ignore_errors=True)
        create_store(store, "genotypes", **plan.new_attributes())
    elif not plan.made(found):
        raise InputError(
            f"{store} was started from other genotypes, samples or variant filters. "
            "Choose another --out, or pass --force to replace it."
        )
    if found.get("complete"):
        shutil.rmtree(store / "scratch", ignore_errors=True)
    return not found.get("complete")


def _prepare_arrays(
    store: Path, layout: GenotypeLayout, samples: pd.DataFrame, left_out: Counter[str]
) -> None:
    refuse_past_limit("variants", layout.n_variants)
    if not layout.n_variants:
        raise InputError(
            f"No variant passes the filters ({describe_counts(left_out)}). Loosen them."
            if left_out
            else "The genotypes hold no variants. Check the files."
        )
    group = open_store(store, "genotypes", mode="r+", unfinished=True)
    if "n_variants" not in group.attrs:
        create_arrays(group, layout, samples)
        sizes = {"n_variants": layout.n_variants, "n_samples": layout.n_samples}
        group.update_attributes(
            sizes | {"coding": layout.coding, "variants_left_out": dict(left_out)}
        )


def _finish(store: Path, haploid_shards: list[int]) -> None:
    remove_partial_files(store)
    group = open_store(store, "genotypes", mode="r+", unfinished=True)
    mark_complete(group, haploid_shards=haploid_shards)
    shutil.rmtree(store / "scratch", ignore_errors=True)


def _index_file(plan: ImportPlan, number: int) -> Summary:
    return {"pieces": plan.files[number].reader.pieces()}


def _pieces(plan: ImportPlan, index: Path) -> list[tuple[AlignedFile, Piece]]:
    """Take the pieces from the markers of the stage that found them."""
    markers = (read_marker(index / f"{number}.json") for number in range(len(plan.files)))
    return [
        (file, Piece(*piece))
        for file, marker in zip(plan.files, markers, strict=True)
        for piece in (marker["summary"]["pieces"] if marker else file.reader.pieces())
    ]


def _spool_piece(
    plan: ImportPlan, pieces: Sequence[tuple[AlignedFile, Piece]], folder: Path, number: int
) -> Summary:
    left_out: Counter[str] = Counter()
    file, piece = pieces[number]
    blocks = _passing(file, piece, plan.filter, left_out) if plan.drop else _all(plan, file, piece)
    return {"sizes": write_spools(folder, number, blocks), "left_out": left_out}


def _all(plan: ImportPlan, file: AlignedFile, piece: Piece) -> Iterator[Block]:
    for batch in file.batches(piece):
        wanted = plan.filter.selection.selects(batch.variants)
        yield from file.blocks(batch, np.arange(len(wanted)), wanted)


def _passing(
    file: AlignedFile, piece: Piece, variant_filter: VariantFilter, left_out: Counter[str]
) -> Iterator[Block]:
    for batch in file.batches(piece):
        selected = variant_filter.selection.selects(batch.variants, left_out)
        for variants, genotypes in file.blocks(batch, np.flatnonzero(selected)):
            if not variant_filter.thresholds:
                yield variants, genotypes
                continue
            status = variant_filter.assess(variants, genotypes.decode()).status
            passed = status == OK
            left_out.update(status[~passed])
            yield variants[passed], genotypes[passed]


def _in_files(plan: ImportPlan, index: Path) -> Iterator[_Run]:
    for file, piece in _pieces(plan, index):
        yield piece.n_variants or 0, partial(_read_piece, plan, file, piece)


def _read_piece(
    plan: ImportPlan, file: AlignedFile, piece: Piece, start: int, stop: int
) -> Iterator[Block]:
    for batch in file.batches(piece):
        wanted = plan.filter.selection.selects(batch.variants)
        yield from file.blocks(batch, np.arange(max(start, 0), min(stop, len(wanted))), wanted)
        start, stop = start - len(wanted), stop - len(wanted)


def _spooled(folder: Path, spooled: Sequence[tuple[int, int, int]]) -> Iterator[_Run]:
    for task, place, size in spooled:
        yield size, partial(_read_spooled, spool_path(folder, task, place), size)


def _read_spooled(path: Path, size: int, start: int, stop: int) -> Iterator[Block]:
    for variants, genotypes in read_spool(path, size):
        rows = slice(max(start, 0), max(stop, 0))
        yield variants.iloc[rows], genotypes[rows]
        start, stop = start - len(variants), stop - len(variants)


def _write_task(
    store: Path, layout: GenotypeLayout, runs: Callable[[], Iterator[_Run]], number: int
) -> Summary:
    start = number * layout.task_variants
    blocks = _rows_of(runs(), start, start + layout.task_variants)
    return {"haploid": write_variants(store, layout, start, blocks)}


def _rows_of(runs: Iterator[_Run], start: int, stop: int) -> Iterator[Block]:
    for size, read in runs:
        if start < size and stop > 0:
            yield from read(start, stop)
        start, stop = start - size, stop - size
