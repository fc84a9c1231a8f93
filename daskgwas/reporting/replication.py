"""Which variants a replication tests, and its table and figure."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.tables.reading import is_path, list_entries, list_lines, read_list
from daskgwas.options.results import LociOptions
from daskgwas.pipelines.meta.replication import Replication, leading
from daskgwas.reporting.associations import read_associations
from daskgwas.reporting.columns import for_users, outcome_of, prefix
from daskgwas.reporting.loci import find_loci, open_linkage
from daskgwas.reporting.lookup import NAMING_COLUMNS, find_variants
from daskgwas.stores.result import ResultStore

logger = logging.getLogger(__name__)


def choose_leads(
    store: ResultStore, lists: Sequence[Any], clumping: LociOptions, genotypes: Sequence[Any]
) -> pd.DataFrame:
    """Return the `name`, the `row` or -1, and the `status` of each variant to test.

    A meta-analysis takes its LD from the second cohort's `genotypes`.
    """
    assert clumping.test
    if lists:
        names = [name for source in lists for name in _listed(source)]
        rows = find_variants(store, names, absent_ok=True)
    else:
        scan = read_associations(store, clumping.test)
        with open_linkage(store, scan, clumping, genotypes if store.sites else ()) as source:
            loci = find_loci(store, source, scan, clumping)
        names, rows = list(loci["variant_id"]), loci.index.to_numpy()
        if not names:
            logger.warning(
                f"No locus of {store.path} reaches p = {clumping.limits.p1:g}, so nothing is "
                "tested. Raise --clump-p1, or list some variants with --variants."
            )
    if lists and not (rows >= 0).any():
        raise InputError(
            f"{store.path} has none of the --variants. Give IDs as daskgwas loci prints them, "
            "CHR:POSITION or CHR:POSITION:ALLELE:ALLELE."
        )
    untested = np.isnan(store.take_column(prefix(clumping.test) + "neglog10p", rows.clip(0)))
    status = np.select([rows < 0, untested], ["not_in_discovery", "untested_in_discovery"], "ok")
    leads = pd.DataFrame({"name": names, "row": rows, "status": status})
    return leads[~np.where(rows < 0, leads["name"].duplicated(), leads["row"].duplicated())]


def _listed(source: Any) -> list[str]:
    """Read a list of variants, or the column `variant_id` of a table such as that of loci."""
    if isinstance(source, pd.DataFrame) and "variant_id" in source:
        return read_list(source["variant_id"])
    if is_path(source) and "variant_id" in list_entries("".join(list_lines(source)[:1])):
        header, *rows = (list_entries(line) for line in list_lines(source) if line.strip())
        return [row[header.index("variant_id")] for row in rows]
    return read_list(source, split_spaces=True)


def replication_table(
    store: ResultStore, test: str, leads: pd.DataFrame, found: Replication
) -> pd.DataFrame:
    known = leads.loc[leads["row"] >= 0, "row"].to_numpy()
    naming = for_users(store.take(known, [*NAMING_COLUMNS, "effect_allele_frequency"]))
    outcome = outcome_of(store, test, known, ("neglog10p", "panel", "gamma"))
    parts = [
        naming.astype({"position": "Int64"}),
        outcome.add_prefix("discovery_"),
        for_users(found.table),
    ]
    table = pd.concat(parts, axis=1).reindex(leads["row"]).set_axis(leads.index)
    table["variant_id"] = table["variant_id"].where(leads["row"] >= 0, leads["name"])
    table["status"] = table["status"].where(leads["status"] == "ok", leads["status"])
    return table.reset_index(drop=True)


def draw_replication(table: pd.DataFrame, found: Replication, stem: Path) -> None:
    from daskgwas.reporting.figures.replication import MOST_PANELS, replication_effects
    from daskgwas.reporting.figures.style import save_figure

    tested = table[table["status"] == "ok"]
    if tested.empty:
        for kind in ("png", "pdf"):
            Path(f"{stem}.{kind}").unlink(missing_ok=True)
        return
    effects = np.stack([found.discovery.beta, found.second.beta])
    save_figure(replication_effects(tested[:MOST_PANELS], effects, leading(found.discovery)), stem)
    which = f" of the first {MOST_PANELS}" if len(tested) > MOST_PANELS else ""
    logger.info(f"Drew the effects{which} in both cohorts as {stem}.png and .pdf.")
