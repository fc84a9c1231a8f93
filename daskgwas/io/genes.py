"""Read gene tables, such as PLINK's glist-hg19 or MAGMA's gene.loc, and BED files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers, Texts
from daskgwas.errors import InputError, examples
from daskgwas.io.genotypes.builds import named_build
from daskgwas.io.genotypes.chromosomes import HUMAN, normalise_chromosomes
from daskgwas.io.tables.cells import NumberStyle
from daskgwas.io.tables.column_names import first_named, simplified
from daskgwas.io.tables.layout import find_layout, split_lines
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.table import Table, TextTable
from daskgwas.io.tables.text_files import read_bytes, read_lines

# Header names, in order of preference, without case, spaces or punctuation.
_HEADERS = {
    "chromosome": "chromosome chrom chr chromosomename chromosomescaffoldname seqnames contig",
    "start": "start chromstart txstart genestartbp genestart startposition startbp begin bp1 from",
    "end": "end chromend txend geneendbp geneend endposition endbp stop bp2 to",
    "name": "symbol genesymbol hgncsymbol genename name2 gene name setid set geneid genestableid "
    "ensemblgeneid id region",
}
_ZERO_BASED_HEADERS = ("chromstart", "txstart")
_CHROMOSOME = re.compile(r"chr.+|\d{1,2}|X|Y|XY|MT?", re.IGNORECASE)
_LAST_POSITION = 2**31 - 1
_LAYOUT = "Give the columns chromosome, start, end and name, as in glist-hg19 or a BED file."

# A position inside each gene. The genes moved between builds by more than their length.
_LANDMARKS = {
    "GRCh38": {"APOE": 44_908_000, "TP53": 7_676_000, "BRCA1": 43_090_000},
    "GRCh37": {"APOE": 45_411_000, "TP53": 7_579_000, "BRCA1": 41_240_000},
    "NCBI36": {"APOE": 50_103_000, "TP53": 7_520_000, "BRCA1": 38_490_000},
}


@dataclass(frozen=True)
class Genes:
    """Named ranges, in the order of the file. A name may have several.

    Attributes
    ----------
    ranges
        `chromosome`, `start`, `end` and `name`. Positions start at 1, and both ends are included.
    build
        The genome build, where well-known genes or the file's name show it.
    zero_based
        Whether the file's starts counted from 0, and were moved by one.
    """

    source: str
    ranges: pd.DataFrame
    build: str | None
    zero_based: bool

    def build_warning(self, genotype_build: str | None) -> str | None:
        """Describe a mismatch with the build of the genotypes, if both are known."""
        if self.build is None or genotype_build in (None, self.build):
            return None
        return (
            f"{self.source} has positions on {self.build}, and the genotypes are on "
            f"{genotype_build}, so variants fall in the wrong genes. Use a gene table for "
            f"{genotype_build}."
        )


def read_genes(source: Any, chr_set: int = HUMAN) -> Genes:
    """Read a file or a DataFrame. Starts count from 0 in `*.bed` and under UCSC's headers."""
    table = _track_table(source) or read_table(source, name="the gene table")
    columns = _named_columns(table) or _positional_columns(table)
    file_name = Path(source).name.lower() if is_path(source) else ""
    zero_based = (
        ".bed" in Path(file_name).suffixes or simplified(columns["start"]) in _ZERO_BASED_HEADERS
    )
    start, end = (_positions(table, columns[role]) for role in ("start", "end"))
    for row in np.flatnonzero(end < start)[:1]:
        raise InputError(
            f"{table.place(row)}: the range ends at {end[row]:,}, before its start at "
            f"{start[row]:,}. Put the smaller position first, whatever the strand."
        )
    start = np.maximum(start + zero_based, 1)
    chromosomes = _chromosomes(table, columns["chromosome"], chr_set)
    names = table.text(columns["name"]) if "name" in columns else np.full(len(table), "", object)
    for row in np.flatnonzero(names == ""):
        names[row] = f"{chromosomes[row]}:{start[row]}-{end[row]}"
    ranges = pd.DataFrame({"chromosome": chromosomes, "start": start, "end": end, "name": names})
    return Genes(table.source, ranges, _build(ranges) or named_build(file_name), zero_based)


def _track_table(source: Any) -> Table | None:
    """Read a BED file that has lines for a genome browser, which are no part of the table."""
    if not is_path(source):
        return None
    if not re.search(rb"(?m)^(\xef\xbb\xbf)?(track|browser) ", read_bytes(source, 4096)):
        return None
    lines = read_lines(source)
    kept = ["" if line.startswith(("track ", "browser ", "#")) else line for line in lines]
    layout = find_layout(split_lines(kept)[0], str(source), header=False)
    numbers, rows = map(list, zip(*layout.rows, strict=True))
    return TextTable(str(source), [""] * layout.width, False, rows, numbers, NumberStyle())


def _named_columns(table: Table) -> dict[str, str]:
    found = {role: first_named(table.columns, names.split()) for role, names in _HEADERS.items()}
    columns = {role: column for role, column in found.items() if column}
    if not {"chromosome", "start", "end"} <= set(columns):
        return {}
    others = [column for column in table.columns if column not in columns.values()]
    return ({"name": others[0]} if others else {}) | columns


def _positional_columns(table: Table) -> dict[str, str]:
    columns = table.columns
    if len(columns) < 3:
        raise InputError(
            f"{table.source} has only {len(columns)} column(s): {examples(columns)}. {_LAYOUT} "
            "A list of sets and their variants goes to --sets."
        )
    chromosome_share = [
        sum(bool(_CHROMOSOME.fullmatch(cell)) for cell in table.text(column)) / len(table)
        for column in columns[:2]
    ]
    if len(columns) > 3 and chromosome_share[1] > max(chromosome_share[0], 0.5):
        # MAGMA's layout: an ID first, and the symbol after the strand.
        name = columns[5] if len(columns) > 5 else columns[0]
        return {"name": name, "chromosome": columns[1], "start": columns[2], "end": columns[3]}
    return dict(zip(("chromosome", "start", "end", "name"), columns, strict=False))


def _positions(table: Table, column: str) -> Integers:
    values = table.parse([column])[:, 0]
    valid = (values >= 0) & (values <= _LAST_POSITION) & (values == np.floor(values))
    for row in np.flatnonzero(~valid)[:1]:
        cell = table.text(column, np.array([row]))[0]
        raise InputError(f"{table.place(row)}: {cell!r} is not a position in base pairs. {_LAYOUT}")
    return values.astype(np.int64)


def _chromosomes(table: Table, column: str, chr_set: int) -> Texts:
    cells = table.text(column)
    for row in np.flatnonzero(cells == "")[:1]:
        raise InputError(f"{table.place(row)} has no chromosome. Fill it in, or remove the row.")
    return normalise_chromosomes(cells, chr_set)


def _build(ranges: pd.DataFrame) -> str | None:
    """Return the build that most of the landmarks fit. One alone may fit an unlisted build."""
    known = ranges[ranges["name"].isin(_LANDMARKS["GRCh37"])]
    spans = known.groupby(["name", "chromosome"], as_index=False).agg(
        {"start": "min", "end": "max"}
    )
    for build, inside in _LANDMARKS.items():
        fits = spans["name"].map(inside).astype(float).between(spans["start"], spans["end"])
        if 2 * fits.sum() > spans["name"].nunique():
            return build
    return None
