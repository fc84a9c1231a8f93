"""The text files of PLINK and BGEN, read a piece at a time, and PLINK's rule for ploidy."""

import codecs
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daskgwas.arrays import Integers, Texts
from daskgwas.errors import InputError
from daskgwas.io.genotypes.byte_ranges import open_stream, read_range
from daskgwas.io.genotypes.chromosomes import (
    ChromosomeSet,
    is_autosomal,
    is_pseudoautosomal,
)
from daskgwas.io.genotypes.coded_genotypes import (
    DOSAGE_UNIT,
    MISSING_CALL,
    MISSING_DOSAGE,
    CodedGenotypes,
)
from daskgwas.io.genotypes.genotype_file import FEMALE, MALE, PIECE_VARIANTS, Piece
from daskgwas.io.tables.text_files import decode_lines, decode_text

_READ_BYTES = 1 << 22
_TAIL_BYTES = 1 << 12


class Header(NamedTuple):
    """The # lines that start a .pvar, their length, and the fields of the next line."""

    lines: list[str]
    n_bytes: int
    first_variant: list[str]


def read_header(path: Path) -> Header:
    header, first = [], b""
    with open_stream(path) as lines:
        for line in lines:
            if line.removeprefix(codecs.BOM_UTF8).strip()[:1] not in (b"#", b""):
                first = line
                break
            header.append(line)
    content = b"".join(header)
    return Header(
        filled(decode_lines(content, path)), len(content), decode_text(first, path).split()
    )


def filled(lines: list[str]) -> list[str]:
    return [line.strip() for line in lines if line.strip()]


def outer_chromosomes(path: Path, header: Header) -> tuple[str, ...]:
    """Return the chromosome of the first variant and, where that is quick, of the last."""
    last = []
    if path.suffix != ".zst" and header.first_variant:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
            last = [line.split()[0] for line in file.read().split(b"\n")[1:] if line.strip()][-1:]
    return (*header.first_variant[:1], *(name.decode(errors="replace") for name in last))


def split_rows(lines: list[str]) -> list[list[str]]:
    """Split the lines that are not blank at white space, or at tabs if only that is regular."""
    lines = filled(lines)
    rows = [line.split() for line in lines]
    if len(set(map(len, rows))) > 1 and len({line.count("\t") for line in lines}) == 1:
        return [line.split("\t") for line in lines] if "\t" in lines[0] else rows
    return rows


def index_lines(path: Path, begin: int = 0) -> list[Piece]:
    """Divide the lines after byte `begin` into pieces. Blank lines do not count."""
    ends: list[int] = []
    n_lines, position, rest = 0, begin, b""
    with open_stream(path) as file:
        file.seek(begin)
        while (block := file.read(_READ_BYTES)) or rest:
            text = rest + (block or b"\n")
            line_ends = _ends_of_filled_lines(text)
            first_cut = -(n_lines + 1) % PIECE_VARIANTS
            ends += (position + line_ends[first_cut::PIECE_VARIANTS]).tolist()
            n_lines += len(line_ends)
            used = text.rfind(b"\n") + 1
            position, rest = position + used, text[used:]
    begins, ends = [begin, *ends], [*ends, position]
    return [
        Piece(first, min(PIECE_VARIANTS, n_lines - first), begins[number], ends[number])
        for number, first in enumerate(range(0, n_lines, PIECE_VARIANTS))
    ]


def _ends_of_filled_lines(text: bytes) -> Integers:
    characters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(characters == ord("\n")) + 1
    starts = np.concatenate([[0], ends])[:-1]
    filled = characters[starts] > ord(" ")
    for line in np.flatnonzero(~filled):
        filled[line] = bool(text[starts[line] : ends[line]].strip())
    return ends[filled]


def read_columns(path: Path, piece: Piece, n_columns: int) -> Texts:
    """Return the fields of a piece's lines, as (columns, lines)."""
    text = decode_text(read_range(path, piece.begin, piece.end), path)
    fields = text.split()
    if len(fields) != n_columns * (piece.n_variants or 0):
        lines = [line for line in text.split("\n") if line.strip()]
        fields = [
            field
            for number, line in enumerate(lines, (piece.first or 0) + 1)
            for field in _split_line(path, number, line, n_columns)
        ]
    return np.fromiter(fields, object, len(fields)).reshape(-1, n_columns).T


def _split_line(path: Path, number: int, line: str, n_columns: int) -> list[str]:
    for fields in (line.split(), line.rstrip("\r").split("\t")):
        if len(fields) == n_columns:
            return fields
    raise InputError(
        f"{path}: variant {number:,} has {len(line.split())} columns, not {n_columns}: "
        f"{line.strip()[:80]!r}. Mend the line or, if the file is cut off, copy it again."
    )


def parse_positions(path: Path | str, texts: Sequence[Any] | Texts) -> Integers:
    try:
        return np.asarray(texts, object).astype(np.int64)
    except (ValueError, OverflowError):
        pass
    try:
        # R writes 100000 as 1e+05.
        return np.array([int(float(text)) for text in texts], np.int64)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} has a position that is not a number ({error}).") from None


def with_plink_ploidy(
    genotypes: CodedGenotypes, spelt: Texts, sex: Integers, chromosomes: ChromosomeSet
) -> CodedGenotypes:
    """Mark the haploid calls, which PLINK's files imply by chromosome and sex.

    `spelt` is as the file has it. A heterozygous call stays diploid. Females have no Y.
    """
    names = chromosomes.names(spelt)
    special = ~is_autosomal(names) | chromosomes.haploid
    if not special.any():
        return genotypes
    special &= ~is_pseudoautosomal(spelt, chromosomes.n_autosomes)
    calls = genotypes.coding == "calls"
    values = genotypes.values.copy()
    values[np.ix_(names == "Y", sex == FEMALE)] = MISSING_CALL if calls else MISSING_DOSAGE
    haploid = special[:, None] & ((names != "X")[:, None] | (sex == MALE))
    return CodedGenotypes(values, None, haploid & (values != (1 if calls else DOSAGE_UNIT)))
