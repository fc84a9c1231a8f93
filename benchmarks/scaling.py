"""What a second worker gives on the paper-size scan, and a projection to 1,000 workers.

python -m benchmarks.scaling [--projection-only]
"""

import asyncio
import math
import multiprocessing
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks import common
from daskgwas.pipelines.scan.blocks import chunk_size
from daskgwas.runtime.clusters.scheduler import OwnScheduler
from daskgwas.runtime.clusters.worker import LOOPBACK
from daskgwas.runtime.driver import Driver
from daskgwas.runtime.stage import Stage

BIOBANK_SAMPLES, BIOBANK_VARIANTS = 40_000, 10_000_000
PROJECTED_WORKERS = 1000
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


def project(floor_on_one: float) -> None:
    cost = task_cost()
    chunk = chunk_size(BIOBANK_VARIANTS, BIOBANK_SAMPLES, common.PAPER_TRAITS)
    n_tasks = math.ceil(BIOBANK_VARIANTS / chunk)
    # No task is quicker than its matrix product, and quick tasks are the worst case.
    task = floor_on_one * chunk * BIOBANK_SAMPLES / (common.PAPER_VARIANTS * common.PAPER_SAMPLES)
    # The scheduler starts the workers one by one, and the last turn may not fill them all.
    turns = math.ceil(n_tasks / PROJECTED_WORKERS)
    span = max(PROJECTED_WORKERS * cost + turns * (task + cost), n_tasks * cost + task)
    print(f"A task costs the driver and scheduler {cost * 1000:.1f} ms of CPU.")
    print(
        f"Score stage of {BIOBANK_SAMPLES:,} people x {BIOBANK_VARIANTS:,} variants x "
        f"{common.PAPER_TRAITS:,} traits: {n_tasks:,} tasks of at least {task:.1f} s."
    )
    print(
        f"PROJECTION for {PROJECTED_WORKERS:,} one-core workers: "
        f"{n_tasks * task / (PROJECTED_WORKERS * span):.0%} efficient, "
        f"with the scheduler {n_tasks * cost / span:.0%} busy."
    )


if __name__ == "__main__":
    if "--projection-only" not in sys.argv:
        second_worker()
    project(common.floor_seconds(threads=1))
