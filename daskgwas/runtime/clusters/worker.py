"""How a worker process is set up. Dask loads this module into each, by `--preload`."""

import os
import threading
import time
from pathlib import Path
from typing import Any

from daskgwas.runtime.allocator import reuse_freed_memory

LOOPBACK = "127.0.0.1"
# Past a few threads, the Python between the kernels queues for the GIL.
THREADS_PER_PROCESS = 4

ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Tasks keep nothing that Dask could spill, so a paused worker would never go on.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


def worker_arguments(keys: Path | None) -> list[str]:
    """Return the arguments of `dask worker` that every worker of ours takes."""
    arguments = ["--preload", __name__, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if keys is not None:
        certificate, key = str(keys / "cert.pem"), str(keys / "key.pem")
        arguments += ["--protocol", "tls", "--tls-ca-file", certificate]
        arguments += ["--tls-cert", certificate, "--tls-key", key]
    return arguments


def dask_setup(worker: Any) -> None:
    reuse_freed_memory()
    threading.Thread(target=_end_tasks_with, args=(worker,), daemon=True).start()


def _end_tasks_with(worker: Any) -> None:
    # Dask would wait for running tasks, which could write into a store that another run now owns.
    while worker.status.name not in ("closing", "closed") or not worker.active_threads:
        time.sleep(0.2)
    os._exit(1)
