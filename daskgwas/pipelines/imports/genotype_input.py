"""The genotypes that the user gave, from their headers to a source that a scan can read."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import daskgwas
from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.fingerprints import content_fingerprint, is_unchanged, last_modified, sampled_paths
from daskgwas.io.genotypes.chromosomes import HUMAN
from daskgwas.io.genotypes.coded_genotypes import CODINGS, Coding
from daskgwas.io.genotypes.genotype_arrays import ArrayReader
from daskgwas.io.genotypes.genotype_file import GenotypeFile, Piece
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.variants import VariantOptions
from daskgwas.pipelines.imports.genotype_import import ImportPlan, import_stages
from daskgwas.runtime.stage import Graph, Stage
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.genotypes.writer import GenotypeLayout
from daskgwas.stores.layout import store_attributes
from daskgwas.study.genotypes import variant_survey as survey
from daskgwas.study.genotypes.genotype_files import (
    AlignedFile,
    align_samples,
    open_files,
    settle_chromosomes,
)
from daskgwas.study.genotypes.variant_lists import review_selection
from daskgwas.study.genotypes.variant_qc import VariantFilter
from daskgwas.study.limits import refuse_past_limit


@dataclass(frozen=True, eq=False)
class GenotypeInput:
    """One or more files, stores or tables in memory, as one set of people and variants.

    Attributes
    ----------
    samples
        `iid`, `fid` and `sex` of everyone in any of the files. Arguments called `rows` index it.
    file_rows
        For each file, each sample's row in it, or -1.
    chr_set
        The number of autosomes.
    filter
        The filters of a scan with these options.
    fingerprint
        A hash of the files' content. It leaves out the filters, which have their own.
    """

    files: tuple[GenotypeFile, ...]
    samples: pd.DataFrame
    file_rows: tuple[Integers, ...]
    build: str | None
    chr_set: int
    filter: VariantFilter
    fingerprint: str
    findings: Findings

    @property
    def coding(self) -> Coding:
        return max((file.coding for file in self.files), key=CODINGS.index)

    @property
    def n_variants(self) -> int | None:
        """None where only reading can tell, as for a VCF."""
        counts = [file.n_variants for file in self.files if file.n_variants is not None]
        return sum(counts) if len(counts) == len(self.files) else None

    @cached_property
    def stored(self) -> GenotypeStore | None:
        """The input, if it is a single store, which a scan reads where it is."""
        reader = self.files[0].reader
        return reader if len(self.files) == 1 and isinstance(reader, GenotypeStore) else None

    def aligned(self, rows: Integers) -> tuple[AlignedFile, ...]:
        sex = self.samples["sex"].to_numpy()[rows]
        return tuple(
            AlignedFile.of(file, file_rows[rows], sex, self.coding)
            for file, file_rows in zip(self.files, self.file_rows, strict=True)
        )

    def count_statuses(
        self, rows: Integers, variant_filter: VariantFilter | None = None
    ) -> survey.FilterCounts:
        """Count what each filter removes, exactly where that is quick and else from a sample."""
        return survey.count_statuses(self._parts(rows), variant_filter or self.filter)

    def spread_sample(self, rows: Integers, size: int) -> Iterator[tuple[pd.DataFrame, Genotypes]]:
        """Yield blocks of about `size` evenly spread variants in all, whatever the filters say."""
        return survey.spread_sample(self._parts(rows), size)

    def read_named(self, rows: Integers, names: Sequence[str]) -> tuple[pd.DataFrame, Genotypes]:
        """Read the named variants, whatever the filters say. Each name must fit exactly one."""
        return survey.read_named(self._parts(rows), names, self.chr_set)

    def review_selection(self, findings: Findings) -> None:
        """Warn of regions and list entries that match no variant."""
        if self.filter.selection:
            tables = survey.variant_tables(self._parts(np.arange(1)))
            review_selection(self.filter.selection, tables, findings)

    @property
    def lists_quickly(self) -> bool:
        return survey.lists_quickly(self._parts(np.arange(1)))

    def _parts(self, rows: Integers) -> list[survey.Part]:
        files = zip(self.aligned(rows), self._pieces, strict=True)
        return [(file, piece) for file, pieces in files for piece in pieces]

    @cached_property
    def _pieces(self) -> list[list[Piece]]:
        return [file.reader.pieces() for file in self.files]

    def check_whole(self) -> None:
        """Raise if a file's parts disagree on its variants, which the headers cannot show."""
        self._parts(np.arange(1))

    def estimated_variants(self) -> int | None:
        """Count the variants, or scale up one piece of each VCF. None if that would take long."""
        total = 0
        for file, aligned in zip(self.files, self.aligned(np.arange(1)), strict=True):
            if file.n_variants is not None:
                total += file.n_variants
            elif (count := survey.estimated_variants(aligned)) is not None:
                total += count
            else:
                return None
        return total

    def estimated_store(self, n_samples: int, n_variants: int) -> GenotypeLayout:
        """Return the layout of a copy, which has `estimated_bytes` and `estimated_files`."""
        return GenotypeLayout(n_variants, n_samples, self.coding)

    def import_stages(self, rows: Integers, store: Path, work: Path) -> Iterator[Stage]:
        """Copy these people into `store` for a scan, unless the input is a store already.

        Every variant keeps a row, but only those that the selection passes have genotypes.
        """
        if self.stored is None:
            selection = VariantFilter(selection=self.filter.selection)
            yield from self.copy_stages(self.plan(rows, selection, drop=False), rows, store, work)

    def plan(self, rows: Integers, variant_filter: VariantFilter, drop: bool) -> ImportPlan:
        digest = hashlib.sha256(np.asarray(rows, np.int64).tobytes())
        digest.update(f"{self.fingerprint} {variant_filter.fingerprint} {drop}".encode())
        attributes = {
            "fingerprint": digest.hexdigest(),
            "daskgwas_version": daskgwas.__version__,
            "build": self.build,
            "chr_set": self.chr_set,
            "sources": [{"name": file.name, "read_as": file.description} for file in self.files],
            "filters": variant_filter.thresholds,
            "n_source_samples": len(self.samples),
        }
        files = self.aligned(rows)
        return ImportPlan(files, self.n_variants, variant_filter, drop, attributes, self._sampled)

    def refuse_edits_since(self, copy: Path) -> None:
        """Refuse a large file that has its old fingerprint, and may not be what `copy` read."""
        if "fingerprint" not in (attributes := store_attributes(copy)):
            return
        states = attributes.get("source_states")
        for number, path in enumerate(self._sampled):
            if not (
                is_unchanged(path, states[number])
                if states
                else last_modified(path) <= last_modified(copy / "zarr.json")
            ):
                raise InputError(
                    f"{path} was modified after {copy} was made from it. Nothing was changed. "
                    "Choose another --out, or pass --force to start again."
                )

    @cached_property
    def _sampled(self) -> list[Path]:
        content = (item for file in self.files for item in file.content)
        return [path.absolute() for path in sampled_paths(content)]

    def copy_stages(
        self, plan: ImportPlan, rows: Integers, store: Path, work: Path
    ) -> Iterator[Stage]:
        stages = import_stages(plan, self.samples.iloc[rows], Path(store), Path(work))
        if not isinstance(self.files[0].reader, ArrayReader):
            yield from stages
            return
        # Writing a table from memory here costs less than sending it to the workers.
        for stage in stages:
            Graph([stage]).run_here()

    def source(self, rows: Integers, store: Path) -> GenotypeStore:
        """Return these people's genotypes, once `import_stages` with the same rows is done."""
        if self.stored is not None:
            return self.stored.select_samples(rows)
        return GenotypeStore.open(store)


