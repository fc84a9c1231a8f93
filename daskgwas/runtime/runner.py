"""Run the stages of a pipeline wherever the options say."""

import logging
import os
import re
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.clusters.base import Pool
from daskgwas.runtime.clusters.local import LocalPool, usable_cores
from daskgwas.runtime.driver import Driver, explained_failures
from daskgwas.runtime.lock import hold_lock
from daskgwas.runtime.progress import StageProgress, record_stage, recorded_stages
from daskgwas.runtime.signals import exit_on_signals
from daskgwas.runtime.stage import Pipeline
from daskgwas.stores.layout import store_kind

if TYPE_CHECKING:
    from daskgwas.runtime.clusters.cluster_file import ClusterFile

logger = logging.getLogger(__name__)

_PARTIAL_FILE = re.compile(r".*\.[0-9a-f]{32}\.partial")


def run_pipeline(
    pipeline: Pipeline, options: ClusterOptions, work: Path, client: Any = None
) -> bool:
    """Run every unfinished task. Return False if the work was only submitted or previewed.

    Callers ask `ready_to_run` first, before they write or remove anything.
    """
    if options.dry_run:
        return ready_to_run(options, client)
    cluster = _cluster_file(options)
    work = Path(work).resolve()
    store = work.parent if store_kind(work.parent) else work
    with ExitStack() as stack:
        stack.enter_context(explained_failures(store))
        stack.enter_context(exit_on_signals())
        stack.enter_context(one_blas_thread())
        if store != work:
            stack.enter_context(hold_lock(store))
        if recorded_stages(work):
            remove_partial_files(store)
        if cluster is not None and options.job_array:
            from daskgwas.runtime.job_arrays.submission import submit_job_arrays

            return not submit_job_arrays(pipeline, cluster, work, store)
        stages: list[StageProgress] = []
        with closing(_open_pool(options, cluster, client, work, stages)) as pool:
            driver = Driver(pool, stages)
            try:
                for stage in pipeline():
                    record_stage(stage)
                    driver.run(stage, stage.pending())
            except (KeyboardInterrupt, SystemExit):
                logger.info("Stopping. Run the same command again to resume.")
                raise
    return True


def ready_to_run(options: ClusterOptions, client: Any = None) -> bool:
    """Check where the work is to run. Under --dry-run, print the job scripts and return False."""
    if client is not None:
        if options.workers or options.cluster or options.scheduler:
            raise InputError("Give only one of client=, workers=, cluster= and scheduler=.")
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise InputError(f"client= takes a dask.distributed.Client, not {client!r}.")
    if client is not None or options.scheduler is not None:
        from daskgwas.runtime.clusters.remote import check_cluster

        check_cluster(client, options.scheduler)
    if (cluster := _cluster_file(options)) is None:
        return True
    from daskgwas.runtime.clusters import queues, scripts
    from daskgwas.runtime.job_arrays import submission as job_array

    script = job_array.preview(cluster) if options.job_array else scripts.preview(cluster)
    if options.dry_run:
        print(script.rstrip())
        return False
    queues.BATCH_SYSTEMS[cluster.scheduler].check_available(cluster.path)
    return True


def remove_partial_files(store: Path) -> None:
    """Remove what writers left half done when they were killed."""
    for folder, _, names in os.walk(store):
        for name in filter(_PARTIAL_FILE.fullmatch, names):
            Path(folder, name).unlink(missing_ok=True)


def _cluster_file(options: ClusterOptions) -> "ClusterFile | None":
    if options.cluster is None:
        return None
    from daskgwas.runtime.clusters.cluster_file import read_cluster_file

    return read_cluster_file(options.cluster)


def _open_pool(
    options: ClusterOptions,
    cluster: "ClusterFile | None",
    client: Any,
    work: Path,
    stages: list[StageProgress],
) -> Pool:
    if cluster is not None:
        from daskgwas.runtime.clusters.batch import BatchPool

        return BatchPool(cluster, work, stages)
    if client is not None or options.scheduler is not None:
        from daskgwas.runtime.clusters.remote import ClientPool

        return ClientPool(client, options.scheduler)
    return LocalPool(options.workers or usable_cores(), stages)
