"""Files of summary statistics, and streaming one test into another program's format."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import daskgwas
from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.io.exports.output import STANDARD_OUTPUT, check_output
from daskgwas.io.exports.summary_formats import (
    FUMA_SMALLEST_P,
    LAYOUTS,
    SummaryFormat,
    layout_for,
    metadata_path,
    write_ssf_metadata,
)
from daskgwas.io.exports.tsv import tsv_writer
from daskgwas.io.genotypes.builds import named_build
from daskgwas.options.results import ExportOptions
from daskgwas.reporting.associations import reaches, read_places
from daskgwas.reporting.caveats import caveats
from daskgwas.reporting.columns import naming_of, outcome_of, variant_labels
from daskgwas.reporting.exports.exporting import table_writer
from daskgwas.stores.result import ResultStore

logger = logging.getLogger(__name__)

_ROWS_AT_ONCE = 2**17
_NO_BETA = (
    "A joint test of many traits has no beta or direction, so beta and standard_error are #NA. "
    "The GWAS Catalog must grant an exception for such a file."
)


@dataclass
class SummaryFile:
    """One file: filters each table, lays it out, and counts what it could not hold.

    `layout` is None for our own formats.
    """

    store: ResultStore
    file: str
    format: str
    layout: SummaryFormat | None
    max_p: float | None
    build: str | None
    left_out: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)

    @classmethod
    def plan(
        cls, store: ResultStore, files: list[str], format: str, options: ExportOptions, force: bool
    ) -> list["SummaryFile"]:
        """Refuse what cannot be written, before any work is done."""
        for file in files:
            check_output(file, force)
        if format in LAYOUTS and (autosomes := store.attrs.get("chr_set", 22)) > 22:
            raise InputError(
                f"{LAYOUTS[format].title} reads chromosome 23 as X, and this species has "
                f"{autosomes} autosomes. Export as tsv."
            )
        build = _build(store, options.build)
        if format == "gwas-ssf":
            _check_ssf(files, build, options.max_p, force)
        layout = layout_for(format, build) if format in LAYOUTS else None
        if format == "fuma" and build is None:
            logger.warning(
                "FUMA will take these positions as GRCh37. Give --build if they are not."
            )
        elif format == "fuma" and build == "GRCh38":
            logger.warning("These positions are GRCh38. Choose that build when you upload to FUMA.")
        return [cls(store, file, format, layout, options.max_p, build) for file in files]

    def open(self, stack: ExitStack) -> Callable[[pd.DataFrame], None]:
        write = stack.enter_context(
            tsv_writer(self.file, self.layout.missing, spreadsheet=False)
            if self.layout
            else table_writer(self.store, self.file, self.format)
        )
        return lambda rows: write(self._prepared(rows))

    def describe(self, subject: str, note: str, n_samples: int | None = None) -> None:
        """Write the metadata that goes beside a finished GWAS-SSF table."""
        if self.format == "gwas-ssf":
            study = self.store.study
            fields = {
                "genome_assembly": self.build or "NR",
                "trait_description": [subject],
                "samples": [{"sample_size": int(n_samples or self.store.n_samples)}],
                "adjusted_covariates": study.design_names[1:],
                "analysis_software": f"daskgwas {daskgwas.__version__}",
                "author_notes": " ".join([note, *caveats(self.store)]),
            }
            write_ssf_metadata(self.file, fields)

    def _prepared(self, rows: pd.DataFrame) -> pd.DataFrame:
        if not self.layout:
            return rows if self.max_p is None else rows[reaches(rows["neglog10p"], self.max_p)]
        rows = rows[reaches(rows["neglog10p"], self.max_p or 1)]
        for reason, unfit in self.layout.rules.items():
            removed = unfit(rows).to_numpy(bool)
            self.left_out[reason] += int(removed.sum())
            rows = rows[~removed]
        self.counts["written"] += len(rows)
        self.counts["bounds"] += int(rows["bound"].sum()) if "bound" in rows else 0
        self.counts["tiny"] += int((rows["p"] < FUMA_SMALLEST_P).sum())
        return self.layout.columns(rows.assign(variant_id=variant_labels(rows)))

    def review(self) -> None:
        """Say what the format lost. Raising here leaves no file behind."""
        if not self.layout:
            return
        title = self.layout.title
        reasons = "; ".join(f"{n:,} with {reason}" for reason, n in self.left_out.items() if n)
        if reasons and not self.counts["written"]:
            raise InputError(f"{title} can hold none of these variants: {reasons}. Export as tsv.")
        if reasons:
            logger.warning(f"{self.file} leaves out variants that {title} cannot hold: {reasons}.")
        if self.counts["bounds"]:
            logger.warning(
                f"{self.counts['bounds']:,} p-values in {self.file} are upper bounds, which "
                f"{title} cannot mark. The TSV export marks them."
            )
        if self.counts["tiny"] and self.format == "fuma":
            logger.warning(
                f"{self.counts['tiny']:,} p-values were raised to {FUMA_SMALLEST_P:g}, because "
                "FUMA would read them as 0 and skip them."
            )


def export_test(output: SummaryFile, test: str) -> None:
    """Write one test's p-values in another program's format."""
    store = output.store
    order = row_order(store, output.format)
    assert order is not None
    with ExitStack() as stack:
        write = output.open(stack)
        for rows in np.array_split(order, 1 + len(order) // _ROWS_AT_ONCE):
            outcome = outcome_of(store, test, rows, ("neglog10p", "bound"))
            write(naming_of(store, rows).join(outcome))
        output.review()
    if output.format == "gwas-ssf":
        traits = f"{len(store.study.trait_table):,} traits" + f" ({store.group})" * bool(
            store.group
        )
        output.describe(f"Joint test ({test}) of {traits}", _NO_BETA)
        logger.warning(f"{_NO_BETA} With --trait, a file for one trait is fully valid.")


def row_order(store: ResultStore, format: str) -> Integers | None:
    """Order the rows by position for other programs. Our own formats keep the input's order."""
    if format not in LAYOUTS:
        return None
    _, chromosomes, positions = read_places(store)
    return np.lexsort((positions, chromosomes))


def _build(store: ResultStore, given: str | None) -> str | None:
    recorded = store.attrs["build"]
    build = (named_build(given) or given) if given else recorded
    if recorded and build != recorded:
        logger.warning(f"The genotypes say {recorded}. --build {given} does not move any position.")
    return build


def _check_ssf(files: list[str], build: str | None, max_p: float | None, force: bool) -> None:
    for file in files:
        if file == STANDARD_OUTPUT:
            raise InputError("GWAS-SSF is a table and a metadata file. Give a name, not -.")
        check_output(metadata_path(file), force)
        if not file.endswith((".tsv", ".tsv.gz")):
            logger.warning(f"The GWAS Catalog takes names ending in .tsv or .tsv.gz, not {file}.")
    if build is None:
        logger.warning("The genome build is not known, so the metadata says NR. Give --build.")
    if max_p is not None:
        logger.warning("The GWAS Catalog wants every variant. Leave out --max-p for a submission.")
