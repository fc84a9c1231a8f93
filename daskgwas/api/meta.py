"""Combine the score stores of several sites."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import NOT_FOR_META, MetaOptions, refuse_options
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines.meta.plan import plan_meta
from daskgwas.pipelines.result_run import run_plan

if TYPE_CHECKING:
    import xarray as xr

Stores = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def meta(
    stores: Stores,
    out: str | Path | None = None,
    *,
    client: Any = None,
    force: bool = False,
    **options: Any,
) -> "xr.Dataset | None":
    """Combine the score stores of one or more sites into a result.

    Running the same call again resumes an interrupted run, or reopens a finished one.

    Parameters
    ----------
    stores
        What each site wrote with ``export(result, store, format="scores")``.
    out
        The result store. Without it, the result lasts until Python exits.
    client
        A Dask client to run on. By default it uses this machine's cores.
    force
        Replace the result at `out`.
    **options
        Any option of `daskgwas meta`, with underscores: `test`, `min_sites`, `same_strand`...

    Returns
    -------
    xarray.Dataset
        The result, as `open_result` gives it, with a row for every variant of any store. None with
        `dry_run` or `job_array`.

    Examples
    --------
    >>> daskgwas.export(result, "site.zarr", format="scores")
    >>> daskgwas.meta(["site.zarr"], test="minp")["minp_p"].dims
    ('variants',)
    """
    from daskgwas.api.open_result import open_result, result_path

    path = result_path(out)
    return open_result(path) if run_meta(stores, path, client, force, **options) else None


def run_meta(stores: Stores, out: Path, client: Any, force: bool, **keywords: Any) -> bool:
    """Run a meta-analysis without opening its result, and say whether it is complete."""
    refuse_options(keywords, NOT_FOR_META, "meta")
    methods, alignment = MethodOptions.take(keywords), MetaOptions.take(keywords)
    cluster = ClusterOptions.take(keywords)
    refuse_unknown(keywords, [MethodOptions, MetaOptions, ClusterOptions])
    given = [stores] if isinstance(stores, str | os.PathLike) else stores
    if not len(given) or not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("Give the paths of score stores, as export --format scores writes them.")
    plan = plan_meta([Path(path) for path in given], methods, alignment, cluster.chunk_size, out)
    return run_plan(plan, out, cluster, client, force)
