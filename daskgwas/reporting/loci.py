"""The table of loci: lead variants, what they clump, and the nearest genes."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import examples
from daskgwas.io.genes import Genes, read_genes
from daskgwas.options.results import LociOptions
from daskgwas.reporting.associations import Associations, reaches
from daskgwas.reporting.columns import columns_of, for_users, outcome_of, variant_labels
from daskgwas.reporting.explaining.trait_effects import effects_on_all_traits
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.clumping import clump

logger = logging.getLogger(__name__)

_OUTCOME_COLUMNS = ("neglog10p", "log10_se", "bound", "gamma", "threshold")
_BATCH_VALUES = 2**23


def load_genes(
    source: Any, store: ResultStore, scan: Associations
) -> tuple[Genes | None, list[str]]:
    """Read a gene table, if there is one, and warn where it does not fit the genotypes."""
    if source is None:
        return None, []
    genes = read_genes(source)
    warnings = [warning] if (warning := genes.build_warning(store.attrs["build"])) else []
    if not genes.ranges["chromosome"].isin(scan.chromosome_names).any():
        warnings.append(
            f"{genes.source} has no gene on any of the result's chromosomes "
            f"({examples(scan.chromosome_names)}). Check that it is for the same genome."
        )
    for text in warnings:
        logger.warning(text)
    return genes, warnings


def find_loci(
    store: ResultStore, scan: Associations, options: LociOptions, genes: Genes | None
) -> pd.DataFrame:
    """Return a row for each locus, the strongest first, indexed by its lead's row."""
    largest_p = max(options.clump_p1, options.clump_p2)
    rows = scan.strongest_first(np.flatnonzero(reaches(scan.neglog10p, largest_p)))
    clumps = clump(
        store.genotypes(),
        rows,
        scan.chromosomes[rows],
        scan.positions[rows],
        reaches(scan.neglog10p[rows], options.clump_p1),
        options.clump_r2,
        round(options.clump_kb * 1000) - 1,  # PLINK leaves out a variant at exactly this distance
    )
    leads = np.array([locus.lead for locus in clumps], dtype=int)
    members = [np.sort(locus.members) for locus in clumps]
    places = [
        scan.positions[np.append(own, lead)] for own, lead in zip(members, leads, strict=True)
    ]
    table = describe_rows(store, scan.test, leads).drop(columns="status")
    table.insert(0, "locus", np.arange(1, len(leads) + 1))
    table["start"] = np.array([positions.min() for positions in places], dtype=int)
    table["end"] = np.array([positions.max() for positions in places], dtype=int)
    table["n_variants"] = np.array([len(positions) for positions in places], dtype=int)
    if genes is not None:
        table = table.join(nearest_genes(table, genes))
    naming = ["chromosome", "position", "variant_id"]
    labels = variant_labels(store.take(np.concatenate([leads[:0], *members]), naming))
    table["other_variants"] = [",".join(labels.loc[own]) or None for own in members]
    return table


def describe_rows(store: ResultStore, test: str, rows: Any) -> pd.DataFrame:
    """Return what names some rows, and one test's outcome for them."""
    naming = for_users(store.take(rows, columns_of(store, None)))
    return naming.join(outcome_of(store, test, rows, _OUTCOME_COLUMNS))


def nearest_genes(loci: pd.DataFrame, genes: Genes) -> pd.DataFrame:
    """Name the genes nearest to each lead, all of them if it lies in several, and those spanned."""
    by_chromosome = {
        name: tuple(ranges[column].to_numpy() for column in ("start", "end", "name"))
        for name, ranges in genes.ranges.sort_values("start").groupby("chromosome")
    }
    found = {}
    for locus in loci.itertuples():
        if locus.position < 1 or locus.chromosome not in by_chromosome:
            continue
        starts, ends, names = by_chromosome[locus.chromosome]
        distances = np.maximum(starts - locus.position, locus.position - ends).clip(0)
        nearest, spanned = (
            distances == distances.min(),
            (starts <= locus.end) & (ends >= locus.start),
        )
        listed = [",".join(dict.fromkeys(names[chosen])) or None for chosen in (nearest, spanned)]
        found[locus.Index] = (listed[0], distances.min(), listed[1])
    columns = ["nearest_gene", "gene_distance", "genes"]
    table = pd.DataFrame(list(found.values()), pd.Index(found, dtype=int), columns)
    return table.astype({"gene_distance": "Int64"})


def count_peaks(loci: pd.DataFrame, gap: float) -> int:
    """Count groups of loci whose spans lie within `gap` bases of one another."""
    placed = loci[loci["position"] > 0].sort_values(["chromosome", "start"])
    reach = placed.groupby("chromosome")["end"].transform(lambda ends: ends.cummax().shift())
    return len(loci) - int((placed["start"] - reach <= gap).sum())


def lead_z_scores(store: ResultStore, loci: pd.DataFrame) -> pd.DataFrame:
    """Return beta over its standard error, as (leads, traits)."""
    study, source, leads = store.study, store.genotypes(), loci.index.to_numpy()
    z = np.empty((len(leads), len(study.trait_table)))
    batch = max(1, _BATCH_VALUES // max(len(study.design), z.shape[1]))
    for start in range(0, len(leads), batch):
        dosages = source.take(leads[start : start + batch]).dosages
        z[start : start + batch] = effects_on_all_traits(study, dosages).z
    return pd.DataFrame(z, loci.index, "z_" + study.trait_table["name"].to_numpy(object))
