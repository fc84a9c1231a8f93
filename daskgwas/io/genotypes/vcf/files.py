"""VCF and BCF, through cyvcf2. The counted allele is ALT.

Text is cut into lines here, so that tasks can share a file and htslib parses only the records
and samples that are wanted.
"""

import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.builds import build_from_header
from daskgwas.io.genotypes.chromosomes import ChromosomeSet, is_autosomal
from daskgwas.io.genotypes.genotype_file import (
    PIECE_VARIANTS,
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    damaged,
    optional_reader,
    sample_table,
    variant_table,
)
from daskgwas.io.genotypes.plink_text import parse_positions
from daskgwas.io.genotypes.vcf.fields import (
    FIELDS,
    NO_ALLELE,
    QUALITY_KEYS,
    coding_of,
    describe_fields,
    genotypes_from_fields,
    qualities,
)
from daskgwas.io.genotypes.vcf.header import declared_chromosomes, declared_ids
from daskgwas.io.genotypes.vcf.lines import Compression, byte_pieces, compression_of, piece_lines
from daskgwas.io.tables.text_files import decode_lines, decode_text

_N_FIXED = 9
_BATCH_CELLS = 1 << 21
_BATCH_BYTES = 1 << 25
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_SCRATCH_HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DS,Number=.,Type=Float,Description="">
##FORMAT=<ID=GP,Number=.,Type=Float,Description="">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t"""


@dataclass(frozen=True)
class VcfReader:
    path: Path
    compression: Compression
    n_samples: int
    fields: frozenset[str]
    header_checksum: int

    def pieces(self) -> list[Piece]:
        return byte_pieces(self.path, self.compression)

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        records: list[list[bytes]] = []
        n_bytes = 0
        for line in piece_lines(self.path, self.compression, piece):
            if record := self._record(line.rstrip()):
                records.append(record)
                n_bytes += len(line)
                full = len(records) * len(people.rows) >= _BATCH_CELLS or n_bytes >= _BATCH_BYTES
                if full or len(records) == PIECE_VARIANTS:
                    yield self._batch(records, people, chromosomes)
                    records, n_bytes = [], 0
        if records:
            yield self._batch(records, people, chromosomes)

    def _record(self, line: bytes) -> list[bytes] | None:
        """Split a line into its first eight columns and the rest."""
        if not line or line.startswith((b"#", _BYTE_ORDER_MARK)):
            if line.startswith(b"#CHROM") and zlib.crc32(line) != self.header_checksum:
                raise InputError(
                    f"{self.path} has a second header with other samples, as if files had been "
                    "joined with cat. Give the separate files instead."
                )
            return None
        n_columns = line.count(b"\t") + 1
        if n_columns != _N_FIXED + self.n_samples:
            place = ":".join(line[:60].decode(errors="replace").split()[:2])
            expected = _N_FIXED + self.n_samples
            raise damaged(self.path, f"{place} has {n_columns:,} columns, not {expected:,}")
        return line.split(b"\t", _N_FIXED - 1)

    def _batch(
        self, records: list[list[bytes]], people: SampleRows, chromosomes: ChromosomeSet
    ) -> Batch:
        content = b"\t".join([field for record in records for field in record[:-1]])
        fields = decode_text(content, self.path).split("\t")
        chromosome, position, name, reference, alternative, _, _, info = (
            fields[column :: _N_FIXED - 1] for column in range(_N_FIXED - 1)
        )
        positions = parse_positions(self.path, position)
        variants = variant_table(
            chromosomes.names(chromosome), positions, name, alternative, reference, qualities(info)
        )
        return Batch(variants, partial(self._load, records, variants, people))

    def _load(
        self, records: list[list[bytes]], variants: pd.DataFrame, people: SampleRows, rows: Integers
    ) -> Loaded:
        with tempfile.NamedTemporaryFile(suffix=".vcf") as scratch:
            numbers = "\t".join(map(str, range(self.n_samples)))
            scratch.write(f"{_SCRATCH_HEADER}{numbers}\n".encode())
            scratch.writelines(_scratch_line(records[row][-1]) for row in rows)
            scratch.flush()
            subset = None if len(people.rows) == self.n_samples else list(map(str, people.rows))
            with closing(_open(Path(scratch.name), subset)) as reader:
                return _genotypes(self.path, reader, variants.iloc[rows], people, self.fields)


