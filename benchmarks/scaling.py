"""What a second worker gives on the paper-size scan, and what a task costs the scheduler.

python -m benchmarks.scaling
"""

import asyncio
import multiprocessing
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks import common
from daskgwas.runtime.clusters.scheduler import OwnScheduler
from daskgwas.runtime.clusters.worker import LOOPBACK
from daskgwas.runtime.driver import Driver
from daskgwas.runtime.stage import Stage

REPEATS = 2
IDLE_WORKERS, EMPTY_TASKS = 50, 3000


def second_worker() -> None:
    """Time the floor after every scan, and keep each best: other load only ever adds time."""
    study = common.null_study()
    scans, floors = {1: [], 2: []}, {1: [], 2: []}
    with tempfile.TemporaryDirectory() as folder:
        # A small scan first, so that no run compiles kernels.
        small = common.null_study(n_variants=4096, n_regions=10)
        common.time_daskgwas("scan", *small.flags, "--out", Path(folder, "warm"))
        for workers in (2, 1) * REPEATS:
            flags = "--workers", workers, "--out", Path(folder, "result"), "--force"
            scans[workers].append(common.time_daskgwas("scan", *study.flags, *flags).wall)
            floors[workers].append(common.floor_seconds(threads=workers))
    gains = []
    for name, seconds in (("Scan", scans), ("Floor", floors)):
        one, two = (", ".join(f"{each:.1f}" for each in seconds[n]) for n in (1, 2))
        gains.append(min(seconds[1]) / min(seconds[2]))
        print(f"{name}: {one} s on one core, {two} s on two: {gains[-1]:.2f}x")
    print(f"The second worker gives {gains[0] / gains[1]:.0%} of the floor's speed-up.")


def _nothing(index: int) -> None:
    pass


def _serve(address: str, keys: Path) -> None:
    import dask
    from distributed import Security, Worker

    certificate, key = str(keys / "cert.pem"), str(keys / "key.pem")
    security = Security(tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key)
    settings = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "silence_logs": 50}

    async def run() -> None:
        workers = [
            await Worker(address, nthreads=1, memory_limit=0, security=security, **settings)
            for _ in range(IDLE_WORKERS)
        ]
        await workers[0].finished()

    quiet = {"worker.profile.enabled": False, "admin.system-monitor.gil.enabled": False}
    with dask.config.set({f"distributed.{name}": value for name, value in quiet.items()}):
        asyncio.run(run())


def task_cost() -> float:
    """Return the CPU seconds that one task costs the driver and its scheduler, over TLS."""
    with (
        tempfile.TemporaryDirectory() as work,
        closing(OwnScheduler({"host": LOOPBACK}, False)) as scheduler,
    ):
        context = multiprocessing.get_context("spawn")
        server = context.Process(target=_serve, args=(scheduler.address, scheduler.keys))
        server.start()
        try:
            while server.is_alive() and len(scheduler.workers()) < IDLE_WORKERS:
                time.sleep(0.2)
            started = time.process_time()
            stage = Stage("empty", Path(work), _nothing, EMPTY_TASKS)
            Driver(lambda: scheduler).follow([stage])
            return (time.process_time() - started) / EMPTY_TASKS
        finally:
            server.kill()
            server.join()


if __name__ == "__main__":
    second_worker()
    print(f"A task costs the driver and scheduler {task_cost() * 1000:.1f} ms of CPU.")