def open_genotypes(options: VariantOptions) -> GenotypeInput:
    """Read the headers and sample lists of the genotypes, and the lists of variants."""
    files = open_files(options.genotypes, options.sample_file)
    refuse_past_limit("variants", sum(file.n_variants or 0 for file in files))
    for file in files:
        if file.samples.empty or file.n_variants == 0:
            lacking = "samples" if file.samples.empty else "variants"
            raise InputError(f"There are no {lacking} in {file.name}. Check it, or leave it out.")
    findings = Findings()
    _describe(files, findings)
    files = settle_chromosomes(files, options.chr_set, findings)
    chr_set = files[0].chromosomes.n_autosomes if files[0].chromosomes else HUMAN
    content = [item for file in files for item in file.content]
    if chr_set != HUMAN:
        content.append(f"{chr_set} autosomes".encode())
    samples, file_rows = align_samples(files, findings)
    source = GenotypeInput(
        tuple(files),
        samples,
        tuple(file_rows),
        _build(files, findings),
        chr_set,
        VariantFilter.from_options(options, chr_set=chr_set),
        content_fingerprint(content),
        findings,
    )
    if source.filter.selection and not source.lists_quickly:
        findings.warn(
            "variants",
            "In files this large, only daskgwas check reads ahead for the entries of --region, "
            "--extract and --exclude that match no variant.",
        )
    else:
        source.review_selection(findings)
    return source


def _describe(files: list[GenotypeFile], findings: Findings) -> None:
    for description in dict.fromkeys(file.description for file in files):
        names = [file.name for file in files if file.description == description]
        findings.note("variants", f"Read {examples(names, 3)} as {description}.")
    for file in files:
        for warning in file.warnings:
            findings.warn("variants", warning)


def _build(files: list[GenotypeFile], findings: Findings) -> str | None:
    builds = {file.build: file.name for file in files if file.build}
    if len(builds) > 1:
        listed = ", ".join(f"{name} is on {build}" for build, name in builds.items())
        findings.warn("variants", f"The genotype files have different genome builds: {listed}.")
    elif builds:
        findings.note("variants", f"Positions are on {next(iter(builds))}.")
    return next(iter(builds)) if len(builds) == 1 else None
