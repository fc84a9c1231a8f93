"""The supervisor's decisions, against a pretend queue and clock."""

import pytest

from daskgwas import RunError
from daskgwas.runtime.clusters.cluster_file import ClusterFile
from daskgwas.runtime.clusters.queues import QueueEntry
from daskgwas.runtime.clusters.scheduler import WorkerLoad
from daskgwas.runtime.clusters.supervisor import Supervisor


class Site:
    def __init__(self, jobs=3, new_state="queued", limit=1000, log=""):
        self.new_state, self.limit, self.log = new_state, limit, lambda name: log
        self.queue, self.workers = {}, {}
        self.now = self.submitted = self.listings = self.finished = 0
        self.is_down = False
        cluster = ClusterFile("site.yaml", "slurm", jobs, 1, True, {}, None, None, {"cores": 2})
        self.supervisor = Supervisor(cluster, self, lambda: self.now)

    def submit(self):
        if len(self.queue) >= self.limit:
            raise RunError("over the limit")
        self.submitted += 1
        name = f"job.{self.submitted}"
        if self.new_state:
            self.queue[name] = QueueEntry(self.new_state, "Priority", "")
        return name

    def states(self):
        self.listings += 1
        if self.is_down:
            raise RunError("no controller")
        return self.queue

    def cancel(self, names):
        for name in names:
            self.queue.pop(name, None)
            self.workers.pop(name, None)

    def start(self, *names, tasks=1):
        for name in names or list(self.queue):
            self.queue[name] = QueueEntry("running", "", "")
            self.workers[name] = WorkerLoad(2, tasks)

    def wait(self, seconds, tasks_left=100):
        for _ in range(seconds):
            self.now += 1
            self.supervisor.step(self.workers, tasks_left, self.finished)


def test_queued_jobs_are_waited_for_without_pestering_the_queue(messages):
    site = Site()
    site.wait(7200, tasks_left=1)
    assert site.submitted == len(site.queue) == 3 and site.listings < 300
    assert "Jobs queued: 3 (Priority)" in messages.text


def test_losing_every_job_is_survived_while_work_gets_done():
    site = Site()
    for _ in range(10):
        site.wait(10)
        assert len(site.queue) == 3
        site.start()
        site.finished += 1
        site.wait(5)
        site.cancel(list(site.queue))


def test_workers_that_keep_dying_end_the_run():
    site = Site(log="error: Detected 1 oom_kill event")
    with pytest.raises(RunError, match=r"oom_kill event\nIn site.yaml, raise 'memory'"):
        for _ in range(3):
            site.wait(10)
            site.start()
            site.wait(2)
            site.cancel(list(site.queue))


@pytest.mark.parametrize(
    ("state", "seconds", "advice"),
    [
        ("ended", 10, "job_script_prologue"),
        (None, 80, "job_script_prologue"),
        ("stuck", 80, "queue allows"),
        ("stalled", 300, "not suspended"),
        ("running", 400, "interface"),
    ],
)
def test_jobs_that_never_connect_end_the_run(state, seconds, advice):
    with pytest.raises(RunError, match=advice):
        Site(new_state=state).wait(seconds)


def test_a_bad_node_neither_ends_the_run_nor_floods_the_queue():
    site = Site()
    site.wait(1)
    site.start("job.1")
    site.cancel(["job.2"])
    site.new_state = None
    site.wait(3600)
    assert 5 < site.submitted < 30


def test_a_limit_on_jobs_is_lived_with_but_a_first_refusal_is_final(messages):
    site = Site(limit=2)
    site.wait(100)
    assert len(site.queue) == 2 and "Going on with 2 jobs" in messages.text
    with pytest.raises(RunError, match="over the limit"):
        Site(limit=0).wait(1)


def test_a_silent_controller_loses_no_job():
    site = Site()
    site.is_down = True
    site.wait(600)
    assert site.submitted == 3


def test_idle_jobs_are_released_and_come_back_when_needed():
    site = Site()
    site.wait(1)
    site.start(tasks=0)
    site.start("job.2")
    site.wait(30, tasks_left=1)
    assert len(site.queue) == 3
    site.wait(60, tasks_left=1)
    assert list(site.queue) == ["job.2"]
    site.wait(1)
    assert len(site.queue) == 3


def test_the_workers_of_one_job_are_recognised():
    site = Site(jobs=1, new_state="running")
    site.workers = {"job.1-0": WorkerLoad(1, 1), "job.1-1": WorkerLoad(1, 0)}
    site.wait(1000)
    assert site.submitted == 1
