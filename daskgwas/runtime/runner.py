"""Run the stages of a pipeline wherever the options say."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.clusters.base import Backend
from daskgwas.runtime.clusters.local import local_backend, usable_cores
from daskgwas.runtime.driver import Driver, explained_failures
from daskgwas.runtime.lock import hold_lock
from daskgwas.runtime.progress import recorded_stages
from daskgwas.runtime.signals import exit_on_signals
from daskgwas.runtime.stage import Pipeline
from daskgwas.stores.layout import store_kind
from daskgwas.stores.whole_files import PARTIAL_FILE

if TYPE_CHECKING:
    from daskgwas.runtime.clusters.cluster_file import ClusterFile
    from daskgwas.runtime.clusters.remote import Distributed

logger = logging.getLogger(__name__)


def run_pipeline(
    pipeline: Pipeline,
    options: ClusterOptions,
    work: Path,
    client: Any = None,
    is_small: Callable[[], bool] = lambda: False,
) -> bool:
    """Run every unfinished task. Return False if the work was only submitted or previewed.

    Callers ask `ready_to_run` first, before they write or remove anything. A run that `is_small`
    takes seconds, so it starts no local processes.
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
        with Driver(partial(_open_backend, options, client, work, is_small)) as driver:
            try:
                driver.follow(pipeline())
            except (KeyboardInterrupt, SystemExit):
                logger.info("Stopping. Run the same command again to resume.")
                raise
    return True


@contextmanager
def computing(options: ClusterOptions, client: Any = None) -> Iterator[Callable[..., Any]]:
    """Yield a function like `dask.compute` that runs where the options say. Nothing resumes."""
    if options.job_array or options.dry_run:
        raise InputError("This command takes neither --job-array nor --dry-run. Leave it out.")
    ready_to_run(options, client)
    if client is None and not (options.cluster or options.scheduler):
        import dask.threaded

        with one_blas_thread():
            # Given the scheduler by name, Dask would import distributed, which is slow.
            yield partial(dask.compute, scheduler=dask.threaded.get, num_workers=options.workers)
        return
    with ExitStack() as stack:
        stack.enter_context(exit_on_signals())
        # A client's workers may be threads of this process, which cannot set a limit after it has.
        stack.enter_context(one_blas_thread())
        work = Path.cwd()
        if options.cluster:
            # The nodes must see the keys and write their logs.
            work = Path(stack.enter_context(TemporaryDirectory(None, ".daskgwas-", work, True)))
        yield stack.enter_context(closing(_remote(options, client, work))).compute


def ready_to_run(options: ClusterOptions, client: Any = None) -> bool:
    """Check where the work is to run. Under --dry-run, print the job scripts and return False."""
    if client is not None:
        if options.workers or options.cluster or options.scheduler:
            raise InputError("Give only one of client=, workers=, cluster= and scheduler=.")
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise InputError(f"client= takes a dask.distributed.Client, not {client!r}.")
    if client is not None or options.scheduler is not None:
        from daskgwas.runtime.clusters.remote import require_usable

        require_usable(client, options.scheduler)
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
        for name in filter(PARTIAL_FILE.fullmatch, names):
            Path(folder, name).unlink(missing_ok=True)


def _cluster_file(options: ClusterOptions) -> "ClusterFile | None":
    if options.cluster is None:
        return None
    from daskgwas.runtime.clusters.cluster_file import read_cluster_file

    return read_cluster_file(options.cluster)


def _open_backend(
    options: ClusterOptions, client: Any, work: Path, is_small: Callable[[], bool]
) -> Backend:
    if client is not None or options.cluster or options.scheduler:
        return _remote(options, client, work)
    return local_backend(options.workers or usable_cores(), is_small)


def _remote(options: ClusterOptions, client: Any, work: Path) -> "Distributed":
    from daskgwas.runtime.clusters.batch import BatchCluster
    from daskgwas.runtime.clusters.remote import UsersCluster

    cluster = _cluster_file(options)
    return BatchCluster(cluster, work) if cluster else UsersCluster(client, options.scheduler)
