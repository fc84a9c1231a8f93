"""The driver's CPU time and memory at a first start with 40,000 people x 6,670 edges.

The scheduler and a worker are other processes. The scan is stopped when it reaches the Adjust
stages, by when the study is checked and copied.

python -m benchmarks.driver_load [further options of scan]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from distributed import LocalCluster

import daskgwas
from benchmarks import biobank, common
from daskgwas.runtime.clusters.worker import LOOPBACK
from daskgwas.simulation.traits import region_table
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

N_PEOPLE, N_VARIANTS = 40_000, 8192


def study() -> common.Study:
    """The biobank's people and covariates, with stores of its genotypes and of random edges."""
    plain = biobank.study(N_PEOPLE, N_VARIANTS)
    folder = plain.genotypes.parent
    made = common.Study(folder / "genotypes.zarr", folder / "edges.zarr", plain.covariates)
    if not made.traits.exists():
        daskgwas.import_genotypes(plain.genotypes, out=made.genotypes, force=True)
        edges = np.random.default_rng(0).standard_normal((N_PEOPLE, common.PAPER_TRAITS), "float32")
        edges *= 0.3
        people = pd.DataFrame({"person": [f"p{number}" for number in range(N_PEOPLE)]})
        regions = region_table(common.PAPER_REGIONS)
        table = edge_table(regions, "correlation")
        write_trait_store(made.traits, np.tanh(edges, out=edges), people, table, regions)
    return made


def main() -> None:
    flags = [*study().flags, "--mixed-model", *sys.argv[1:]]
    local = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "memory_limit": 0}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
    ):
        out = Path(folder, "result")
        flags += ["--scheduler", cluster.scheduler_address, "--out", str(out)]
        command = [sys.executable, "-m", "daskgwas", "scan", *flags]
        driver, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0
        while not (out / "work" / "done" / "measure-traits").exists():
            if driver.poll() is not None:
                raise SystemExit(f"The scan ended with status {driver.returncode}")
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.05)
        (worker,) = (psutil.Process(nanny.pid) for nanny in cluster.workers.values())
        own, theirs = (sum(process.cpu_times()[:2]) for process in (driver, worker))
        driver.terminate()
        driver.wait()
    print(f"The driver: {own:.1f} s of CPU, {peak / 2**20:,.0f} MB. The worker: {theirs:.1f} s.")


if __name__ == "__main__":
    main()
