"""Quick looks at genotype files that write nothing: a sample, the filters' toll, one variant."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError, examples
from daskgwas.io.genotypes.bgen import BgenReader
from daskgwas.io.genotypes.coded_genotypes import CodedGenotypes
from daskgwas.io.genotypes.genotype_file import Batch, Piece
from daskgwas.io.genotypes.vcf.files import VcfReader
from daskgwas.io.genotypes.vcf.lines import PIECE_BYTES
from daskgwas.models.genotypes import Genotypes
from daskgwas.stores.genotypes.writer import Block
from daskgwas.study.genotypes.genotype_files import AlignedFile
from daskgwas.study.genotypes.variant_qc import OK, VariantFilter
from daskgwas.study.genotypes.variant_selection import VariantNames

Part = tuple[AlignedFile, Piece]
Item = TypeVar("Item")

_COUNTED_PIECES = 64
_SAMPLED_PIECES = 512
# How many genotypes are decoded for a count. VCF and BGEN are far slower than PLINK.
_FAST_CELLS, _SLOW_CELLS = 100_000_000, 5_000_000
_FEWEST_COUNTED = 2_000


@dataclass(frozen=True)
class FilterCounts:
    """How many variants get each status. Unless `exact`, it is scaled up from an even sample."""

    statuses: dict[str, int]
    exact: bool
    has_haploid: bool

    @property
    def n_variants(self) -> int:
        return sum(self.statuses.values())

    @property
    def n_tested(self) -> int:
        return self.statuses.get(OK, 0)


def count_statuses(parts: Sequence[Part], variant_filter: VariantFilter) -> FilterCounts:
    # A region may lie anywhere, so then every variant's name and place is read.
    chosen = parts if variant_filter.selection else _spread(parts, _COUNTED_PIECES)
    known = None if variant_filter.selection else _total(chosen)
    cells = _FAST_CELLS if _total(chosen) and parts[0][0].coding != "probabilities" else _SLOW_CELLS
    thinning = _Thinning(max(_FEWEST_COUNTED, cells // parts[0][0].n_samples), len(chosen), known)
    counts: Counter[str] = Counter()
    shares: dict[str, float] = {}
    has_haploid = False
    for number, (file, piece) in enumerate(chosen):
        for batch in file.batches(piece):
            selected = variant_filter.selection.selects(batch.variants, counts)
            rows = thinning.rows(selected, number)
            for variants, coded in file.blocks(batch, rows):
                genotypes = coded.decode()
                has_haploid |= genotypes.haploid is not None
                weight = np.count_nonzero(selected) / len(rows)
                for status, n in Counter(variant_filter.assess(variants, genotypes).status).items():
                    shares[status] = shares.get(status, 0) + n * weight
    n_seen = counts.total() + thinning.n_seen
    n_variants = _total(parts) or round(n_seen * len(parts) / len(chosen))
    statuses = {name: round(n * n_variants / n_seen) for name, n in {**counts, **shares}.items()}
    if statuses:
        statuses[max(statuses, key=statuses.__getitem__)] += n_variants - sum(statuses.values())
    return FilterCounts(statuses, len(chosen) == len(parts) and thinning.kept_all, has_haploid)


def estimated_variants(file: AlignedFile) -> int | None:
    """Scale up the count of a piece of text. None for a large file that cannot be divided."""
    pieces = file.reader.pieces()
    piece = pieces[(len(pieces) - 1) // 2]
    if not _is_short(piece):
        return None
    count = sum(len(batch.variants) for batch in file.batches(piece))
    return round(count * pieces[-1].end / (piece.end - piece.begin))


def spread_sample(parts: Sequence[Part], size: int) -> Iterator[tuple[pd.DataFrame, Genotypes]]:
    """Yield blocks of biallelic variants, evenly spread and about `size` in all, whatever their QC.

    A file that can be neither counted nor divided gives a few times more, mostly from its start.
    """
    chosen = _spread(parts, _SAMPLED_PIECES)
    thinning = _Thinning(size, len(chosen), _total(chosen))
    n_batches = 1 if len(parts) > 2 * _COUNTED_PIECES else None
    for number, (file, piece) in enumerate(chosen):
        for batch in islice(file.batches(piece), n_batches if _is_short(piece) else None):
            rows = thinning.rows(batch.variants["problem"].to_numpy() == "", number)
            for variants, coded in file.blocks(batch, rows):
                usable = variants["problem"].to_numpy() == ""
                if usable.any():
                    yield variants[usable].reset_index(drop=True), coded[usable].decode()


def lists_quickly(parts: Sequence[Part]) -> bool:
    """Whether the variants can be listed without reading through gigabytes of genotypes."""
    interleaved = [file for file, _ in parts if isinstance(file.reader, BgenReader | VcfReader)]
    return len(interleaved) <= _SAMPLED_PIECES


def variant_tables(parts: Iterable[Part]) -> Iterator[pd.DataFrame]:
    return (batch.variants for _, batch in _batches(parts))


def read_named(
    parts: Sequence[Part], names: Sequence[str], chr_set: int
) -> tuple[pd.DataFrame, Genotypes]:
    """Read one variant for each ID, CHR:POSITION or CHR:POSITION:ALLELE:ALLELE, in that order."""
    wanted = VariantNames.parse(names, chr_set)
    blocks = [
        block
        for file, batch in _batches(parts)
        for block in file.blocks(batch, np.flatnonzero(wanted.contains(batch.variants)))
    ]
    if not blocks:
        raise _absent(names[0])
    variants, coded = _joined(blocks)
    rows = [_only_match(variants, name, chr_set) for name in names]
    return variants.iloc[rows].reset_index(drop=True), coded[rows].decode()


def _only_match(variants: pd.DataFrame, name: str, chr_set: int) -> int:
    rows = np.flatnonzero((variants["variant_id"] == name) & (name != "."))
    if not len(rows):
        rows = np.flatnonzero(VariantNames.parse([name], chr_set).contains(variants))
    if not len(rows):
        raise _absent(name)
    if len(rows) > 1:
        columns = ["chromosome", "position", "other_allele", "effect_allele"]
        spelt = [":".join(map(str, row)) for row in variants[columns].to_numpy()[rows]]
        raise InputError(f"{name} names {len(rows)} variants. Give one of {examples(spelt)}.")
    if problem := variants["problem"].iloc[rows[0]]:
        raise InputError(f"Variant {name} has no usable genotypes ({problem}). Choose another.")
    return int(rows[0])


def _absent(name: str) -> InputError:
    return InputError(
        f"The genotypes have no variant {name!r}. Give its ID, CHR:POSITION or "
        "CHR:POSITION:ALLELE:ALLELE."
    )


@dataclass
class _Thinning:
    """Picks about `size` evenly spaced variants from a stream whose length may be unknown."""

    size: int
    n_pieces: int
    total: int | None
    n_seen: int = 0
    kept_all: bool = True

    def rows(self, candidates: Booleans, piece: int) -> Integers:
        rows = np.flatnonzero(candidates)
        self.n_seen += len(rows)
        projected = self.n_seen * self.n_pieces / (piece + 1)
        step = max(1.0, (self.total or projected) / self.size)
        self.kept_all &= step == 1 or not len(rows)
        return rows[np.arange(0, len(rows), step).astype(np.int64).clip(max=len(rows) - 1)]


def _is_short(piece: Piece) -> bool:
    return 0 < piece.end - piece.begin <= max(PIECE_BYTES.values())


def _batches(parts: Iterable[Part]) -> Iterator[tuple[AlignedFile, Batch]]:
    return ((file, batch) for file, piece in parts for batch in file.batches(piece))


def _joined(blocks: Sequence[Block]) -> Block:
    variants = pd.concat([block[0] for block in blocks], ignore_index=True)
    return variants, CodedGenotypes.concatenate([block[1] for block in blocks])


def _total(parts: Sequence[Part]) -> int | None:
    counts = [piece.n_variants for _, piece in parts if piece.n_variants is not None]
    return sum(counts) if len(counts) == len(parts) else None


def _spread(items: Sequence[Item], limit: int) -> Sequence[Item]:
    if len(items) <= limit:
        return items
    return [items[int((number + 0.5) * len(items) / limit)] for number in range(limit)]
