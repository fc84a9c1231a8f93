"""Several genotype files as one: their samples aligned, and their variants one after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.genotypes.bgen import open_bgen
from daskgwas.io.genotypes.chromosomes import HUMAN, ChromosomeSet
from daskgwas.io.genotypes.coded_genotypes import CodedGenotypes, Coding
from daskgwas.io.genotypes.genotype_arrays import open_in_memory
from daskgwas.io.genotypes.genotype_datasets import open_xarray
from daskgwas.io.genotypes.genotype_file import Batch, GenotypeFile, Piece, Reader, SampleRows
from daskgwas.io.genotypes.genotype_paths import expand_paths, format_of
from daskgwas.io.genotypes.plink1 import open_plink1
from daskgwas.io.genotypes.plink2 import open_plink2
from daskgwas.io.genotypes.vcf.files import open_vcf
from daskgwas.io.genotypes.vcf.zarr_stores import open_vcf_zarr
from daskgwas.stores.genotypes.store import open_stored_genotypes
from daskgwas.stores.genotypes.writer import Block
from daskgwas.stores.layout import store_kind

_BLOCK_CELLS = 1 << 22


def open_files(inputs: Sequence[Any], sample_file: str | None = None) -> list[GenotypeFile]:
    """Read the headers of paths and globs, or take tables in memory."""
    if not inputs:
        raise InputError("Give --genotypes: a genotype store, or PLINK, BGEN or VCF files.")
    patterns = [item for item in inputs if isinstance(item, str)]
    if not patterns:
        return [(open_xarray if hasattr(item, "dims") else open_in_memory)(item) for item in inputs]
    if len(patterns) < len(inputs):
        raise InputError("Give the genotypes as files or as tables in memory, not as both.")
    paths = expand_paths(patterns)
    if sample_file is not None and not any(format_of(path) == "bgen" for path in paths):
        raise InputError("--sample-file names the people of a BGEN file, and none is given.")
    try:
        return [_open_file(path, sample_file) for path in paths]
    except PermissionError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None


def _open_file(path: Path, sample_file: str | None) -> GenotypeFile:
    match format_of(path):
        case "plink1":
            return open_plink1(path)
        case "plink2":
            return open_plink2(path)
        case "bgen":
            return open_bgen(path, sample_file)
        case "vcf":
            return open_vcf(path)
    return open_stored_genotypes(path) if store_kind(path) else open_vcf_zarr(path)


def settle_chromosomes(
    files: Sequence[GenotypeFile], chr_set: int | None, findings: Findings
) -> list[GenotypeFile]:
    """Give every file the chromosome set that --chr-set or any file states, or else the human."""
    stated = {file.chromosomes.n_autosomes: file.name for file in files if file.chromosomes}
    stated = ({chr_set: "--chr-set"} if chr_set else {}) | stated
    if len(stated) > 1:
        listed = " and ".join(f"{count} in {source}" for count, source in stated.items())
        raise InputError(
            f"The number of autosomes is {listed}. Give one species. A store keeps the set with "
            "which it was imported: to change that, import its files again with --chr-set."
        )
    contigs = {name for file in files for name in file.contigs}
    if not stated:
        ChromosomeSet(assumed_for=examples((file.name for file in files), 3)).check(contigs)
        return [replace(file, chromosomes=ChromosomeSet(assumed_for=file.name)) for file in files]
    [(count, source)] = stated.items()
    common = ChromosomeSet(count)
    if count != HUMAN:
        findings.note("variants", f"The species has {count} autosomes, according to {source}.")
    if unknown := common.unknown(contigs):
        findings.warn(
            "variants",
            f"The genotypes have chromosomes {examples(unknown)}, although {source} gives {count} "
            f"autosomes. {count + 1} to {count + 4} are read as X, Y, XY and MT: check the number.",
        )
    return [replace(file, chromosomes=file.chromosomes or common) for file in files]


def align_samples(
    files: Sequence[GenotypeFile], findings: Findings
) -> tuple[pd.DataFrame, list[Integers]]:
    """Return everyone, in order of first appearance, and each one's row in each file or -1."""
    tables = [file.samples for file in files]
    if all(_same_people(table, tables[0]) for table in tables[1:]):
        samples = tables[0].assign(sex=np.max([table["sex"] for table in tables], axis=0))
        return samples, [np.arange(len(samples))] * len(files)

    with_family = not all(table["iid"].is_unique for table in tables)
    keys = [_keys(file, with_family) for file in files]
    everyone = keys[0].append(keys[1:])
    first_seen = ~everyone.duplicated()
    samples = pd.concat(tables, ignore_index=True)[first_seen].reset_index(drop=True)
    rows = [key.get_indexer(everyone[first_seen]) for key in keys]
    sex = samples["sex"].to_numpy(copy=True)
    for file, file_rows in zip(files, rows, strict=True):
        _report_difference(file, files[0], samples, file_rows, findings)
        unknown = (sex == 0) & (file_rows >= 0)
        sex[unknown] = file.samples["sex"].to_numpy()[file_rows[unknown]]
    return samples.assign(sex=sex), rows


