"""A small pipeline whose tasks record that they ran, and can be told to wait or fail."""

import os
import subprocess
import sys
import time
import uuid
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import psutil
from threadpoolctl import threadpool_info

from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.runner import run_pipeline
from daskgwas.runtime.stage import Stage
from daskgwas.stores import layout

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Toy:
    """Squares numbers, then adds them up. Tasks from `wait_from` on wait for `open_gate`."""

    folder: Path
    n_tasks: int = 6
    wait_from: int | None = None
    error: BaseException | None = None

    @property
    def store(self):
        return self.folder / "out.zarr"

    @property
    def work(self):
        return self.store / "work"

    @property
    def squares(self):
        return Stage("square", self.work, self.square, self.n_tasks, later_work=1.0)

    def __call__(self):
        yield (squares := self.squares)
        total = sum(summary["square"] for summary in squares.summaries())
        yield Stage("add-1", self.work, lambda index: {"total": total}, 1)
        group = layout.open_store(self.store, "result", "r+", unfinished=True)
        layout.mark_complete(group, total=total)

    def square(self, index):
        if self.wait_from is not None and index >= self.wait_from:
            (self.folder / f"waiting-{os.getpid()}").touch()
            wait_until((self.folder / "gate").exists)
        if self.error is not None and index == self.n_tasks - 1:
            raise self.error
        (self.folder / f"ran-{index}-{uuid.uuid4().hex}").touch()
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {"square": index**2, "pid": os.getpid(), "blas": max(blas)}

    def run(self, client=None, **options):
        if not self.store.exists():
            layout.create_store(self.store, "result")
        return run_pipeline(self, ClusterOptions(**options), self.work, client)

    def spawn(self, **options):
        """Run as a script with no __main__ guard."""
        script = self.folder / "script.py"
        script.write_text(
            "import logging, signal\n"
            "from pathlib import PosixPath\n"
            "from tests.runtime.toy import Toy\n"
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            "logging.basicConfig()\n"
            "logging.getLogger('daskgwas').setLevel('INFO')\n"
            f"{self!r}.run(**{options!r})\n"
        )
        with (self.folder / "log").open("w") as log:
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            return subprocess.Popen([sys.executable, script], stderr=log, env=environment)

    def open_gate(self):
        (self.folder / "gate").touch()

    def waiting_processes(self):
        return {int(path.name.split("-")[1]) for path in self.folder.glob("waiting-*")}

    def runs(self):
        return Counter(int(path.name.split("-")[1]) for path in self.folder.glob("ran-*"))

    def log(self):
        return (self.folder / "log").read_text()

    def is_right(self):
        total = layout.store_attributes(self.store).get("total")
        return total == sum(index**2 for index in range(self.n_tasks))


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def listening(pids):
    return [
        connection.laddr
        for pid in pids
        for connection in psutil.Process(pid).net_connections("inet")
        if connection.status == psutil.CONN_LISTEN
    ]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
