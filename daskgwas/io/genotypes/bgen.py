"""BGEN 1.1 to 1.3, through the bgen package. The counted allele is the second.

The package cannot start in the middle of a file without parsing all of it, so the records are
located here, and it decodes a scratch copy of those that are wanted.
"""

import glob
import logging
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.io.genotypes.chromosomes import ChromosomeSet
from daskgwas.io.genotypes.coded_genotypes import CodedGenotypes
from daskgwas.io.genotypes.genotype_file import (
    PIECE_VARIANTS,
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    damaged,
    even_pieces,
    optional_reader,
    sample_table,
    variant_table,
)
from daskgwas.io.genotypes.plink_text import split_rows
from daskgwas.io.tables.text_files import decode_text, read_lines

_HEADER = struct.Struct("<4I4sI")
_HAS_SAMPLE_IDS = 1 << 31


class _Record(NamedTuple):
    chromosome: str
    position: int
    name: str
    alleles: list[str]
    begin: int
    end: int


@dataclass(frozen=True)
class BgenReader:
    path: Path
    first_byte: int
    n_variants: int
    n_samples: int
    flags: int

    def pieces(self) -> list[Piece]:
        begins = self._indexed_begins()
        if begins is None:
            records = enumerate(self._records(self.first_byte, self.n_variants))
            begins = [record.begin for row, record in records if row % PIECE_VARIANTS == 0]
        pieces = zip(even_pieces(self.n_variants), begins, strict=True)
        return [piece._replace(begin=begin) for piece, begin in pieces]

    def first_chromosome(self) -> tuple[str, ...]:
        records = self._records(self.first_byte, min(1, self.n_variants))
        return tuple(record.chromosome for record in records)

    def _indexed_begins(self) -> list[int] | None:
        """Take the pieces' places from a .bgi, if there is one and it fits the file."""
        index = self.path.with_name(self.path.name + ".bgi")
        query = "SELECT file_start_position, size_in_bytes FROM Variant"
        try:
            with closing(sqlite3.connect(f"{index.as_uri()}?immutable=1&mode=ro", uri=True)) as db:
                places: Integers = np.fromiter(db.execute(query), np.dtype((np.int64, 2)))
        except sqlite3.Error:
            return None
        if len(places) != self.n_variants or places.sum(axis=1).max() != self.path.stat().st_size:
            return None
        return np.sort(places[:, 0])[::PIECE_VARIANTS].tolist()

    def _records(self, begin: int, count: int) -> Iterator[_Record]:
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            for _ in range(count):
                record = _read_record(file, begin, self.flags, self.n_samples, size)
                if record is None:
                    cause = f"the variant at byte {begin:,} runs past its end"
                    raise damaged(self.path, cause)
                yield record
                begin = record.end

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        records = list(self._records(piece.begin, piece.n_variants or 0))
        variants = variant_table(
            chromosomes.names([record.chromosome for record in records]),
            [record.position for record in records],
            [record.name for record in records],
            [",".join(record.alleles[1:]) or "." for record in records],
            [record.alleles[0] for record in records],
        )
        yield Batch(variants, partial(self._load, records, people))

    def _load(self, records: list[_Record], people: SampleRows, rows: Integers) -> Loaded:
        bgen = optional_reader("bgen", "bgen", self.path)
        shape = (len(rows), len(people.rows))
        one, two = np.empty(shape, np.float32), np.empty(shape, np.float32)
        ploidy = np.empty(shape, np.uint8)
        columns = slice(None) if len(people.rows) == self.n_samples else people.rows
        with tempfile.NamedTemporaryFile(suffix=".bgen") as scratch:
            self._copy([records[row] for row in rows], scratch)
            try:
                with (
                    _root_logger_kept(),
                    bgen.BgenReader(scratch.name, delay_parsing=True) as reader,
                ):
                    for row, variant in enumerate(reader):
                        ploidy[row] = variant.ploidy[columns]
                        one[row], two[row] = _probabilities(variant, columns, ploidy[row])
            except (ValueError, RuntimeError, IndexError) as error:
                raise damaged(self.path, error) from None
        problems = np.where((ploidy > 2).any(axis=1), "polyploid", "").astype(object)
        return Loaded(CodedGenotypes.from_dosages(one + 2 * two, one, ploidy == 1), problems)

    def _copy(self, records: list[_Record], scratch: Any) -> None:
        flags = self.flags & ~_HAS_SAMPLE_IDS
        length = _HEADER.size - 4
        scratch.write(_HEADER.pack(length, length, len(records), self.n_samples, b"bgen", flags))
        with self.path.open("rb") as file:
            for record in records:
                file.seek(record.begin)
                scratch.write(file.read(record.end - record.begin))
        scratch.flush()


@contextmanager
def _root_logger_kept() -> Iterator[None]:
    """The package logs through the root logger, which installs a printer if it has no handler."""
    logging.root.addHandler(handler := logging.NullHandler())
    try:
        yield
    finally:
        logging.root.removeHandler(handler)


