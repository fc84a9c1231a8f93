"""Stream summary statistics: one test's for other programs, or each chosen trait's own."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError
from daskgwas.io.exports.output import STANDARD_OUTPUT, check_output
from daskgwas.io.exports.summary_formats import (
    FUMA_SMALLEST_P,
    LAYOUTS,
    metadata_path,
    write_ssf_metadata,
)
from daskgwas.io.exports.tsv import tsv_writer
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.least_squares import least_squares
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.results import ExportOptions
from daskgwas.reporting.associations import reaches
from daskgwas.reporting.columns import columns_of, for_users, outcome_of, variant_labels
from daskgwas.reporting.explaining.trait_effects import effect_columns
from daskgwas.reporting.exports.exporting import TABLE_WRITERS
from daskgwas.reporting.opening import read_places
from daskgwas.stores.result import ResultStore
from daskgwas.study.column_lists import ColumnIndex

logger = logging.getLogger(__name__)

PLACEHOLDER = "{trait}"
_ROWS_AT_ONCE = 2**17
_BATCH_VALUES = 2**23
# Files that are open together, and so traits that share one pass over the genotypes.
_TRAITS_AT_ONCE = 32
_NO_BETA = (
    "A joint test of many traits has no beta or direction, so beta and standard_error are #NA. "
    "The GWAS Catalog must grant an exception for such a file."
)


@dataclass
class _Output:
    """One file: filters each table, lays it out, and counts what it could not hold."""

    file: str
    format: str
    max_p: float | None
    left_out: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)

    def open(self, stack: ExitStack) -> Callable[[pd.DataFrame], None]:
        if self.format in LAYOUTS:
            opened = tsv_writer(self.file, LAYOUTS[self.format].missing, spreadsheet=False)
        else:
            opened = TABLE_WRITERS[self.format](self.file)
        write = stack.enter_context(opened)
        return lambda rows: write(self._prepared(rows))

    def _prepared(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self.format not in LAYOUTS:
            return rows if self.max_p is None else rows[reaches(rows["neglog10p"], self.max_p)]
        layout = LAYOUTS[self.format]
        rows = rows[reaches(rows["neglog10p"], self.max_p or 1)]
        for reason, unfit in layout.rules.items():
            removed = unfit(rows).to_numpy(bool)
            self.left_out[reason] += int(removed.sum())
            rows = rows[~removed]
        self.counts["written"] += len(rows)
        self.counts["bounds"] += int(rows["bound"].sum()) if "bound" in rows else 0
        self.counts["tiny"] += int((rows["p"] < FUMA_SMALLEST_P).sum())
        return layout.columns(rows.assign(variant_id=variant_labels(rows)))

    def review(self) -> None:
        """Say what the format lost. Raising here leaves no file behind."""
        if self.format not in LAYOUTS:
            return
        title = LAYOUTS[self.format].title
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


def export_test(
    store: ResultStore, file: str, format: str, test: str, options: ExportOptions, force: bool
) -> None:
    """Write one test's p-values in another program's format."""
    metadata = _check_files(store, [file], format, options, force)
    output = _Output(file, format, options.max_p)
    with ExitStack() as stack:
        write = output.open(stack)
        for rows in _row_blocks(store, format, _ROWS_AT_ONCE):
            outcome = outcome_of(store, test, rows, ("neglog10p", "bound"))
            write(for_users(store.take(rows, columns_of(store, None))).join(outcome))
        output.review()
    if metadata:
        description = f"Joint test ({test}) of {len(store.study.trait_table):,} traits"
        write_ssf_metadata(file, metadata | _study_fields(store, description, _NO_BETA))
        logger.warning(f"{_NO_BETA} With --trait, a file for one trait is fully valid.")


def export_traits(
    store: ResultStore, file: str, format: str, options: ExportOptions, force: bool
) -> None:
    """Write each chosen trait's least-squares statistics, for the variants that passed QC."""
    study = store.study
    traits = study.trait_table.iloc[_chosen_traits(study.trait_table["name"], options.trait)]
    files = dict(zip(traits.index, _file_names(file, list(traits["name"])), strict=True))
    metadata = _check_files(store, list(files.values()), format, options, force)
    if traits["kind"].isin(["binary", "ordinal"]).any():
        logger.warning("Binary and ordinal traits get least-squares slopes, not log odds ratios.")
    for start in range(0, len(traits), _TRAITS_AT_ONCE):
        chosen = traits.index[start : start + _TRAITS_AT_ONCE]
        values = np.hstack([study.traits(trait, trait + 1) for trait in chosen])
        _write_traits(store, values, [_Output(files[t], format, options.max_p) for t in chosen])
    for trait in traits.itertuples() if metadata else ():
        units = "Fisher's z" if trait.kind == "correlation" else "the trait's own units"
        note = f"Ordinary least squares. Beta is in {units}, for one copy of the effect allele."
        fields = _study_fields(store, trait.name, note, trait.n_observed)
        write_ssf_metadata(files[trait.Index], metadata | fields)


