"""Run a study's checks with Dask before there is a result, on one cluster for them all."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.clusters.local import usable_cores
from daskgwas.runtime.clusters.worker import THREADS_PER_PROCESS
from daskgwas.runtime.runner import computing
from daskgwas.study.errands import Errands, Returned


class DaskErrands(Errands, ExitStack):
    """Opens the cluster when there is first a task for it, and closes it on leaving."""

    def __init__(self, cluster: ClusterOptions, client: Any, may_submit: bool) -> None:
        super().__init__()
        self._cluster, self._client = cluster, client
        # Job arrays and previews have no workers yet.
        submits = cluster.cluster and may_submit and not (cluster.job_array or cluster.dry_run)
        self._is_remote = bool(client is not None or cluster.scheduler or submits)

    def run_all(self, name: str, tasks: Sequence[Callable[[], Returned]]) -> list[Returned]:
        from dask.delayed import delayed

        graphs = [delayed(_run)(task, dask_key_name=f"{name}-{uuid.uuid4()}") for task in tasks]
        if self._is_remote:
            return list(self._remote(*graphs))
        # Each holds many traits, and this may be a login node.
        threads = min(self._cluster.workers or usable_cores(), THREADS_PER_PROCESS)
        with computing(ClusterOptions(workers=threads)) as compute:
            return list(compute(*graphs))

    def compute(self, graph: Any, is_small: bool) -> Any:
        if self._is_remote and not is_small:
            return self._remote(graph)[0]
        with computing(ClusterOptions(workers=self._cluster.workers)) as compute:
            return compute(graph)[0]

    @cached_property
    def _remote(self) -> Callable[..., Any]:
        return self.enter_context(computing(self._cluster, self._client))


def _run(task: Callable[[], Returned]) -> Returned:
    with one_blas_thread():
        return task()
