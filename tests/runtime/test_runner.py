import errno
import re
import signal
import socket
import urllib.request
from dataclasses import replace

import pytest
from distributed import Client, LocalCluster, Security
from threadpoolctl import threadpool_info, threadpool_limits

from daskgwas import InputError, RunError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.clusters.parcel import Parcel
from daskgwas.runtime.clusters.scheduler import OwnScheduler
from tests.runtime.toy import Toy, has_ended, listening, wait_until


def test_a_small_run_starts_no_cluster_and_a_rerun_repeats_nothing(tmp_path, messages):
    toy = Toy(tmp_path)
    assert toy.run() and toy.run(workers=1)
    assert toy.is_right() and set(toy.runs().values()) == {1}
    assert "Dashboard" not in messages.text


def test_tasks_have_one_blas_thread_and_the_callers_limit_returns(tmp_path):
    toy = Toy(tmp_path)
    toy.run()
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        (toy.squares.markers / "0.json").unlink()
        toy.run()
        assert threadpool_info() == before
    assert {summary["blas"] for summary in toy.squares.summaries()} == {1}


def test_a_full_disk_stops_the_run_and_leaves_it_resumable(tmp_path):
    toy = Toy(tmp_path, error=OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(RunError, match=r"No space left.*resume"):
        toy.run(workers=1)
    assert replace(toy, error=None).run() and toy.is_right()
    assert set(toy.runs().values()) == {1}


def test_a_resume_redoes_a_torn_marker_and_removes_partial_files(tmp_path):
    toy = Toy(tmp_path)
    toy.run()
    (toy.squares.markers / "2.json").write_text("")
    partial = toy.store / f"c.{'0' * 32}.partial"
    partial.touch()
    toy.run()
    assert toy.runs() == {0: 1, 1: 1, 2: 2, 3: 1, 4: 1, 5: 1}
    assert not partial.exists()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_client_without_the_certificate_is_refused():
    scheduler = OwnScheduler({"host": "127.0.0.1"}, False)
    try:
        assert scheduler.address.startswith("tls://127.0.0.1:")
        assert (scheduler.keys / "key.pem").stat().st_mode & 0o077 == 0
        with pytest.raises(OSError):
            Client(scheduler.address.replace("tls", "tcp"), timeout=1)
        with pytest.raises(OSError):
            Client(scheduler.address, security=Security.temporary(), timeout=1)
    finally:
        scheduler.close()
    assert not scheduler.keys.exists()


def test_a_script_fills_more_processes_and_survives_kills(tmp_path, owned):
    toy = Toy(tmp_path, n_tasks=200, wait_from=0)
    driver = owned(toy.spawn(workers=5))
    address = wait_until(lambda: re.search(r"http://\S+", toy.log()))[0]
    with urllib.request.urlopen(address) as page:
        assert b"Dask" in page.read()
    assert re.search(r"ssh -N -L (\d+):127\.0\.0\.1:\1 ", toy.log())
    wait_until(lambda: len(toy.waiting_processes()) == 2)
    assert {address.ip for address in listening(toy.waiting_processes())} == {"127.0.0.1"}

    driver.kill()
    wait_until(lambda: all(map(has_ended, toy.waiting_processes())))
    toy.open_gate()
    assert toy.run() and toy.is_right()


def test_sigterm_ends_a_local_run_without_waiting_for_its_tasks(tmp_path, owned):
    toy = Toy(tmp_path, n_tasks=2000, wait_from=0)
    driver = owned(toy.spawn(workers=2))
    wait_until(toy.waiting_processes)
    driver.terminate()
    assert driver.wait(120) == 128 + signal.SIGTERM
    assert "Traceback" not in toy.log() and not list(tmp_path.glob(".*.lock"))


def test_a_callers_cluster_is_used_and_left_running(tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for name, where in (
            ("a", {"client": client}),
            ("b", {"scheduler": client.scheduler.address}),
        ):
            (tmp_path / name).mkdir()
            toy = Toy(tmp_path / name)
            assert toy.run(**where) and toy.is_right()
        with pytest.raises(InputError, match=r"^bad allele$"):
            Toy(tmp_path, error=InputError("bad allele")).run(client=client)
        assert {"square", "add"} <= set(cluster.scheduler.task_prefixes)
        wait_until(lambda: not cluster.scheduler.tasks)
        assert client.submit(abs, -1).result() == 1


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("daskgwas.runtime.clusters.remote._CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot use the Dask scheduler at {address}"):
            Toy(tmp_path).run(scheduler=address)


@pytest.mark.parametrize(
    "options", [{"workers": 2, "cluster": "a"}, {"job_array": True}, {"dry_run": True}]
)
def test_options_that_conflict_are_refused(options):
    with pytest.raises(InputError, match="--cluster"):
        ClusterOptions(**options)


def test_a_worker_explains_a_parcel_that_it_cannot_use(tmp_path):
    parcel = Parcel.pack("content", tmp_path)
    with pytest.raises(RunError, match="same environment"):
        replace(parcel, version="0.0").open()
    with pytest.raises(RunError, match="every node sees"):
        replace(parcel, path=str(tmp_path / "elsewhere")).open()
    with pytest.raises(RunError, match="has changed"):
        replace(parcel, digest="other").open()
