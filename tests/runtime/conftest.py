import logging

import pytest
from distributed import Client, LocalCluster

from daskgwas.simulation.example import write_example
from tests.runtime.study import N_CHUNKS, Scan


@pytest.fixture(scope="session")
def local_scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local-scan")
    scan = Scan(write_example(folder, 80, N_CHUNKS * 1024, 10, effect=0.6).inputs, folder)
    scan.run(workers=2)
    return scan


@pytest.fixture
def scan(local_scan, tmp_path):
    scan = Scan(local_scan.inputs, tmp_path, local_scan.rows())
    scan.allow()
    return scan


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def messages(caplog):
    caplog.set_level(logging.INFO, logger="daskgwas")
    return caplog


@pytest.fixture
def owned():
    """Processes that are ended after the test, however it goes."""
    processes = []

    def own(process):
        processes.append(process)
        return process

    yield own
    for process in processes:
        process.kill()
        process.wait()
