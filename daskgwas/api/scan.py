"""Test every variant against all the traits at once."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daskgwas.methods.chosen import ChosenTests
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.study import STUDY_GROUPS, StudyOptions
from daskgwas.options.trait_groups import TraitGroupOptions
from daskgwas.pipelines.planning.cost import review_cost
from daskgwas.pipelines.planning.preparation import prepare_study
from daskgwas.pipelines.planning.trait_groups import (
    groups_identity,
    review_trait_groups,
    with_trait_groups,
)
from daskgwas.pipelines.result_run import Plan, run_plan
from daskgwas.pipelines.scan.pipeline import scan_stages

if TYPE_CHECKING:
    import xarray as xr


def scan(
    genotypes: Any,
    traits: Any,
    out: str | Path | None = None,
    *,
    client: Any = None,
    force: bool = False,
    **options: Any,
) -> "xr.Dataset | None":
    """Test every variant for association with a set of traits, taken together.

    Running the same call again resumes an interrupted scan, or reopens a finished one.

    Parameters
    ----------
    genotypes
        Paths of stores or raw files, or a (samples, variants) DataFrame or array of dosages.
    traits
        Paths of stores or tables, or a (samples, traits) DataFrame or array.
    out
        The result store. Without it, the result lasts until Python exits.
    client
        A Dask client to run on. By default the scan uses this machine's cores.
    force
        Replace the result at `out`.
    **options
        Any option of `daskgwas scan`, with underscores: `covariates`, `test`, `min_maf`...

    Returns
    -------
    xarray.Dataset
        The result, as `open_result` gives it. None with `dry_run` or `job_array`.

    Examples
    --------
    >>> scan = daskgwas.scan(**study, test="minp", region="22")
    >>> scan["minp_p"].dims
    ('variants',)
    """
    from daskgwas.api.open_result import open_result, result_path

    path = result_path(out)
    finished = run_scan(path, client, force, genotypes=genotypes, traits=traits, **options)
    return open_result(path) if finished else None


def run_scan(out: Path, client: Any, force: bool, **keywords: Any) -> bool:
    """Run a scan without opening its result, and say whether it is complete."""
    options, cluster = StudyOptions.take(keywords), ClusterOptions.take(keywords)
    groups = TraitGroupOptions.take(keywords)
    refuse_unknown(keywords, [*STUDY_GROUPS, TraitGroupOptions, ClusterOptions])
    ChosenTests(options.methods).require_known()
    study = with_trait_groups(
        prepare_study(options, cluster, client, None if force else out), groups
    )
    for warning in study.chosen.review(study.shape):
        study.findings.warn("tests", warning)
    review_trait_groups(study)
    review_cost(study, cluster, client)
    stages = partial(scan_stages, cluster.chunk_size)
    described = options.describe() | groups.describe()
    plan = Plan(study, study.genotypes.filter, stages, described, groups_identity(study))
    return run_plan(plan, out, cluster, client, force)