def _same_people(table: pd.DataFrame, other: pd.DataFrame) -> bool:
    return table["iid"].equals(other["iid"]) and table["fid"].equals(other["fid"])


def _keys(file: GenotypeFile, with_family: bool) -> pd.Index:
    iid = file.samples["iid"]
    keys = pd.Index(file.samples["fid"] + " " + iid if with_family else iid)
    if keys.has_duplicates:
        raise InputError(
            f"{file.name} lists {examples(keys[keys.duplicated()].unique())} more than once, so "
            "its samples cannot be aligned with those of the other files. Make the IDs unique."
        )
    return keys


def _report_difference(
    file: GenotypeFile,
    first: GenotypeFile,
    samples: pd.DataFrame,
    rows: Integers,
    findings: Findings,
) -> None:
    present = rows >= 0
    if not present[: len(first.samples)].any():
        raise InputError(
            f"{file.name} ({examples(file.samples['iid'], 3)}) and {first.name} "
            f"({examples(first.samples['iid'], 3)}) share no sample. Several files must hold "
            "different variants of the same people. Merge batches of people first."
        )
    if not present.all():
        findings.warn(
            "samples",
            f"{file.name} lacks {(~present).sum():,} of the {len(rows):,} genotyped people "
            f"({examples(samples['iid'][~present])}). Their calls are missing for its variants.",
        )
    if (np.diff(rows[present]) < 0).any():
        findings.note("samples", f"{file.name} has its samples in another order. Aligned by ID.")


@dataclass(frozen=True, eq=False)
class AlignedFile:
    """One file's genotypes for the chosen people, in their order. Small when pickled."""

    reader: Reader
    people: SampleRows
    places: Integers
    n_samples: int
    coding: Coding
    chromosomes: ChromosomeSet

    @classmethod
    def of(cls, file: GenotypeFile, rows: Integers, sex: Integers, coding: Coding) -> "AlignedFile":
        """`rows` holds each chosen person's row in the file, or -1."""
        places = np.argsort(rows, kind="stable")[np.count_nonzero(rows < 0) :].astype(np.int32)
        people = SampleRows(rows[places].astype(np.int32), sex[places])
        return cls(
            file.reader, people, places, len(rows), coding, file.chromosomes or ChromosomeSet()
        )

    def batches(self, piece: Piece) -> Iterator[Batch]:
        return self.reader.batches(piece, self.people, self.chromosomes)

    def blocks(
        self, batch: Batch, rows: Integers, wanted: Booleans | None = None
    ) -> Iterator[Block]:
        """Yield these rows of a batch, a bounded number at a time.

        Where `wanted`, which has an entry for each row of the batch, is false, nothing is read.
        """
        problems = batch.variants["problem"].to_numpy(object, copy=True)
        if wanted is not None:
            problems[~wanted & (problems == "")] = "not_imported"
        step = max(1, _BLOCK_CELLS // self.n_samples)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            genotypes = self._load(batch, part, problems)
            variants = batch.variants.iloc[part].reset_index(drop=True)
            yield variants.assign(problem=pd.Series(problems[part], dtype=object)), genotypes

    def _load(self, batch: Batch, rows: Integers, problems: Any) -> CodedGenotypes:
        shape = (len(rows), self.n_samples)
        readable = problems[rows] == ""
        if not (readable.any() and len(self.places)):
            return CodedGenotypes.missing(shape, self.coding)
        genotypes, found = batch.load(rows[readable])
        if found is not None:
            problems[rows[readable]] = found
            genotypes, readable = genotypes[found == ""], problems[rows] == ""
        genotypes = genotypes.widened(self.coding)
        if not np.array_equal(self.places, np.arange(self.n_samples)):
            genotypes = genotypes.placed(np.s_[:, self.places], (len(genotypes), self.n_samples))
        return genotypes if readable.all() else genotypes.placed(readable, shape)
