"""A real scan in eight chunks, run in process or as a command whose tasks can be held back."""

import os
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import daskgwas
from daskgwas.options.base import flag_name
from daskgwas.stores.result import ResultStore
from tests.runtime.toy import ROOT, wait_until

GATE = "tests.runtime.gate"
N_CHUNKS = 8
OPTIONS = {"chunk_size": 1024, "max_draws": 20_000}


@dataclass(frozen=True)
class Scan:
    inputs: dict
    folder: Path
    expected: pd.DataFrame | None = None

    @property
    def out(self):
        return self.folder / "it's 100%j $HOME.zarr"

    @property
    def environment(self):
        return {"GATE": str(self.folder), "PYTHONPATH": str(ROOT)}

    def run(self, **options):
        return daskgwas.scan(**self.inputs, out=self.out, **(OPTIONS | options))

    def command(self, **options):
        settings = self.inputs | OPTIONS | options | {"out": self.out}
        flags = [f"{flag_name(name)}={value}" for name, value in settings.items()]
        return [sys.executable, "-m", GATE, "scan", *flags]

    def spawn(self, **options):
        with (self.folder / "stderr").open("w") as log:
            environment = os.environ | self.environment
            return subprocess.Popen(self.command(**options), stderr=log, env=environment)

    def stderr(self):
        return (self.folder / "stderr").read_text()

    def allow(self, n_chunks=100):
        (self.folder / "limit").write_text(str(n_chunks))

    def wait_for_scores(self, n_chunks):
        markers = self.out / "work" / "done" / "score"
        wait_until(lambda: len(list(markers.glob("*.json"))) >= n_chunks)

    def waiting_processes(self):
        return {int(path.name.split("-")[1]) for path in self.folder.glob("waiting-*")}

    def score_log(self):
        lines = (self.folder / "log").read_text().splitlines()
        return [(int(i), job) for name, i, job in map(str.split, lines) if name == "score"]

    def assert_each_chunk_was_scored_once(self):
        assert Counter(chunk for chunk, _ in self.score_log()) == Counter(range(N_CHUNKS))

    def rows(self):
        return ResultStore(self.out).read()

    def assert_matches_the_local_scan(self):
        pd.testing.assert_frame_equal(self.rows(), self.expected, check_exact=True)
