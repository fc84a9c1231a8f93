"""The stages that copy genotype files into a store.

Where every variant keeps its row and the files can be counted, tasks write the store directly.
Otherwise a first stage reads and filters into scratch files, whose sizes then give the rows.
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

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.io.fingerprints import file_states
from daskgwas.io.genotypes.genotype_file import Piece
from daskgwas.runtime.runner import remove_partial_files
from daskgwas.runtime.stage import Stage, Summary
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


@dataclass(frozen=True, eq=False)
class ImportPlan:
    """What to copy.

    Attributes
    ----------
    drop
        Leave out the variants that fail `filter`. Otherwise all keep a row, and the filter's
        selection only says whose genotypes need not be read.
    attributes
        For the store. They include its `fingerprint`.
    sampled
        The files that are too large for that fingerprint to cover every byte.
    """

    files: tuple[AlignedFile, ...]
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
    yield index
    pieces = [
        (number, Piece(*piece))
        for number, summary in enumerate(index.summaries())
        for piece in summary["pieces"]
    ]
    left_out: Counter[str] = Counter()
    spools = store / "scratch"
    read: Callable[[int, int, int], Iterator[Block]]
    if plan.drop or any(piece.n_variants is None for _, piece in pieces):
        task = partial(_spool_piece, plan, pieces, spools)
        reading = Stage("read-genotypes", work, task, len(pieces))
        yield reading
        runs = []
        for number, summary in enumerate(reading.summaries()):
            left_out.update(summary["left_out"])
            runs += [(number, place, size) for place, size in enumerate(summary["sizes"])]
        sizes, read = [run[2] for run in runs], partial(_read_spooled, spools, runs)
    else:
        sizes = [piece.n_variants or 0 for _, piece in pieces]
        read = partial(_read_piece, plan, pieces)

    layout = GenotypeLayout(sum(sizes), len(samples), plan.files[0].coding)
    _prepare_arrays(store, layout, samples, left_out)
    task = partial(_write_task, store, layout, np.cumsum([0, *sizes]), read)
    writing = Stage("write-genotypes", work, task, layout.n_tasks)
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


def _spool_piece(
    plan: ImportPlan, pieces: Sequence[tuple[int, Piece]], folder: Path, number: int
) -> Summary:
    left_out: Counter[str] = Counter()
    file, piece = plan.files[pieces[number][0]], pieces[number][1]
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


def _read_piece(
    plan: ImportPlan, pieces: Sequence[tuple[int, Piece]], number: int, start: int, stop: int
) -> Iterator[Block]:
    file, piece = plan.files[pieces[number][0]], pieces[number][1]
    for batch in file.batches(piece):
        wanted = plan.filter.selection.selects(batch.variants)
        yield from file.blocks(batch, np.arange(max(start, 0), min(stop, len(wanted))), wanted)
        start, stop = start - len(wanted), stop - len(wanted)


def _read_spooled(
    folder: Path, runs: Sequence[tuple[int, int, int]], number: int, start: int, stop: int
) -> Iterator[Block]:
    task, place, size = runs[number]
    for variants, genotypes in read_spool(spool_path(folder, task, place), size):
        rows = slice(max(start, 0), max(stop, 0))
        yield variants.iloc[rows], genotypes[rows]
        start, stop = start - len(variants), stop - len(variants)


def _write_task(
    store: Path,
    layout: GenotypeLayout,
    edges: Integers,
    read: Callable[[int, int, int], Iterator[Block]],
    number: int,
) -> Summary:
    """Write one task's rows, from the runs of variants (which `edges` bound) that overlap them."""
    start = number * layout.task_variants
    stop = min(start + layout.task_variants, layout.n_variants)
    runs = range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop))
    blocks = (block for run in runs for block in read(run, start - edges[run], stop - edges[run]))
    return {"haploid": write_variants(store, layout, start, blocks)}
