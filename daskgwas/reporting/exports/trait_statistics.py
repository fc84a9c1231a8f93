"""Stream each chosen trait's own summary statistics, from the result's effects."""

import logging
import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import pandas as pd

from daskgwas.errors import InputError
from daskgwas.options.results import ExportOptions
from daskgwas.pipelines.effects.arrays import effect_tables
from daskgwas.reporting.columns import naming_of
from daskgwas.reporting.explaining.trait_effects import effect_columns
from daskgwas.reporting.explaining.wording import estimator
from daskgwas.reporting.exports.summary_statistics import SummaryFile, row_order
from daskgwas.reporting.lookup import find_traits
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.variant_qc import OK

logger = logging.getLogger(__name__)

PLACEHOLDER = "{trait}"
# Files that are open together, and so traits that share one pass over the genotypes.
_FILES_AT_ONCE = 32
_UNITS = {
    "unit": "standard deviations of the trait adjusted for the covariates",
    "rank": "standard deviations of the adjusted trait's normal scores",
}


def plan_trait_files(
    store: ResultStore, file: str, format: str, options: ExportOptions, force: bool
) -> dict[int, SummaryFile]:
    """Return the file of each chosen trait, by its place. Only Parquet files are shared."""
    places = find_traits(store, options.trait).tolist()
    traits = store.study.trait_table.iloc[places]
    if traits["kind"].isin(["binary", "ordinal"]).any():
        logger.warning("Binary and ordinal traits get least-squares slopes, not log odds ratios.")
    if format == "parquet" and PLACEHOLDER not in file:
        return dict.fromkeys(places, *SummaryFile.plan(store, [file], format, options, force))
    names = _file_names(file, list(traits["name"]))
    return dict(zip(places, SummaryFile.plan(store, names, format, options, force), strict=True))


def export_traits(
    store: ResultStore,
    files: dict[int, SummaryFile],
    options: ExportOptions,
    compute: Callable[..., Any],
) -> None:
    """Write the traits' least-squares statistics, for the variants that passed QC."""
    traits, first = pd.Index(files).to_numpy(), next(iter(files.values()))
    shared = len(traits) > 1 and files[traits[-1]] is first
    order, step = row_order(store, first.format), len(traits) if shared else _FILES_AT_ONCE
    for start in range(0, len(traits), step):
        chosen = traits[start : start + step]
        outputs = [first] if shared else [files[trait] for trait in chosen]
        scale = options.scale or "none"
        with ExitStack() as stack:
            writers = [output.open(stack) for output in outputs]
            for block in effect_tables(store, order, chosen, scale, options.max_p, compute):
                table = _described(store, block, shared)
                for trait, write in zip(chosen, writers, strict=False):
                    write(table if shared else table[block["trait"].to_numpy() == trait])
            for output in outputs:
                output.review()
    method = estimator(store).capitalize()
    for trait in store.study.trait_table.iloc[traits].itertuples():
        own = "Fisher's z" if trait.kind == "correlation" else "the trait's own units"
        units = _UNITS.get("unit" if trait.kind == "binary" and scale == "rank" else scale, own)
        note = f"{method}. Beta is in {units}, for one copy of the effect allele."
        files[trait.Index].describe(trait.name, note, trait.n_observed)


def _described(store: ResultStore, block: pd.DataFrame, with_trait: bool) -> pd.DataFrame:
    """Put a block's own counts and effects beside the columns that describe its variants."""
    places, rows = pd.factorize(block.index)
    table = naming_of(store, rows.to_numpy()).iloc[places]
    table, block = table.reset_index(drop=True), block.reset_index(drop=True)
    own = effect_columns(*(block[name] for name in ("n", "beta", "standard_error", "neglog10p")))
    tested = table["status"] == OK
    for name, values in (own | {"effect_allele_frequency": block["frequency"]}).items():
        known = table.get(name)
        table[name] = values if known is None else known.mask(tested, values).astype(known.dtype)
    if with_trait:
        table.insert(0, "trait", store.study.trait_table["name"].to_numpy(object)[block["trait"]])
    return table


def _file_names(file: str, traits: list[str]) -> list[str]:
    if len(traits) > 1 and PLACEHOLDER not in file:
        raise InputError(
            f"{len(traits):,} traits were chosen, and each gets its own file. Put {PLACEHOLDER} "
            f"in the name, as in 'sumstats/{PLACEHOLDER}.tsv.gz', or write one Parquet file."
        )
    owners: dict[str, str] = {}
    files = [file.replace(PLACEHOLDER, _safe_name(trait)) for trait in traits]
    for name, trait in zip(files, traits, strict=True):
        if owners.setdefault(name.casefold(), trait) != trait:
            raise InputError(
                f"The traits {owners[name.casefold()]!r} and {trait!r} would share the file "
                f"{name}. Export them separately, under names of your own."
            )
    return files


def _safe_name(text: str) -> str:
    """Reduce a user's text to a part of a file name that stays in its folder."""
    return re.sub(r"[^\w.-]+|^[.-]+", "_", text)[:100]
