"""PLINK 2 (.pgen, .pvar or .pvar.zst, .psam), through pgenlib. The counted allele is ALT."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.builds import build_from_header
from daskgwas.io.genotypes.chromosomes import ChromosomeSet
from daskgwas.io.genotypes.coded_genotypes import MISSING_CALL, CodedGenotypes, Coding
from daskgwas.io.genotypes.genotype_file import (
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    companion,
    damaged,
    optional_reader,
    sample_table,
    variant_table,
)
from daskgwas.io.genotypes.plink1 import fam_samples
from daskgwas.io.genotypes.plink_text import (
    Header,
    filled,
    index_lines,
    outer_chromosomes,
    parse_positions,
    read_columns,
    read_header,
    split_rows,
    with_plink_ploidy,
)
from daskgwas.io.genotypes.vcf.fields import qualities
from daskgwas.io.genotypes.vcf.header import declared_chromosomes, declared_ids
from daskgwas.io.tables.text_files import read_lines

_BIM_COLUMNS = ("CHROM", "ID", "CM", "POS", "ALT", "REF")


@dataclass(frozen=True)
class PgenReader:
    pgen: Path
    pvar: Path
    columns: tuple[str, ...]
    header_bytes: int
    n_samples: int
    n_variants: int
    coding: Coding

    def pieces(self) -> list[Piece]:
        pieces = index_lines(self.pvar, self.header_bytes)
        n_listed = sum(piece.n_variants or 0 for piece in pieces)
        if n_listed != self.n_variants:
            raise _mismatch(self.pgen, self.n_variants, self.pvar, n_listed, "variants")
        with self.opened(None) as reader:
            # A file that is cut off lacks its last variant.
            last = read_columns(self.pvar, pieces[-1], len(self.columns))
            if "," not in last[self.columns.index("ALT")][-1]:
                self._read(reader, np.array([self.n_variants - 1]), self.n_samples)
        return pieces

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        text = dict(
            zip(self.columns, read_columns(self.pvar, piece, len(self.columns)), strict=True)
        )
        variants = variant_table(
            chromosomes.names(text["CHROM"]),
            parse_positions(self.pvar, text["POS"]),
            text["ID"],
            text["ALT"],
            text["REF"],
            qualities(text["INFO"]) if "INFO" in text else None,
        )

        def load(rows: Integers) -> Loaded:
            genotypes = self._read(reader, rows + (piece.first or 0), len(people.rows))
            return Loaded(
                with_plink_ploidy(genotypes, text["CHROM"][rows], people.sex, chromosomes)
            )

        with self.opened(people.rows if len(people.rows) else None) as reader:
            yield Batch(variants, load)

    @contextmanager
    def opened(self, samples: Integers | None) -> Iterator[Any]:
        pgenlib = optional_reader("pgenlib", "pgen", self.pgen)
        subset = None if samples is None else samples.astype(np.uint32)
        try:
            try:
                reader = pgenlib.PgenReader(bytes(self.pgen), self.n_samples, sample_subset=subset)
            except RuntimeError as error:
                if "multiallelic" not in str(error):
                    raise
                # Only variants with two alleles are read, so the others' counts do not matter.
                offsets = np.arange(0, 2 * self.n_variants + 1, 2, dtype=np.uintp)
                reader = pgenlib.PgenReader(
                    bytes(self.pgen), self.n_samples, None, subset, allele_idx_offsets=offsets
                )
        except RuntimeError as error:
            raise damaged(self.pgen, error) from None
        with reader:
            yield reader

    def _read(self, reader: Any, variants: Integers, n_samples: int) -> CodedGenotypes:
        shape, variants = (len(variants), n_samples), variants.astype(np.uint32)
        try:
            if self.coding == "calls":
                reader.read_list(variants, calls := np.empty(shape, np.int8))
                return CodedGenotypes(np.maximum(calls, MISSING_CALL, out=calls))
            reader.read_dosages_list(variants, dosages := np.empty(shape, np.float32))
        except RuntimeError as error:
            raise damaged(self.pgen, error) from None
        dosages[dosages < 0] = np.nan
        return CodedGenotypes.from_dosages(dosages)


def open_plink2(pgen: Path) -> GenotypeFile:
    optional_reader("pgenlib", "pgen", pgen)
    pvar, psam = companion(pgen, ".pvar", ".pvar.zst", ".bim"), companion(pgen, ".psam", ".fam")
    samples = _read_psam(psam)
    n_variants, n_samples, coding = _read_pgen_header(pgen)
    if n_samples != len(samples):
        raise _mismatch(pgen, n_samples, psam, len(samples), "samples")
    header = read_header(pvar)
    columns = _pvar_columns(pvar, header)
    reader = PgenReader(
        pgen.absolute(), pvar.absolute(), columns, header.n_bytes, n_samples, n_variants, coding
    )
    return GenotypeFile(
        str(pgen),
        f"PLINK 2 {coding}, counting ALT",
        reader,
        samples,
        coding,
        n_variants,
        (pgen, pvar, psam),
        build_from_header(header.lines),
        chromosomes=declared_chromosomes(header.lines),
        contigs=(*declared_ids(header.lines, "contig"), *outer_chromosomes(pvar, header)),
    )


def _read_pgen_header(path: Path) -> tuple[int, int, Coding]:
    with path.open("rb") as file:
        header = file.read(12)
    if header.startswith(b"\x6c\x1b\x01"):
        raise InputError(f"{path} is a PLINK 1 file. Name it .bed, beside its .bim and .fam.")
    if len(header) < 12 or not header.startswith(b"\x6c\x1b"):
        raise InputError(f"{path} does not start as a .pgen does. Check or copy it again.")
    # Record types of four bits leave no room for the flag that marks dosages.
    only_calls = header[2] == 2 or (header[2] in (0x10, 0x11) and header[11] & 0x0F < 4)
    n_variants, n_samples = np.frombuffer(header, "<u4", count=2, offset=3).tolist()
    return n_variants, n_samples, "calls" if only_calls else "dosages"


def _pvar_columns(path: Path, header: Header) -> tuple[str, ...]:
    if header.lines and header.lines[-1].startswith("#CHROM"):
        columns = tuple(header.lines[-1][1:].split())
    else:
        without_cm = len(header.first_variant) == 5
        columns = tuple(name for name in _BIM_COLUMNS if name != "CM" or not without_cm)
    for name in ("POS", "ID", "REF", "ALT"):
        if name not in columns:
            raise InputError(f"{path} has no {name} column. Write it again with plink2.")
    return columns


def _read_psam(path: Path) -> pd.DataFrame:
    lines = filled(read_lines(path))
    comments = list(takewhile(lambda line: line.startswith("#"), lines))
    headers = [line for line in comments if line.split()[0] in ("#FID", "#IID")]
    rows = split_rows(headers[-1:] + lines[len(comments) :])
    if not headers:
        return fam_samples(path, rows)
    names = [name.lstrip("#").upper() for name in rows.pop(0)]
    used = {name: names.index(name) for name in ("IID", "FID", "SEX") if name in names}
    if "IID" not in used or any(len(row) <= max(used.values()) for row in rows):
        raise damaged(path, "a line lacks its IID or its sex")
    columns = {name.lower(): [row[place] for row in rows] for name, place in used.items()}
    return sample_table(**columns)


def _mismatch(pgen: Path, n_held: int, table: Path, n_listed: int, things: str) -> InputError:
    return InputError(
        f"{pgen} holds {n_held:,} {things}, but {table.name} lists {n_listed:,}. One of them is "
        "cut off or belongs to another data set. Download or copy them again."
    )
