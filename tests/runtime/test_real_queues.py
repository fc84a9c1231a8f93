"""Habits of real batch systems, played by mock commands to the real supervisor."""

import os

import pytest
import yaml

from daskgwas import RunError
from daskgwas.runtime.clusters.batch import WorkerJobs
from daskgwas.runtime.clusters.cluster_file import read_cluster_file
from daskgwas.runtime.clusters.job_record import read_job_record
from daskgwas.runtime.clusters.queues import BATCH_SYSTEMS
from daskgwas.runtime.clusters.supervisor import Supervisor
from tests.runtime.toy import Toy

REPLIES = {
    "slurm": "Submitted batch job 42",
    "pbs": "42.head",
    "sge": 'Your job 42 ("daskgwas") has been submitted',
    "lsf": "Job <42> is submitted",
    "htcondor": "1 job(s) submitted to cluster 42.",
}


class Site:
    """Each command logs its arguments, and prints what `answer` last gave it."""

    def __init__(self, folder, scheduler, reply=None, **settings):
        self.folder, self.system, self.now = folder, BATCH_SYSTEMS[scheduler], 0
        self.lister = self.system.list_command.split()[0]
        for name in self.system.submit_command, self.system.cancel_command, self.lister, "scontrol":
            (folder / name).write_text('#!/bin/sh\necho "$*" >> "$0.log"\ncat "$0.out"\n')
            (folder / name).chmod(0o755)
            self.answer(name, "")
        self.answer(self.system.submit_command, reply or REPLIES[scheduler])
        usual = {"scheduler": scheduler, "jobs": 1, "cores": 1, "memory": "1GB"}
        usual |= {"disk": "1GB"} if scheduler == "htcondor" else {"walltime": "1:00"}
        self.file = folder / "cluster.yaml"
        self.file.write_text(yaml.safe_dump(usual | settings))
        cluster = read_cluster_file(str(self.file))
        self.jobs = WorkerJobs(cluster, folder, "tcp://127.0.0.1:1", None)
        self.supervisor = Supervisor(cluster, self.jobs, lambda: self.now)

    def answer(self, command, text):
        (self.folder / f"{command}.out").write_text(text + "\n")

    def calls(self, command):
        log = self.folder / f"{command}.log"
        return log.read_text().splitlines() if log.exists() else []

    def show(self, listing, seconds):
        self.answer(self.lister, listing)
        for _ in range(seconds):
            self.now += 1
            self.supervisor.step({}, 10, 0)

    @property
    def n_submitted(self):
        return len(self.calls(self.system.submit_command))


@pytest.fixture(autouse=True)
def mock_commands(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")


def pbs(state):
    return f"42.head ann workq daskgwas -- 1 1 1gb 01:00 {state} --"


@pytest.mark.parametrize(("reason", "seconds"), [("InvalidAccount", 600), ("BadConstraints", 40)])
def test_a_passing_reason_is_waited_out(tmp_path, reason, seconds):
    site = Site(tmp_path, "slurm")
    site.show(f"42 PENDING {reason} |daskgwas", seconds)
    site.show("42 PENDING Priority |daskgwas", 100)
    assert site.n_submitted == 1 and not site.calls("scancel")


def test_a_stale_listing_loses_no_job(tmp_path):
    site = Site(tmp_path, "pbs")
    site.show("", 40)
    site.show(pbs("Q"), 100)
    assert site.n_submitted == 1 and not site.calls("qdel")


@pytest.mark.parametrize(
    ("scheduler", "listing"),
    [
        *(("lsf", f"42 {state} daskgwas") for state in ("UNKWN", "ZOMBI", "SSUSP", "USUSP")),
        *(("slurm", f"42 {state} None |daskgwas") for state in ("SUSPENDED", "STOPPED")),
        ("pbs", pbs("S")),
        ("sge", "42 0.5 daskgwas ann S 01/02/2025 10:00:00 all.q@node1 1"),
        ("htcondor", "42 7 daskgwas.1 undefined"),
    ],
)
def test_a_job_that_stays_suspended_or_lost_is_replaced(tmp_path, scheduler, listing):
    site = Site(tmp_path, scheduler)
    site.show(listing, 200)
    assert site.n_submitted == 1
    site.show(listing, 100)
    assert site.n_submitted == 2 and site.calls(site.system.cancel_command) == ["42"]


@pytest.mark.parametrize(
    ("scheduler", "settings", "listing", "asked", "cancelled"),
    [
        (
            "slurm",
            {"reply": "Submitted batch job 42 on cluster far"},
            "CLUSTER: far\n42 PENDING Priority |daskgwas",
            "--clusters=far",
            "--clusters=far 42",
        ),
        ("pbs", {"queue": "workq@far"}, pbs("Q"), " @far", "42.head@far"),
        (
            "htcondor",
            {"submit_command_extra": ["-name", "far"]},
            "42 1 daskgwas.1 undefined",
            "-name far",
            "-name far 42",
        ),
    ],
)
def test_jobs_are_watched_and_cancelled_on_the_server_that_took_them(
    tmp_path, scheduler, settings, listing, asked, cancelled
):
    site = Site(tmp_path, scheduler, **settings)
    site.show(listing, 100)
    assert site.n_submitted == len(read_job_record(tmp_path).in_queue()) == 1
    site.answer(site.lister, "")
    site.jobs.close()
    assert all(asked in call for call in site.calls(site.lister))
    assert site.calls(site.system.cancel_command) == [cancelled]


def test_job_arrays_stay_on_the_cluster_that_took_the_first(tmp_path, messages):
    site = Site(tmp_path, "slurm", "Submitted batch job 42 on cluster far", rounds=1)
    assert not Toy(tmp_path).run(cluster=str(site.file), job_array=True)
    assert "--clusters=far --dependency=afterany:42 " in site.calls("sbatch")[-1]
    assert site.calls("scontrol") == ["--clusters=far release 42"]
    assert "scancel --clusters=far --name" in messages.text


@pytest.mark.parametrize(
    ("scheduler", "listing", "advice"),
    [
        ("htcondor", "42 5 a Job has gone over cgroup memory limit of 954 MB.", "raise 'memory'"),
        ("htcondor", "42 5 a memory usage exceeded request_memory", "raise 'memory'"),
        ("htcondor", "42 5 a disk usage exceeded request_disk", "raise 'disk'"),
        ("slurm", "42 PENDING QOSMaxMemoryPerJob |daskgwas", "no more than the queue allows"),
    ],
)
def test_advice_on_a_held_job_points_the_right_way(tmp_path, scheduler, listing, advice):
    with pytest.raises(RunError, match=advice):
        Site(tmp_path, scheduler).show(listing, 300)