@dataclass(frozen=True)
class BcfReader:
    path: Path
    fields: frozenset[str]

    def pieces(self) -> list[Piece]:
        return [Piece(None, None)]

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        with closing(_open(self.path)) as reader:
            names = reader.samples
            if 0 < len(people.rows) < len(names):
                reader.set_samples([names[row] for row in people.rows])
            size = min(PIECE_VARIANTS, 1 + _BATCH_CELLS // len(names))
            while records := self._next_records(reader, size):
                variants = variant_table(
                    chromosomes.names([record.CHROM for record in records]),
                    [record.POS for record in records],
                    [record.ID or "." for record in records],
                    [",".join(record.ALT) or "." for record in records],
                    [record.REF for record in records],
                    qualities([_quality_entries(record) for record in records]),
                )
                yield Batch(variants, partial(self._load, records, variants, people))

    def _next_records(self, reader: Any, size: int) -> list[Any]:
        try:
            return list(islice(reader, size))
        except Exception as error:  # cyvcf2 raises nothing narrower.
            raise damaged(self.path, "a record cannot be read") from error

    def _load(
        self, records: list[Any], variants: pd.DataFrame, people: SampleRows, rows: Integers
    ) -> Loaded:
        chosen = [records[row] for row in rows]
        return _genotypes(self.path, chosen, variants.iloc[rows], people, self.fields)


def _scratch_line(calls: bytes) -> bytes:
    # VCF 4.4 may give the first allele's phase, as in |0|1, which older htslib cannot parse.
    calls = calls.replace(b"\t|", b"\t").replace(b"\t/", b"\t")
    return b"1\t1\t.\tA\tC\t.\t.\t.\t%b\n" % calls


def _quality_entries(record: Any) -> str:
    values = ((key, record.INFO.get(key)) for key in QUALITY_KEYS)
    return ";".join(f"{key}={value}" for key, value in values if value is not None)


def _open(path: Path, samples: Sequence[str] | None = None) -> Any:
    cyvcf2 = optional_reader("cyvcf2", "vcf", path)
    # htslib would print a warning for each field that a header does not declare.
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    return cyvcf2.VCF(str(path), samples=samples)


def _genotypes(
    path: Path,
    records: Iterable[Any],
    variants: pd.DataFrame,
    people: SampleRows,
    fields: frozenset[str],
) -> Loaded:
    shape = (len(variants), len(people.rows))
    alleles = np.full((*shape, 3), NO_ALLELE, np.int8)
    dosages = np.full((*shape, 1), np.nan, np.float32) if "DS" in fields else None
    probabilities = np.full((*shape, 3), np.nan, np.float32) if "GP" in fields else None
    empty: Booleans = np.zeros(len(variants), bool)
    stream = iter(records)
    for row in range(len(variants)):
        try:
            record = next(stream)
            present = record.FORMAT
            empty[row] = fields.isdisjoint(present)
            if "GT" in present:
                calls = record.genotype.array()[:, :-1][:, :3]
                alleles[row, :, : calls.shape[1]] = calls
            for name, array in (("DS", dosages), ("GP", probabilities)):
                if array is not None and name in present:
                    values = record.format(name)
                    if values.shape[1] <= array.shape[2]:
                        array[row, :, : values.shape[1]] = values
        except Exception as error:  # cyvcf2 raises nothing narrower.
            place = f"{variants['chromosome'].iloc[row]}:{variants['position'].iloc[row]}"
            raise damaged(path, f"the genotypes at {place} cannot be parsed") from error
    loaded = genotypes_from_fields(
        alleles,
        None if dosages is None else dosages[..., 0],
        probabilities,
        is_autosomal(variants["chromosome"]),
    )
    assert loaded.problems is not None
    loaded.problems[empty] = "no_genotypes"
    return loaded


def open_vcf(path: Path) -> GenotypeFile:
    optional_reader("cyvcf2", "vcf", path)
    compression = compression_of(path)
    lines = piece_lines(path, compression, Piece(None, None, 0, path.stat().st_size))
    first = next(lines).removeprefix(_BYTE_ORDER_MARK)
    binary = first.startswith(b"BCF")
    header, first_record = _binary_header(path) if binary else _text_header(first, lines)
    texts = decode_lines(b"\n".join(header), path)
    first_fields = decode_text(first_record, path).split("\t", _N_FIXED)
    if not texts or not texts[-1].startswith("#CHROM\t"):
        raise InputError(
            f"{path} has no tab-separated #CHROM line, so it is not a VCF or it is cut off. "
            "Check it, or download it again."
        )
    samples = sample_table(texts[-1].split("\t")[_N_FIXED:])
    fields = _fields(texts, first_fields)
    if samples.empty or not fields:
        raise InputError(f"{path} holds no genotypes (GP, DS or GT). Give the file that has them.")
    reader = (
        BcfReader(path.absolute(), fields)
        if binary
        else VcfReader(path.absolute(), compression, len(samples), fields, zlib.crc32(header[-1]))
    )
    return GenotypeFile(
        str(path),
        f"{'BCF' if binary else 'VCF'} {describe_fields(fields)}",
        reader,
        samples,
        coding_of(fields),
        None,
        (path,),
        build_from_header(texts),
        () if binary or compression != "none" else _unfinished_line(path),
        declared_chromosomes(texts),
        (*declared_ids(texts, "contig"), first_fields[0]),
    )


def _text_header(first: bytes, lines: Iterator[bytes]) -> tuple[list[bytes], bytes]:
    header = [first.rstrip()]
    for line in filter(None, map(bytes.rstrip, lines)):
        if not line.startswith(b"#"):
            return header, line
        if not header[-1].startswith(b"#CHROM"):
            header.append(line)
    return header, b""


def _binary_header(path: Path) -> tuple[list[bytes], bytes]:
    try:
        with closing(_open(path)) as reader:
            return reader.raw_header.encode().splitlines(), b""
    except Exception as error:  # cyvcf2 raises nothing narrower.
        raise damaged(path, "its header cannot be read") from error


def _fields(header: list[str], first_fields: list[str]) -> frozenset[str]:
    used = "".join(first_fields[8:9]).split(":")
    return frozenset(FIELDS).intersection([*declared_ids(header, "FORMAT"), *used])


def _unfinished_line(path: Path) -> tuple[str, ...]:
    with path.open("rb") as file:
        file.seek(-1, 2)
        if file.read() == b"\n":
            return ()
    return (f"{path} ends without a line end. If it was cut off, download it again.",)
