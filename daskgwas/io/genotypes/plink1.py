"""PLINK 1 (.bed, .bim, .fam). The counted allele is A1."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import ChromosomeSet
from daskgwas.io.genotypes.coded_genotypes import MISSING_CALL, CodedGenotypes
from daskgwas.io.genotypes.genotype_file import (
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    companion,
    sample_table,
    variant_table,
)
from daskgwas.io.genotypes.plink_text import (
    index_lines,
    outer_chromosomes,
    parse_positions,
    read_columns,
    read_header,
    split_rows,
    with_plink_ploidy,
)
from daskgwas.io.tables.text_files import read_lines

_MAGIC = b"\x6c\x1b\x01"
# The four calls in each byte, as one word. This reads several times as fast as bed-reader.
_PAIRS_OF_BITS = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
_CALLS = np.array([2, MISSING_CALL, 1, 0], np.int8)[_PAIRS_OF_BITS].view(np.uint32).ravel()


@dataclass(frozen=True)
class BedReader:
    bed: Path
    bim: Path
    n_samples: int
    n_variants: int

    def pieces(self) -> list[Piece]:
        pieces = index_lines(self.bim)
        n_listed = sum(piece.n_variants or 0 for piece in pieces)
        if n_listed != self.n_variants:
            raise _wrong_size(self.bed, self.n_samples, n_listed)
        return pieces

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        chromosome, name, _, position, first, second = read_columns(self.bim, piece, 6)
        variants = variant_table(
            chromosomes.names(chromosome), parse_positions(self.bim, position), name, first, second
        )

        def load(rows: Integers) -> Loaded:
            calls = CodedGenotypes(self._calls(rows + (piece.first or 0))).columns(people.rows)
            return Loaded(with_plink_ploidy(calls, chromosome[rows], people.sex, chromosomes))

        yield Batch(variants, load)

    def _calls(self, variants: Integers) -> Integers:
        """Read everyone's calls, as (variants, samples)."""
        packed = np.empty((len(variants), _row_bytes(self.n_samples)), np.uint8)
        breaks = np.flatnonzero(np.diff(variants) != 1) + 1
        with self.bed.open("rb") as file:
            for first, run in zip(variants[[0, *breaks]], np.split(packed, breaks), strict=True):
                file.seek(len(_MAGIC) + int(first) * packed.shape[1])
                if file.readinto(run.data) != run.size:
                    raise _wrong_size(self.bed, self.n_samples, self.n_variants)
        return _CALLS.take(packed, mode="wrap").view(np.int8)[:, : self.n_samples]


def open_plink1(bed: Path) -> GenotypeFile:
    bim, fam = companion(bed, ".bim"), companion(bed, ".fam")
    samples = fam_samples(fam, split_rows(read_lines(fam)))
    with bed.open("rb") as file:
        magic = file.read(len(_MAGIC))
    if magic == b"\x6c\x1b\x00":
        raise InputError(f"{bed} has PLINK's old order, by sample. Rewrite it with --make-bed.")
    if magic != _MAGIC:
        raise InputError(f"{bed} does not start as a PLINK .bed does. Check or copy it again.")
    n_variants, spare = divmod(bed.stat().st_size - len(_MAGIC), _row_bytes(len(samples)))
    if spare or not n_variants:
        n_listed = sum(piece.n_variants or 0 for piece in index_lines(bim))
        if n_listed or spare:
            raise _wrong_size(bed, len(samples), n_listed)
    reader = BedReader(bed.absolute(), bim.absolute(), len(samples), n_variants)
    description = "PLINK 1 calls, counting allele A1"
    contigs = outer_chromosomes(bim, read_header(bim))
    return GenotypeFile(
        str(bed),
        description,
        reader,
        samples,
        "calls",
        n_variants,
        (bed, bim, fam),
        contigs=contigs,
    )


def fam_samples(path: Path, rows: list[list[str]]) -> pd.DataFrame:
    if not rows:
        raise InputError(f"{path} lists no samples. Copy it again.")
    for number, row in enumerate(rows, 1):
        if len(row) < 5:
            raise InputError(
                f"{path}: sample {number:,} has {len(row)} columns, and a .fam has 6 (FID, IID, "
                "father, mother, sex, phenotype). Mend the line, or copy the file again."
            )
    fid, iid, sex = ([row[column] for row in rows] for column in (0, 1, 4))
    return sample_table(iid, fid, sex)


def _row_bytes(n_samples: int) -> int:
    return (n_samples + 3) // 4


def _wrong_size(bed: Path, n_samples: int, n_variants: int) -> InputError:
    expected = len(_MAGIC) + n_variants * _row_bytes(n_samples)
    return InputError(
        f"{bed} has {bed.stat().st_size:,} bytes, but the {n_samples:,} samples of its .fam and "
        f"the {n_variants:,} variants of its .bim need {expected:,}. One of the three is cut off "
        "or belongs to another data set. Download or copy them again."
    )
