import errno
import re
import signal
import socket
from dataclasses import replace

import pytest
from bokeh.client import pull_session
from bokeh.models import Div
from distributed import Client, LocalCluster, Security
from threadpoolctl import threadpool_info, threadpool_limits

from daskgwas import InputError, RunError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.clusters import local
from daskgwas.runtime.clusters.base import Pool
from daskgwas.runtime.clusters.parcel import Parcel
from daskgwas.runtime.clusters.scheduler import OwnScheduler
from daskgwas.runtime.driver import TASKS_PER_THREAD, Driver
from daskgwas.runtime.stage import Stage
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


def test_the_driver_keeps_a_bounded_window(tmp_path):
    class Counting(Pool):
        threads = 3
        widest = 0

        def submit(self, stage, index, report):
            self.widest = max(self.widest, index + 1 - stages[0].done)
            report(None)

    pool, stages = Counting(), []
    Driver(pool, stages).run(Stage("many", tmp_path, print, 20_000), range(20_000))
    assert (stages[0].done, pool.widest) == (20_000, 3 * TASKS_PER_THREAD)


def test_an_input_error_crosses_the_local_cluster_unchanged(tmp_path, monkeypatch, messages):
    monkeypatch.setattr(local, "CLUSTER_CPU_SECONDS", 0)
    submit = local.LocalPool.submit

    def once_the_cluster_is_up(pool, *arguments):
        wait_until(lambda: pool.tend(1, 0) or pool._scheduler)
        submit(pool, *arguments)

    monkeypatch.setattr(local.LocalPool, "submit", once_the_cluster_is_up)
    with pytest.raises(InputError, match=r"^bad allele$"):
        Toy(tmp_path, error=InputError("bad allele")).run(workers=2)
    assert re.search(r"ssh -N -L (\d+):127\.0\.0\.1:\1 ", messages.text)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_client_without_the_certificate_is_refused():
    scheduler = OwnScheduler({"host": "127.0.0.1"}, None)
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
    driver = owned(toy.spawn(workers=9))
    address = wait_until(lambda: re.search(r"http://\S+", toy.log()))[0]
    with pull_session(url=address) as page:
        assert "0 of 200" in page.document.select_one({"type": Div}).text
    wait_until(lambda: len(toy.waiting_processes()) == 3)
    assert {address.ip for address in listening(toy.waiting_processes())} == {"127.0.0.1"}

    driver.kill()
    wait_until(lambda: all(map(has_ended, toy.waiting_processes())))
    toy.open_gate()
    assert toy.run() and toy.is_right()


def test_sigterm_ends_a_local_run_cleanly(tmp_path, owned):
    toy = Toy(tmp_path, n_tasks=2000, wait_from=0)
    driver = owned(toy.spawn(workers=2))
    wait_until(lambda: "Dashboard" in toy.log())
    driver.terminate()
    toy.open_gate()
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
