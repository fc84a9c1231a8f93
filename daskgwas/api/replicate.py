"""Test a result's leads in a second cohort."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.exports.output import STANDARD_OUTPUT, check_output
from daskgwas.io.exports.tsv import write_tsv
from daskgwas.io.genotypes.chromosomes import HUMAN
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import NOT_FOR_REPLICATION, ReplicationOptions, refuse_options
from daskgwas.options.results import LociOptions
from daskgwas.options.study import STUDY_GROUPS, StudyOptions
from daskgwas.pipelines.meta.replication import replicate_leads, scan_second_cohort
from daskgwas.pipelines.planning.preparation import prepare_study
from daskgwas.reporting.columns import choose_test, require_variants
from daskgwas.reporting.opening import result_store
from daskgwas.reporting.replication import choose_leads, draw_replication, replication_table

logger = logging.getLogger(__name__)


def replicate(
    discovery: Any,
    genotypes: Any,
    traits: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    group: str | None = None,
    force: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Test a result's leads in a second cohort, each along the direction that the result found.

    Parameters
    ----------
    discovery
        The path of a scan or a meta-analysis, or its dataset.
    genotypes, traits
        Those of the second cohort, as `scan` takes them.
    out
        Also write the table here, as TSV, and beside it the figure of the effects in both
        cohorts, as PNG and PDF. "-" is standard output, with no figure.
    client
        A Dask client to read the second cohort on.
    group
        Use the outcome of this group of the scan's `trait_groups`.
    force
        Overwrite those files.
    variants : path or sequence of str
        Test these. By default the leads of ``loci(discovery, merge=True)``.
    alpha : float
        The level, before Bonferroni's correction for the number tested. By default 0.05.
    same_strand : bool
        Take A/T and C/G variants as they are written.
    **options
        The options of `scan` for people, covariates, relatives and variant filters, and those of
        `loci`. `test` chooses among the discovery's tests.

    Returns
    -------
    pandas.DataFrame
        A row for each variant, with its `status`, `replication_p` and `replicated`.

    Examples
    --------
    The discovery's own people stand in for a second cohort here, which draws a warning.

    >>> daskgwas.replicate(result, **study, variants=[lead])["replicated"].tolist()
    [True]
    """
    refuse_options(options, NOT_FOR_REPLICATION, "replicate")
    chosen, clumping = ReplicationOptions.take(options), LociOptions.take(options)
    store = result_store(discovery, group=group)
    require_variants(store, "replicate")
    test, scale = choose_test(store, clumping.test), store.attrs["options"]["scale"]
    if options.get("scale") not in (None, scale):
        raise InputError(f"The discovery has another scaling, --scale {scale}. Leave --scale out.")
    if store.chr_set != HUMAN and options.get("chr_set") is None:
        options["chr_set"] = store.chr_set
    # The second cohort's own joint test is not read, so it takes the fewest draws.
    options |= {"genotypes": genotypes, "traits": traits, "scale": scale}
    options |= {"min_draws": 100, "max_draws": 100, "refine": 0}
    cohort, cluster = StudyOptions.take(options), ClusterOptions.take(options)
    refuse_unknown(options, [*STUDY_GROUPS, ClusterOptions, ReplicationOptions, LociOptions])
    figure = _check_outputs(out, force, [*cohort.describe().values(), *chosen.variants])

    clumping = replace(clumping, test=test, merge=True)
    leads = choose_leads(store, chosen.variants, clumping, cohort.variants.genotypes)
    rows = leads.loc[leads["status"] == "ok", "row"].to_numpy(np.int64)
    study = prepare_study(cohort, cluster, client)
    study.chosen.review(study.shape)
    # A cluster's nodes must see the folder.
    shared = Path.cwd() if client is not None or cluster.cluster or cluster.scheduler else None
    with TemporaryDirectory(prefix=".daskgwas-", dir=shared) as folder:
        second = scan_second_cohort(store, rows, study, Path(folder, "second"), cluster, client)
        found = replicate_leads(store, test, rows, second, chosen)
    table = replication_table(store, test, leads, found)
    n_tested, n_passed = int(table["replicated"].count()), int(table["replicated"].sum())
    logger.info(
        f"Tested {n_tested:,} of {len(table):,} variants in {len(study.cohort.design):,} people. "
        f"Replicated at p ≤ {chosen.alpha / max(1, n_tested):.2g}: {n_passed:,}."
    )
    if out is not None:
        write_tsv(os.fspath(out), table)
    if figure:
        draw_replication(table, found, figure)
    return table


def _check_outputs(
    out: str | os.PathLike[str] | None, force: bool, options: list[Any]
) -> Path | None:
    """Return the figure's path without its ending. A table that is no file has no figure."""
    if out is None or (table := os.fspath(out)) == STANDARD_OUTPUT or table.startswith("/dev/"):
        return None
    figure = Path(table.removesuffix(".gz")).with_suffix("")
    inputs = [each for value in options for each in (value if isinstance(value, list) else [value])]
    for file in (table, f"{figure}.png", f"{figure}.pdf"):
        check_output(file, force, *inputs)
    return figure
