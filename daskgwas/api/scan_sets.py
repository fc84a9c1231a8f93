"""Test genes, regions or listed sets of variants."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daskgwas.methods.sets.outcomes import SetRows
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.sets import SetMethodOptions, SetOptions
from daskgwas.options.study import STUDY_GROUPS
from daskgwas.pipelines.planning.memory import review_memory, set_memory
from daskgwas.pipelines.result_run import Plan, run_plan
from daskgwas.pipelines.sets.pipeline import set_stages
from daskgwas.pipelines.sets.preparation import SetScanOptions, prepare_sets
from daskgwas.study.genotypes.sets import fingerprint

if TYPE_CHECKING:
    import xarray as xr


def scan_sets(
    genotypes: Any,
    traits: Any,
    out: str | Path | None = None,
    *,
    client: Any = None,
    force: bool = False,
    **options: Any,
) -> "xr.Dataset | None":
    """Test sets of variants against one trait at a time, or against all the traits at once.

    Running the same call again resumes an interrupted scan, or reopens a finished one.

    Parameters
    ----------
    genotypes, traits, out, client, force
        As for `scan`.
    **options
        Any option of `daskgwas scan-sets`, with underscores. One of three defines the sets:
        `genes` (a path or a DataFrame of ranges), `sets` (a path, a DataFrame, or a mapping from
        each set's name to its variants' IDs) and `window` (base pairs).

    Returns
    -------
    xarray.Dataset
        The result, as `open_result` gives it. None with `dry_run` or `job_array`.

    Examples
    --------
    >>> sets = {"hit": [lead], "other": ["snp1", "snp2"]}
    >>> scan = daskgwas.scan_sets(**study, sets=sets, test="ssu", trait_columns="default_1--*")
    >>> scan["set_id"].values.tolist()  # a row for each set and trait
    ['hit', 'hit', 'other', 'other']
    """
    from daskgwas.api.open_result import open_result, result_path

    path = result_path(out)
    finished = run_scan_sets(path, client, force, genotypes=genotypes, traits=traits, **options)
    return open_result(path) if finished else None


def run_scan_sets(out: Path, client: Any, force: bool, **keywords: Any) -> bool:
    """Run a scan of sets without opening its result, and say whether it is complete."""
    options, cluster = SetScanOptions.take(keywords), ClusterOptions.take(keywords)
    refuse_unknown(keywords, [*STUDY_GROUPS, SetOptions, SetMethodOptions, ClusterOptions])
    study, definition = prepare_sets(options, cluster, client, None if force else out)
    rows = SetRows.of(options.methods, list(study.cohort.trait_table["name"]))
    review_memory(study, set_memory(study, rows, cluster), cluster, client)
    plan = Plan(
        study,
        study.genotypes.filter.for_sets(options.study.variants),
        partial(set_stages, definition, options.methods, cluster.chunk_size),
        options.study.describe() | options.sets.describe(),
        {"the sets": fingerprint(definition)},
    )
    return run_plan(plan, out, cluster, client, force)
