import _thread
import signal
import threading
from dataclasses import replace
from functools import partial

import dask
import pytest
from dask.utils import key_split

from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.dask_graph import DaskGraph
from daskgwas.runtime.job_arrays.submission import layers
from daskgwas.runtime.progress import recorded_stages
from daskgwas.runtime.runner import computing, run_pipeline
from daskgwas.runtime.stage import Graph, Stage, side_by_side
from tests.runtime.toy import wait_until


@pytest.fixture(params=["threads", "client"])
def run(request, tmp_path):
    if request.param == "threads":
        return partial(run_pipeline, options=ClusterOptions(workers=2), work=tmp_path)
    client = request.getfixturevalue("client")
    return partial(run_pipeline, options=ClusterOptions(), work=tmp_path, client=client)


def nothing(index):
    pass


def edges(*ends):
    graph = DaskGraph({stage: stage.pending() for stage in Graph(ends).stages}, print)
    names = {key: (key_split(key), index) for key, (_, index) in graph.tasks.items()}
    return {
        (names.get(need), names.get(key))
        for key, node in graph.nodes.items()
        for need in node.dependencies
    }


def test_edges_pair_tasks_reduce_them_or_pass_one_barrier(tmp_path):
    first = Stage("read-all", tmp_path, nothing, 50)
    paired = Stage("b", tmp_path, nothing, 50, needs=(first.each,))
    assert edges(paired) == {(("read-all", i), ("b", i)) for i in range(50)}
    reduced = replace(paired, n_tasks=1, needs=(first,))
    assert edges(reduced) == {(("read-all", i), ("b", 0)) for i in range(50)}
    assert len(edges(replace(paired, needs=(first,)))) == 100


def test_a_stage_with_nothing_to_do_passes_on_its_needs(tmp_path):
    first = Stage("a", tmp_path, nothing, 1)
    empty = Stage("b", tmp_path, nothing, 0, needs=(first,))
    assert edges(Stage("c", tmp_path, nothing, 1, needs=(empty,))) == {(("a", 0), ("c", 0))}


def count_markers(folder, index):
    return {"seen": len(list(folder.glob("*.json")))}


def rounds(work, name, n_rounds, shared=()):
    seen = []
    for number in range(n_rounds):
        draws = Stage("draw", work, nothing, 3, needs=shared, branch=f"{name}.{number}")
        task = partial(count_markers, draws.markers)
        total = Stage("sum", work, task, 1, needs=(draws,), branch=draws.branch)
        yield total
        seen += [summary["seen"] for summary in total.summaries()]
    return seen


def test_branches_nest_return_in_order_and_show_as_one(tmp_path, run):
    def pipeline():
        inner = side_by_side([rounds(tmp_path, "b", 1), rounds(tmp_path, "c", 0)])
        found.append((yield from side_by_side([rounds(tmp_path, "a", 3), inner])))

    found = []
    assert run(pipeline) and run(pipeline)
    assert found == [[[3, 3, 3], [[3], []]]] * 2
    assert {name: e["n_tasks"] for name, e in recorded_stages(tmp_path).items()} == {
        "draw": 12,
        "sum": 4,
    }


def test_a_branch_does_not_wait_for_another(tmp_path, run):
    last = tmp_path / "done" / "sum" / "quick.2" / "0.json"

    def slow():
        yield Stage("slow", tmp_path, lambda _: {"saw": wait_until(last.exists, 60)}, 1)

    assert run(lambda: side_by_side([slow(), rounds(tmp_path, "quick", 3)]))


def test_a_stage_that_branches_share_runs_once(tmp_path):
    ran = []
    shared = Stage("shared", tmp_path, lambda i: ran.append(threading.Event().wait(0.05)), 1)
    branches = [rounds(tmp_path, name, 1, (shared,)) for name in "abc"]
    run_pipeline(lambda: side_by_side(branches), ClusterOptions(workers=3), tmp_path)
    assert len(ran) == 1


def test_summaries_arrive_though_no_marker_is_visible(tmp_path, run, monkeypatch):
    monkeypatch.setattr("daskgwas.runtime.stage.read_marker", lambda path: None)
    stage = Stage("square", tmp_path, lambda index: {"pair": (index, index**2)}, 3)
    run(lambda: iter([stage]))
    assert [summary["pair"] for summary in stage.summaries()] == [[0, 0], [1, 1], [2, 4]]


def test_a_task_that_is_marked_done_is_not_run_again(tmp_path):
    ran = []
    stage = Stage("once", tmp_path, lambda index: ran.append(index) or {"n": 7}, 1)
    assert stage.run_task(0) == stage.run_task(0) and ran == [0]


def test_job_arrays_take_the_graphs_layer_by_layer(tmp_path):
    names = []
    for layer in layers(lambda: side_by_side([rounds(tmp_path, "a", 2), rounds(tmp_path, "b", 1)])):
        names.append([f"{stage.name} {stage.branch}" for stage in layer])
        for stage, tasks in layer.items():
            for index in tasks:
                stage.run_task(index)
    assert names == [["draw a.0", "draw b.0"], ["sum a.0", "sum b.0"], ["draw a.1"], ["sum a.1"]]


def test_collections_are_computed_where_the_options_say(client):
    for given in None, client:
        with computing(ClusterOptions(), given) as compute:
            assert compute(dask.delayed(abs)(-1), dask.delayed(abs)(-2)) == (1, 2)
            with pytest.raises(ZeroDivisionError):
                compute(dask.delayed(divmod)(1, 0))


def test_ctrl_c_returns_at_once_and_no_task_goes_on_to_write(tmp_path, monkeypatch):
    monkeypatch.setattr("daskgwas.runtime.clusters.threads._GRACE_SECONDS", 0.1)
    both_running, compiled_call, ended = threading.Barrier(2), threading.Lock(), []

    def task(index):
        try:
            both_running.wait()
            if index == 0:
                compiled_call.acquire(timeout=60)
            else:
                _thread.interrupt_main()
                wait_until(lambda: False, 60)
        except BaseException as error:
            ended.append(type(error))
            raise

    stage = Stage("long", tmp_path, task, 4)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with compiled_call, pytest.raises(KeyboardInterrupt):
        run_pipeline(lambda: iter([stage]), ClusterOptions(workers=2), tmp_path)
    signal.signal(signal.SIGINT, previous)
    wait_until(lambda: len(ended) == 2)
    assert ended == [SystemExit] * 2 and stage.pending() == [0, 1, 2, 3]
