"""Clump a result's variants into loci."""

import logging
import os
from typing import Any

import pandas as pd

from daskgwas.io.exports.output import check_output
from daskgwas.io.exports.tsv import write_tsv
from daskgwas.options.base import refuse_unknown
from daskgwas.options.results import LinkageOptions, LociOptions
from daskgwas.reporting.associations import read_associations
from daskgwas.reporting.columns import choose_test, require_variants
from daskgwas.reporting.loci import find_loci, lead_z_scores, load_genes, open_linkage
from daskgwas.reporting.opening import result_store

logger = logging.getLogger(__name__)


def loci(
    result: Any,
    file: str | os.PathLike[str] | None = None,
    *,
    z_scores: bool = False,
    group: str | None = None,
    force: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Clump a result's variants into loci, by LD in the study's own genotypes.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan` or `open_result` returned.
    file
        Also write the table here, as TSV. "-" is standard output.
    z_scores
        Add each lead's z-score on every trait, as columns named "z_" and the trait.
    group
        Use the outcome of this group of the scan's `trait_groups`.
    force
        Overwrite `file` if it exists.
    test : str
        Whose p-values to use. By default the scan's first test.
    genes : path or DataFrame
        A gene table, for the nearest genes.
    clump_p1, clump_p2, clump_r2, clump_kb : float
        As in PLINK: the largest p-value of a lead (1e-4) and of its other variants (0.01), their
        lowest r² with it (0.5), and their greatest distance from it (250).
    genotypes : path
        Take LD from these, as a meta-analysis must.
    merge : bool
        Give one row for each region, as FUMA defines them. The four limits above are then 5e-8,
        0.05, 0.6 and 1,000 by default.
    lead_r2, merge_kb : float
        With `merge`: clumps are merged where their leads have this r² (0.1), or where they lie
        this near (250).

    Returns
    -------
    pandas.DataFrame
        A row for each locus, the strongest first.

    Examples
    --------
    >>> daskgwas.loci(result).loc[0, "variant_id"] == lead
    True
    """
    chosen, linkage = LociOptions.take(options), LinkageOptions.take(options)
    refuse_unknown(options, [LociOptions, LinkageOptions])
    store = result_store(result, group=group)
    require_variants(store, "clumping")
    if file is not None:
        check_output(os.fspath(file), force, chosen.genes, *linkage.genotypes)
    scan = read_associations(store, choose_test(store, chosen.test))
    genes, _ = load_genes(chosen.genes, store, scan)
    with open_linkage(store, scan, chosen, linkage.genotypes) as source:
        table = find_loci(store, source, scan, chosen, genes)
    if table.empty:
        logger.info(f"No locus reaches p = {chosen.limits.p1:g}. Raise --clump-p1 to list more.")
    if z_scores:
        table = table.join(lead_z_scores(store, table))
    if file is not None:
        write_tsv(os.fspath(file), table)
    return table.reset_index(drop=True)