def _write_traits(store: ResultStore, values: Floats, outputs: Sequence[_Output]) -> None:
    source, basis = store.genotypes(), orthonormal_basis(store.study.design)
    with ExitStack() as stack:
        writers = [output.open(stack) for output in outputs]
        for rows in _row_blocks(store, outputs[0].format, _ROWS_AT_ONCE):
            variants = for_users(store.take(rows, columns_of(store, None)))
            tested = (variants["status"] == "ok").to_numpy()
            parts = np.array_split(
                np.arange(len(rows)), 1 + len(rows) * len(basis) // _BATCH_VALUES
            )
            for part in parts:
                genotypes = source.take(rows[part][tested[part]])
                effects = least_squares(genotypes.dosages, values, basis)
                for trait, write in enumerate(writers):
                    own = effect_columns(effects, (slice(None), trait))
                    observed = ~np.isnan(values[:, trait])
                    own["effect_allele_frequency"] = _frequency(genotypes, observed)
                    write(_with_effects(variants.iloc[part], tested[part], own))
        for output in outputs:
            output.review()


def _with_effects(variants: pd.DataFrame, tested: Booleans, effects: pd.DataFrame) -> pd.DataFrame:
    """Put a trait's own counts and effects in the rows of the tested variants."""
    table = variants.copy()
    for name, values in effects.items():
        column = table[name].to_numpy(copy=True) if name in table else np.full(len(table), np.nan)
        column[tested] = values
        table[name] = column
    return table


def _frequency(genotypes: Genotypes, people: Booleans) -> Floats:
    """Return the effect allele's frequency among some people. A haploid call is one allele."""
    copies = (~np.isnan(genotypes.dosages) & people).astype(np.float32)
    if genotypes.haploid is not None:
        copies[genotypes.haploid] /= 2
    counted = np.nansum(genotypes.dosages * copies, axis=1, dtype=float)
    total = 2 * copies.sum(axis=1, dtype=float)
    return counted / np.where(total > 0, total, np.nan)


def _row_blocks(store: ResultStore, format: str, size: int) -> Iterator[Integers]:
    """Yield all the rows: in input order for our own formats, and by position for the others."""
    if format in LAYOUTS:
        _, chromosomes, positions = read_places(store)
        order = np.lexsort((positions, chromosomes))
        del chromosomes, positions
        yield from np.array_split(order, 1 + len(order) // size)
    else:
        yield from (np.arange(*store.chunk_rows(chunk)) for chunk in range(store.n_chunks))


def _chosen_traits(names: pd.Series, patterns: Sequence[str]) -> list[int]:
    """Resolve names, lists with commas, globs and @files to places among the traits."""
    index, entries = ColumnIndex(names), []
    for given in patterns:
        # A trait's name, or a file's, may hold a comma.
        whole = index.find(given) or given.startswith("@")
        parts = [] if whole else [part.strip() for part in given.split(",") if part.strip()]
        entries += parts or [given]
    places = {name: place for place, name in enumerate(names)}
    return [places[name] for name in index.select(entries, "--trait", "trait")]


def _file_names(file: str, traits: list[str]) -> list[str]:
    if len(traits) > 1 and PLACEHOLDER not in file:
        raise InputError(
            f"{len(traits):,} traits were chosen, and each gets its own file. Put {PLACEHOLDER} "
            f"in the name, as in 'sumstats/{PLACEHOLDER}.tsv.gz'."
        )
    owners: dict[str, str] = {}
    files = [file.replace(PLACEHOLDER, safe_name(trait)) for trait in traits]
    for name, trait in zip(files, traits, strict=True):
        if owners.setdefault(name.casefold(), trait) != trait:
            raise InputError(
                f"The traits {owners[name.casefold()]!r} and {trait!r} would share the file "
                f"{name}. Export them separately, under names of your own."
            )
    return files


def safe_name(text: str) -> str:
    """Reduce a user's text to a part of a file name that stays in its folder."""
    return re.sub(r"[^\w.-]+|^[.-]+", "_", text)[:100]


def _check_files(
    store: ResultStore, files: list[str], format: str, options: ExportOptions, force: bool
) -> dict[str, Any]:
    """Refuse what cannot be written, and return the start of GWAS-SSF's metadata if it applies."""
    for file in files:
        check_output(file, force)
    if format != "gwas-ssf":
        return {}
    for file in files:
        if file == STANDARD_OUTPUT:
            raise InputError("GWAS-SSF is a table and a metadata file. Give a name, not -.")
        check_output(metadata_path(file), force)
        if not file.endswith((".tsv", ".tsv.gz")):
            logger.warning(f"The GWAS Catalog takes names ending in .tsv or .tsv.gz, not {file}.")
    build = options.build or store.attrs["build"]
    if build is None:
        logger.warning("The genome build is not known, so the metadata says NR. Give --build.")
    if options.max_p is not None:
        logger.warning("The GWAS Catalog wants every variant. Leave out --max-p for a submission.")
    return {"genome_assembly": build or "NR"}


def _study_fields(
    store: ResultStore, description: str, note: str, n_samples: int | None = None
) -> dict[str, Any]:
    import daskgwas

    if store.attrs["options"].get("shuffle"):
        note += " This is a control run with shuffled genotypes."
    return {
        "trait_description": [description],
        "samples": [{"sample_size": int(n_samples or len(store.study.design))}],
        "adjusted_covariates": store.study.design_names[1:],
        "analysis_software": f"daskgwas {daskgwas.__version__}",
        "author_notes": note,
    }
