"""Import genotype files as a genotype store."""

import logging
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, suggestion
from daskgwas.findings import Findings
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohort import CohortOptions
from daskgwas.options.variants import SUBSET_OPTIONS, VariantOptions
from daskgwas.pipelines.imports.genotype_import import (
    ImportPlan,
    describe_counts,
    report_size,
    start_or_resume,
)
from daskgwas.pipelines.imports.genotype_input import GenotypeInput, open_genotypes
from daskgwas.runtime.resuming import claimed_store
from daskgwas.runtime.runner import ready_to_run, run_pipeline
from daskgwas.runtime.stage import Stage
from daskgwas.stores.layout import store_attributes, store_kind
from daskgwas.study.genotypes.genotype_subset import choose_people
from daskgwas.study.wording import counted, people

logger = logging.getLogger(__name__)

_SMALL_GENOTYPES = 10**8


def import_genotypes(
    genotypes: Any,
    *,
    out: str | os.PathLike[str],
    force: bool = False,
    client: Any = None,
    **options: Any,
) -> Path:
    """Copy genotypes into a store, which any number of scans can then read.

    No variant is left out unless a filter is given. Calling it again resumes an interrupted
    import, and does nothing after a finished one.

    Parameters
    ----------
    genotypes
        PLINK 1, PLINK 2, BGEN, VCF, BCF or VCF Zarr, or another store: a path, a glob or a list.
        Or a DataFrame or an array of allele counts, (samples, variants), NaN where missing.
    out
        The store to write.
    force
        Replace a genotype store at `out`.
    client
        A `dask.distributed.Client` to run on.
    **options
        The flags of ``daskgwas import-genotypes``, with underscores.

    Returns
    -------
    Path
        The store, to be passed to `scan` as `genotypes`.

    Examples
    --------
    >>> print(daskgwas.import_genotypes(study["genotypes"], out="chr22.zarr", region="22"))
    chr22.zarr
    """
    variants, subset, cluster = _take_options(options | {"genotypes": genotypes})
    store = Path(out)
    if not ready_to_run(cluster, client):
        return store
    source = open_genotypes(replace(variants, no_qc=True))
    findings = Findings(list(source.findings))
    rows = choose_people(subset, source.samples, findings)
    for finding in findings:
        finding.log()
    drop = bool(source.filter.thresholds or source.filter.selection)
    plan = source.plan(rows, source.filter, drop)

    if force and store_kind(store) == "genotypes":
        source.check_whole()
    inputs = [[file.name for file in source.files], *(vars(variants) | vars(subset)).values()]
    with claimed_store(
        store, "genotypes", partial(_can_resume, store, source, plan), force, inputs
    ):
        if store_attributes(store).get("complete"):
            logger.info(f"{store} already holds this import.")
        elif _run(source, plan, rows, store.absolute(), cluster, client):
            logger.info(_summary(store))
    return store


def _take_options(keywords: dict[str, Any]) -> tuple[VariantOptions, CohortOptions, ClusterOptions]:
    variants, cluster = VariantOptions.take(keywords), ClusterOptions.take(keywords)
    for name in keywords.keys() - SUBSET_OPTIONS:
        known = [*SUBSET_OPTIONS, *vars(variants), *vars(cluster)]
        raise InputError(f"There is no option {name!r}.{suggestion(name, known)}")
    return variants, CohortOptions(**keywords), cluster


def _can_resume(
    store: Path, source: GenotypeInput, plan: ImportPlan, stored: dict[str, Any]
) -> bool:
    if not plan.made(stored):
        raise InputError(
            f"{store} already exists, made from other genotypes, people or filters. "
            "Choose another --out, or pass --force to replace it."
        )
    source.refuse_edits_since(store)
    return True


def _run(
    source: GenotypeInput,
    plan: ImportPlan,
    rows: Integers,
    store: Path,
    cluster: ClusterOptions,
    client: Any,
) -> bool:
    n_variants = source.estimated_variants()
    if n_variants and "fingerprint" not in store_attributes(store):
        report_size(source.estimated_store(len(rows), n_variants), store, at_most=plan.drop)
    start_or_resume(plan, store, store / "work")
    pipeline = partial(_pipeline, source, plan, rows, store)
    small = n_variants is not None and len(rows) * n_variants <= _SMALL_GENOTYPES
    finished = run_pipeline(pipeline, cluster, store / "work", client, lambda: small)
    if finished:
        shutil.rmtree(store / "work", ignore_errors=True)
    return finished


def _pipeline(
    source: GenotypeInput, plan: ImportPlan, rows: Integers, store: Path
) -> Iterator[Stage]:
    yield from source.copy_stages(plan, rows, store, store / "work")
    shutil.rmtree(store / "work" / "done", ignore_errors=True)


def _summary(store: Path) -> str:
    attributes = store_attributes(store)
    left_out = attributes["variants_left_out"]
    return (
        f"Wrote {store}: {attributes['coding']} of {counted(attributes['n_variants'], 'variant')} "
        f"in {people(attributes['n_samples'])}."
    ) + (f" Variants left out: {describe_counts(left_out)}." if left_out else "")
