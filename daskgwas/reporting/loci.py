"""The table of loci: lead variants, what they clump, and the nearest genes."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import examples
from daskgwas.io.genes import Genes, read_genes
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.results import LociOptions
from daskgwas.pipelines.effects.fitting import EffectFitter
from daskgwas.reporting.associations import Associations, reaches
from daskgwas.reporting.columns import LABEL_COLUMNS, naming_of, outcome_of, variant_labels
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.clumping import Clump, LinkageSource, clump, merged_loci
from daskgwas.study.wording import counted

logger = logging.getLogger(__name__)

_OUTCOME_COLUMNS = ("neglog10p", "log10_se", "bound", "panel", "gamma", "threshold")


def load_genes(
    source: Any, store: ResultStore, scan: Associations
) -> tuple[Genes | None, list[str]]:
    """Read a gene table, if there is one, and warn where it does not fit the genotypes."""
    if source is None:
        return None, []
    genes = read_genes(source, store.chr_set)
    warnings = [warning] if (warning := genes.build_warning(store.attrs["build"])) else []
    if not genes.ranges["chromosome"].isin(scan.chromosome_names).any():
        warnings.append(
            f"{genes.source} has no gene on any of the result's chromosomes "
            f"({examples(scan.chromosome_names)}). Check that it is for the same genome."
        )
    for text in warnings:
        logger.warning(text)
    return genes, warnings


class Unlinked:
    """Stands for genotypes where there are none, so that loci are merged by distance alone."""

    def take(self, variants: Integers) -> Genotypes:
        return Genotypes(np.full((len(variants), 1), np.nan))


def open_linkage(
    store: ResultStore, scan: Associations, options: LociOptions, genotypes: Sequence[Any]
) -> AbstractContextManager[LinkageSource]:
    """Open these genotypes for the LD of a result's variants, or else the scan's own."""
    if not genotypes:
        return nullcontext(store.genotypes())
    from daskgwas.pipelines.meta.reference import open_reference

    strong = np.flatnonzero(reaches(scan.neglog10p, options.limits.p1) & (scan.positions > 0))
    return open_reference(store, genotypes, strong)


def find_loci(
    store: ResultStore,
    source: LinkageSource,
    scan: Associations,
    options: LociOptions,
    genes: Genes | None = None,
) -> pd.DataFrame:
    """Return a row for each locus, the strongest first, indexed by its lead's row."""
    limits = options.limits
    rows = scan.strongest_first(np.flatnonzero(reaches(scan.neglog10p, max(limits.p1, limits.p2))))
    candidates = (source, rows, scan.chromosomes[rows], scan.positions[rows])
    may_lead = reaches(scan.neglog10p[rows], limits.p1)
    window = round(limits.kb * 1000) - 1  # PLINK leaves out a variant at exactly this distance
    if not options.merge:
        return _table(store, scan, clump(*candidates, may_lead, limits.r2, window), genes)
    gap = 1000 * options.merge_kb
    regions = merged_loci(*candidates, may_lead, limits.r2, window, options.lead_r2, gap)
    table = _table(store, scan, regions, genes)
    table["n_independent"] = np.array([region.n_independent for region in regions], dtype=int)
    table["lead_variants"] = _listed(store, [region.leads for region in regions])
    joined = np.concatenate([table.index, *(region.members for region in regions)])
    if len(strays := np.setdiff1d(rows[may_lead], joined)):
        logger.warning(
            f"No locus holds {counted(len(strays), 'variant')} with p ≤ {limits.p1:g} and no known "
            f"position: {examples(variant_labels(store.take(strays, LABEL_COLUMNS)))}."
        )
    return table


def _table(
    store: ResultStore, scan: Associations, clumps: Sequence[Clump], genes: Genes | None
) -> pd.DataFrame:
    leads = np.array([locus.lead for locus in clumps], dtype=int)
    places = [scan.positions[np.append(locus.members, locus.lead)] for locus in clumps]
    table = describe_rows(store, scan.test, leads).drop(columns="status")
    table.insert(0, "locus", np.arange(1, len(leads) + 1))
    table["start"] = np.array([own[own > 0].min(initial=own[-1]) for own in places], dtype=int)
    table["end"] = np.array([own.max() for own in places], dtype=int)
    table["n_variants"] = np.array([len(own) for own in places], dtype=int)
    if genes is not None:
        table = table.join(nearest_genes(table, genes))
    table["other_variants"] = _listed(store, [np.sort(locus.members) for locus in clumps])
    return table


def _listed(store: ResultStore, groups: Sequence[Integers]) -> list[str | None]:
    """Name the variants of each group of rows."""
    rows = np.unique(np.concatenate([np.zeros(0, int), *groups]))
    labels = variant_labels(store.take(rows, LABEL_COLUMNS))
    return [",".join(labels.loc[group]) or None for group in groups]


def describe_rows(store: ResultStore, test: str, rows: Any) -> pd.DataFrame:
    """Return what names some rows, and one test's outcome for them."""
    return naming_of(store, rows).join(outcome_of(store, test, rows, _OUTCOME_COLUMNS))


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


def lead_z_scores(store: ResultStore, loci: pd.DataFrame) -> pd.DataFrame:
    """Return beta over its standard error, as (leads, traits)."""
    z = EffectFitter(store).fit(loci.index.to_numpy()).z
    return pd.DataFrame(z, loci.index, "z_" + store.study.trait_table["name"].to_numpy(object))
