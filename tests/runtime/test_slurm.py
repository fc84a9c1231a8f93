"""Real scans on a real single-node Slurm, which listens on loopback only."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import yaml
from distributed import Client

import daskgwas
from daskgwas import InputError, RunError
from tests.runtime.study import GATE
from tests.runtime.toy import ROOT, Toy, listening, wait_until

pytestmark = pytest.mark.xdist_group("slurm")

LOOPBACK = "127.0.0.1"


def free_ports():
    """Return a port that is free, as is the next."""
    for port in range(16817, 17817, 2):
        with socket.socket() as first, socket.socket() as second:
            try:
                first.bind((LOOPBACK, port))
                second.bind((LOOPBACK, port + 1))
            except OSError:
                continue
        return port


@pytest.fixture(scope="module")
def slurm():
    script = ROOT / "tests" / "tools" / "local-slurm.sh"
    # The folder must be short and open to all, for munge's socket.
    folder = Path(tempfile.gettempdir(), f"daskgwas-slurm-{os.getpid()}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOCAL_SLURM_DIR", str(folder))
        patch.setenv("LOCAL_SLURM_PORT", str(free_ports()))
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        started = subprocess.run([script, "up"], capture_output=True, text=True)
        if started.returncode:
            pytest.skip(f"Slurm cannot start here: {started.stderr.strip()[-300:]}")
        yield
        subprocess.run([script, "down"], check=True)


@pytest.fixture(autouse=True)
def empty_queue(slurm, scan, monkeypatch):
    for name, value in scan.environment.items():
        monkeypatch.setenv(name, value)
    yield
    subprocess.run(["scancel", "--partition=debug"], check=True)
    wait_until(lambda: not jobs())


def jobs(*flags):
    return subprocess.check_output(["squeue", "-h", "-o", "%i", *flags], text=True).split()


def cluster_file(folder, **settings):
    usual = {
        "scheduler": "slurm",
        "jobs": 2,
        "cores": 1,
        "memory": "1GB",
        "scheduler_options": {"host": LOOPBACK},
        "worker_extra_args": ["--host", LOOPBACK, "--preload", GATE],
    }
    (folder / "cluster.yaml").write_text(yaml.safe_dump(usual | settings))
    return folder / "cluster.yaml"


def test_two_jobs_give_the_local_p_values_and_listen_safely(scan, owned):
    scan.allow(0)
    driver = owned(scan.spawn(cluster=cluster_file(scan.folder)))
    wait_until(lambda: len(scan.waiting_processes()) == 2)
    addresses = listening([driver.pid, *scan.waiting_processes()])
    # Each process has a port for Dask and one for its pages.
    assert len(addresses) == 6 and {address.ip for address in addresses} == {LOOPBACK}
    script = next(scan.out.glob("work/logs/*/*/job.sh")).read_text()
    with pytest.raises(OSError):
        Client("tcp" + re.search(r"tls(://\S+)", script)[1], timeout=1)

    scan.allow()
    assert driver.wait() == 0, scan.stderr()
    scan.assert_matches_the_local_scan()
    assert len({job for _, job in scan.score_log()}) == 2
    assert not jobs() and not list(scan.out.rglob("*.pem"))


def test_a_scan_survives_scancel_a_walltime_and_a_killed_driver(scan, owned):
    cluster = cluster_file(scan.folder)
    scan.allow(2)
    driver = owned(scan.spawn(cluster=cluster))
    scan.wait_for_scores(2)
    wait_until(lambda: len(scan.waiting_processes()) == 2)
    cancelled, timed_out = jobs()
    subprocess.run(["scontrol", "update", f"JobId={timed_out}", "TimeLimit=1"], check=True)
    subprocess.run(["scancel", cancelled], check=True)
    wait_until(lambda: timed_out in jobs("-t", "TIMEOUT") and len(jobs("-t", "RUNNING")) == 2)
    scan.allow(5)
    scan.wait_for_scores(5)

    # Stopped workers cannot notice that their driver has died, so the rerun must cancel them.
    orphans = jobs("-t", "RUNNING")
    subprocess.run(["scancel", "--full", "--signal=STOP", *orphans], check=True)
    wait_until(lambda: len(jobs("-t", "STOPPED")) == 2)
    driver.kill()
    driver.wait()
    rerun = owned(scan.spawn(cluster=cluster))
    wait_until(lambda: not set(orphans) & set(jobs()))
    scan.allow()
    assert rerun.wait() == 0, scan.stderr()
    scan.assert_matches_the_local_scan()
    scan.assert_each_chunk_was_scored_once()
    assert not jobs()


def test_job_arrays_give_the_local_p_values(scan):
    cluster = cluster_file(scan.folder, jobs=3, cores=2, rounds=8)
    subprocess.run(["scontrol", "update", "PartitionName=debug", "State=DOWN"], check=True)
    try:
        assert scan.run(cluster=cluster, job_array=True) is None
        assert daskgwas.status(scan.out).state == "queued"
        with pytest.raises(InputError, match="being written by job arrays"):
            scan.run(force=True)
    finally:
        subprocess.run(["scontrol", "update", "PartitionName=debug", "State=UP"], check=True)
    wait_until(lambda: not jobs())
    assert (status := daskgwas.status(scan.out)).state == "complete", status
    scan.assert_matches_the_local_scan()
    assert len(list(scan.out.glob("work/logs/*/00-work-*.log"))) == 3


def test_job_arrays_scan_sets(scan):
    options = {"window": 200_000_000, "test": "gee-aspu,ssu", "max_draws": 1000, "refine": 0}
    local = daskgwas.scan_sets(**scan.inputs, **options, workers=1)
    cluster = cluster_file(scan.folder, jobs=2, rounds=12)
    daskgwas.scan_sets(**scan.inputs, **options, out=scan.out, cluster=cluster, job_array=True)
    wait_until(lambda: not jobs())
    assert daskgwas.open_result(scan.out).equals(local)


def test_job_arrays_stop_at_an_error(tmp_path):
    cluster = cluster_file(tmp_path, jobs=4, cores=2, rounds=5)
    toy = Toy(tmp_path, n_tasks=3, error=InputError("bad allele"))
    assert not toy.run(cluster=cluster, job_array=True)
    wait_until(lambda: not jobs())
    assert str(daskgwas.status(toy.store)).startswith("Stopped. bad allele")
    assert len(list(toy.work.glob("logs/*/*.log"))) == 4
    assert Toy(tmp_path, n_tasks=3).run() and toy.is_right()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"queue": "absent"}, "invalid partition"),
        ({"job_script_prologue": ["echo no such module >&2", "exit 1"]}, "no such module"),
    ],
)
def test_hopeless_jobs_end_the_run_with_the_cause(scan, settings, cause):
    started = time.monotonic()
    with pytest.raises(RunError, match=cause):
        scan.run(cluster=cluster_file(scan.folder, **settings))
    assert time.monotonic() - started < 120 and not jobs()


def test_workers_that_cannot_connect_end_the_run(tmp_path):
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        options = {"host": LOOPBACK, "contact_address": f"tls://{LOOPBACK}:{deaf.getsockname()[1]}"}
        cluster = cluster_file(tmp_path, scheduler_options=options, death_timeout=2)
        with pytest.raises(RunError, match=r"(?s)Timed out.*'interface'"):
            Toy(tmp_path).run(cluster=cluster)
    assert not jobs()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_queued_jobs_are_waited_for_and_a_signal_cancels_them(tmp_path, owned, number):
    toy = Toy(tmp_path)
    cluster = cluster_file(tmp_path, job_extra_directives=["--begin=now+1hour"])
    driver = owned(toy.spawn(cluster=str(cluster)))
    wait_until(lambda: "Jobs queued: 2 (BeginTime)" in toy.log())
    driver.send_signal(number)
    assert driver.wait() != 0 and not jobs()


def test_the_driver_script_resumes_after_its_walltime(scan):
    scan.allow(3)
    command = ["sbatch", "--parsable", "--mem=1G", ROOT / "deploy" / "driver.sbatch"]
    command += [*scan.command(workers=1), "--force"]
    job = subprocess.check_output(command, cwd=scan.folder, text=True).strip()
    scan.wait_for_scores(3)
    # What Slurm sends two minutes before the end.
    subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
    log = scan.folder / f"daskgwas-driver-{job}.log"
    wait_until(lambda: "Stopping" in log.read_text())
    scan.allow()
    wait_until(lambda: daskgwas.status(scan.out).state == "complete")
    assert "back in the queue" in log.read_text()
    scan.assert_matches_the_local_scan()
    scan.assert_each_chunk_was_scored_once()
