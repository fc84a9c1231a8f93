import json
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas import InputError, RunError
from daskgwas.cli.main import main
from daskgwas.runtime import lock
from daskgwas.runtime.lock import check_locks, hold_lock
from daskgwas.runtime.progress import record_stages
from daskgwas.runtime.stage import write_json
from daskgwas.stores import layout
from tests.runtime.toy import Toy, wait_until


def test_a_second_driver_is_refused_until_the_first_is_dead(tmp_path, owned):
    toy = Toy(tmp_path, wait_from=2)
    driver = owned(toy.spawn(workers=1))
    wait_until(toy.waiting_processes)
    with pytest.raises(InputError, match=f"being written by process {driver.pid}"):
        toy.run()
    status = daskgwas.status(toy.store)
    assert (status.state, status.stages[0].done, status.stages[0].total) == ("running", 2, 6)

    driver.kill()
    driver.wait()
    assert daskgwas.status(toy.store).state == "stopped"
    toy.open_gate()
    assert toy.run() and toy.is_right() and set(toy.runs().values()) == {1}
    assert daskgwas.status(toy.store).state == "complete"
    assert not list(tmp_path.glob(".*.lock"))


def test_drivers_that_start_together_never_overlap(tmp_path):
    inside, seen, start = [], [], threading.Barrier(4)

    def contend(_):
        start.wait()
        with suppress(InputError), hold_lock(tmp_path / "out"), hold_lock(tmp_path / "out"):
            inside.append(1)
            time.sleep(0.02)
            seen.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(contend, range(12)))
    assert set(seen) == {1}


@pytest.fixture
def distant_claim(tmp_path):
    path = tmp_path / ".out.lock" / "claim.json"
    write_json(path, {"host": "node7", "process_table": "", "pid": 1, "born": 0})
    return path


def test_a_driver_on_another_machine_is_dead_once_silent(tmp_path, distant_claim, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    with hold_lock(tmp_path / "out"):
        assert not distant_claim.exists()


def test_a_driver_on_another_machine_holds_while_it_beats(tmp_path, distant_claim, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    stop = threading.Event()
    threading.Thread(target=lock._beat, args=(distant_claim, stop)).start()
    try:
        with pytest.raises(InputError, match="process 1 on node7"), hold_lock(tmp_path / "out"):
            pass
    finally:
        stop.set()


def test_a_reused_process_number_does_not_hold_the_lock(tmp_path):
    with hold_lock(tmp_path / "out"):
        claim = json.loads(next((tmp_path / ".out.lock").iterdir()).read_text())
    write_json(tmp_path / ".out.lock" / "old.json", claim | {"born": claim["born"] - 100})
    with hold_lock(tmp_path / "out"):
        assert "old.json" not in os.listdir(tmp_path / ".out.lock")


def test_a_driver_whose_lock_was_taken_stops(tmp_path):
    with hold_lock(tmp_path / "out"):
        shutil.rmtree(tmp_path / ".out.lock")
        with pytest.raises(RunError, match="taken over"):
            check_locks()


def test_time_left_follows_the_pace_and_ignores_interruptions(tmp_path):
    toy = Toy(tmp_path, n_tasks=10)
    layout.create_store(toy.store, "result")
    record_stages([toy.squares])
    # Two at a time, 10 s each, with a long stop in between.
    for index, started in enumerate([0, 0, 5000, 5000]):
        marker = {"started": started, "finished": started + 10, "summary": {}}
        write_json(toy.squares.markers / f"{index}.json", marker)
    status = daskgwas.status(toy.store)
    assert (status.stages[0].seconds_left, status.seconds_left) == (30, 80)
    printed = CliRunner().invoke(main, ["status", str(toy.store)]).output
    assert "Stopped" in printed and "4 of 10" in printed and "about 30 s left" in printed


def test_status_of_something_else_is_refused(tmp_path):
    outcome = CliRunner().invoke(main, ["status", str(tmp_path)])
    assert outcome.exit_code == 2 and "not a daskgwas store" in outcome.output
