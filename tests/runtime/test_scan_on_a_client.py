import io
import os
import threading

from dask.utils import key_split
from distributed import SchedulerPlugin


class Edges(SchedulerPlugin):
    def __init__(self):
        self.seen = set()

    def update_graph(self, scheduler, *, tasks, **others):
        for key in tasks:
            self.seen |= {(need.key, key) for need in scheduler.tasks[key].dependencies}


def remember_failed_lookups(monkeypatch, folder):
    """Make this thread an NFS client: what it did not find stays absent unless it makes it."""
    absent, thread = set(), threading.get_ident()

    def mock(module, name, makes=lambda arguments: None):
        real = getattr(module, name)

        def call(*arguments, **keywords):
            path = str(arguments[0]) if arguments else ""
            if threading.get_ident() != thread or not path.startswith(str(folder)):
                return real(*arguments, **keywords)
            if made := makes(arguments):
                absent.discard(str(made))
            elif not absent.isdisjoint([path, os.path.dirname(path)]):
                raise FileNotFoundError(2, "No such file or directory", path)
            try:
                return real(*arguments, **keywords)
            except FileNotFoundError:
                absent.add(path)
                raise

        monkeypatch.setattr(module, name, call)

    for name in ("stat", "listdir", "scandir"):
        mock(os, name)
    mock(os, "mkdir", lambda arguments: arguments[0])
    mock(os, "replace", lambda arguments: arguments[1])
    mock(io, "open", lambda arguments: "w" in str(arguments[1:2]) and arguments[0])


def test_the_scheduler_sees_draws_reduce_to_their_stratum_though_lookups_are_cached(
    scan, client, monkeypatch
):
    client.cluster.scheduler.add_plugin(edges := Edges())
    with monkeypatch.context() as patch:
        remember_failed_lookups(patch, scan.out / "work" / "done")
        scan.run(client=client)
    scan.assert_matches_the_local_scan()
    draws = [(need, key) for need, key in edges.seen if key_split(need) == "null"]
    assert {key_split(key) for _, key in draws} == {"summarise"}
    # The third part of a key is its branch: the stratum and the round.
    assert all(need[2] == key[2] for need, key in draws)
    assert len({key[2] for _, key in draws}) > 1