def _probabilities(variant: Any, columns: Any, ploidy: Integers) -> tuple[Floats, Floats]:
    """Return the probabilities of one copy and of two. A haploid has none or two."""
    stored = variant.probabilities[columns]
    if stored.shape[1] < 2:
        return np.zeros(len(stored)), 0 * stored[:, 0]
    first = stored[:, 1]
    if stored.shape[1] == 2:
        one = two = np.full_like(first, np.nan)
    elif variant.is_phased:
        two = first * stored[:, 3]
        one = first + stored[:, 3] - 2 * two
    elif variant.layout == 1:
        # The old layout stores all three, and they need not add up to 1.
        total = stored.sum(axis=1)
        total[total == 0] = np.nan
        one, two = first / total, stored[:, 2] / total
    else:
        one, two = first, stored[:, 2]
    if ploidy.min() == 2:
        return one, two
    first = np.where(ploidy == 0, np.nan, first)
    return np.where(ploidy < 2, 0 * first, one), np.where(ploidy < 2, first, two)


def _read_record(
    file: BinaryIO, begin: int, flags: int, n_samples: int, size: int
) -> _Record | None:
    """Read a variant's description and find its end. Return None if it is not whole."""

    def number(n_bytes: int) -> int:
        return int.from_bytes(file.read(n_bytes), "little")

    def text(n_bytes: int) -> str:
        return file.read(min(number(n_bytes), size)).decode(errors="replace")

    old_layout = flags >> 2 & 0xF == 1
    file.seek(begin + 4 * old_layout)
    variant_id, rsid, chromosome, position = text(2), text(2), text(2), number(4)
    alleles = [text(4) for _ in range(2 if old_layout else number(2))]
    n_bytes = 6 * n_samples if old_layout and not flags & 3 else number(4)
    end = file.tell() + n_bytes
    if end > size or not n_bytes or not alleles:
        return None
    name = rsid if rsid not in ("", ".") else variant_id or "."
    return _Record(chromosome, position, name, alleles, begin, end)


def open_bgen(path: Path, sample_file: str | None) -> GenotypeFile:
    optional_reader("bgen", "bgen", path)
    reader, embedded = _read_header(path)
    listed = Path(sample_file) if sample_file else _sample_file_beside(path)
    if listed:
        samples = _read_sample_file(listed)
        if len(samples) != reader.n_samples:
            raise InputError(
                f"{path} holds {reader.n_samples:,} samples, but {listed} lists {len(samples):,}. "
                "Name the .sample file that came with it in --sample-file."
            )
        if embedded != list(samples["iid"]) and sorted(embedded) == sorted(samples["iid"]):
            raise InputError(
                f"{listed} lists the people of {path} in another order than its own header. "
                "Put the .sample file back in its first order, or move it away."
            )
    elif embedded:
        samples = sample_table(embedded)
    else:
        # Numbering the people would match numeric IDs by accident.
        others = examples(sorted(file.name for file in path.parent.glob("*.sample")))
        raise InputError(
            f"{path} holds no sample IDs, and {path.stem}.sample is not beside it. Name its "
            f".sample file in --sample-file.{f' That folder has {others}.' if others else ''}"
        )
    source = f"IDs from {listed.name}" if listed else "its own IDs"
    return GenotypeFile(
        str(path),
        f"BGEN probabilities with {source}, counting the second allele",
        reader,
        samples,
        "probabilities",
        reader.n_variants,
        (path, listed) if listed else (path,),
        contigs=reader.first_chromosome(),
    )


def _read_header(path: Path) -> tuple[BgenReader, list[str]]:
    with path.open("rb") as file:
        start = file.read(_HEADER.size).ljust(_HEADER.size, b"?")
        offset, length, n_variants, n_samples, magic, _ = _HEADER.unpack(start)
        if magic not in (b"bgen", bytes(4)) or not _HEADER.size - 4 <= length <= offset:
            raise InputError(f"{path} does not start as a BGEN does. Check or copy it again.")
        if offset + 4 > path.stat().st_size or n_samples > path.stat().st_size << 12:
            raise damaged(path, "it ends in its header")
        file.seek(length)
        flags = int.from_bytes(file.read(4), "little")
        names = []
        if flags & _HAS_SAMPLE_IDS:
            file.seek(8, 1)
            names = [
                file.read(int.from_bytes(file.read(2), "little"))
                for _ in range(min(n_samples, offset))
            ]
    ids = decode_text(b"\n".join(names), path).split("\n") if names else []
    return BgenReader(path.absolute(), offset + 4, n_variants, n_samples, flags), ids


def _sample_file_beside(path: Path) -> Path | None:
    """Look for a.b.sample, then UK Biobank's a.b_s487409.sample, then a.sample."""
    parts = path.stem.split(".")
    stems = [".".join(parts[:count]) for count in range(len(parts), 0, -1)]
    names = [f"{stem}.sample" for stem in stems]
    numbered = glob.glob(f"{glob.escape(path.stem)}_s[0-9]*.sample", root_dir=path.parent)
    if len(numbered) == 1:
        names.insert(1, numbered[0])
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def _read_sample_file(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"The sample file {path} does not exist. Check --sample-file.")
    rows = split_rows(read_lines(path))
    if len(rows) < 2 or rows[1][0] != "0":
        raise InputError(
            f"{path} is not an Oxford .sample file, which starts with a line of column names and "
            "a line of column types (0 0 0 D). Add those, or name another in --sample-file."
        )
    names, types, people = [name.lower() for name in rows[0]], rows[1], rows[2:]
    if any(len(row) < len(names) for row in people):
        raise damaged(path, f"a line has fewer than {len(names)} columns")
    columns = dict(zip(names, zip(*people, strict=False), strict=False))
    first = [row[0] for row in people]
    if names[1:2] not in ([], ["missing"]) and types[1:2] == ["0"]:
        return sample_table([row[1] for row in people], first, columns.get("sex"))
    return sample_table(first, None, columns.get("sex"))
