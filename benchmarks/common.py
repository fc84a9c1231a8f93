"""What the benchmarks share: simulated studies, the floor, and timing a command."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import daskgwas
from daskgwas.simulation import genotypes, traits
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

# Simulated studies are kept here between runs.
STUDIES = Path(os.environ.get("DASKGWAS_STUDIES", Path(tempfile.gettempdir()) / "daskgwas-studies"))
DATA = Path(os.environ.get("DASKGWAS_DATA", Path(__file__).parents[2] / "shared" / "data"))
PAPER_SAMPLES, PAPER_VARIANTS, PAPER_REGIONS, PAPER_TRAITS = 134, 578_175, 116, 6670
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


@dataclass(frozen=True)
class Study:
    genotypes: Path
    traits: Path
    covariates: Path

    @property
    def flags(self) -> list[str]:
        return [text for name, path in vars(self).items() for text in (f"--{name}", str(path))]


def null_study(
    n_samples: int = PAPER_SAMPLES, n_variants: int = PAPER_VARIANTS, n_regions: int = PAPER_REGIONS
) -> Study:
    """Return a connectome study with age, sex and no effect. The default is the paper's size."""
    STUDIES.mkdir(parents=True, exist_ok=True)
    people = traits.covariates(np.random.default_rng(1), n_samples)
    study = Study(
        STUDIES / f"genotypes-{n_samples}x{n_variants}.bed",
        STUDIES / f"connectomes-{n_samples}x{n_regions}.zarr",
        STUDIES / f"covariates-{n_samples}.tsv",
    )
    people.to_csv(study.covariates, sep="\t")
    if not study.genotypes.with_suffix(".fam").exists():
        batches = genotypes.linked_batches(np.random.default_rng(2), n_variants, n_samples)
        genotypes.write_plink(study.genotypes.with_suffix(""), batches, list(people.index))
    if not study.traits.exists():
        regions = traits.region_table(n_regions)
        edges = traits.connectomes(np.random.default_rng(3), regions, people["age"].to_numpy())
        observations = people.index.to_frame(name="person")
        table = edge_table(regions, "correlation")
        write_trait_store(study.traits, edges.astype(np.float32), observations, table, regions)
    return study


def real_connectomes() -> tuple[np.ndarray, pd.DataFrame]:
    """Return r of the ABIDE people who have every edge, and their covariates."""
    correlations = np.load(DATA / "abide-aal116" / "correlations.npz")["r"]
    covariates = pd.read_csv(DATA / "abide-aal116" / "covariates.tsv", sep="\t")
    complete = ~np.isnan(correlations).any(axis=1)
    return correlations[complete].astype(float), covariates[complete].reset_index(drop=True)


def floor_seconds(
    n_samples: int = PAPER_SAMPLES,
    n_variants: int = PAPER_VARIANTS,
    n_traits: int = PAPER_TRAITS,
    threads: int = CORES,
) -> float:
    """Time the bare float32 product of all variants with all traits, in its quickest blocks.

    Each thread multiplies its own blocks. A sample of the variants is timed, and scaled up.
    """
    from concurrent.futures import ThreadPoolExecutor

    rng = np.random.default_rng(0)
    rows = 2048 * max(1, 2**34 // (2048 * n_samples * n_traits))
    variants = rng.standard_normal((min(rows, 2048), n_samples), dtype=np.float32)
    matrix = rng.standard_normal((n_samples, n_traits), dtype=np.float32)

    def multiply(height: int, width: int) -> None:
        tiles = [matrix[:, first : first + width] for first in range(0, n_traits, width)]
        outputs = {t.shape[1]: np.empty((height, t.shape[1]), np.float32) for t in tiles}
        for start in range(0, rows, height):
            block = variants[start % len(variants) :][:height]
            for tile in tiles:
                np.matmul(block, tile, out=outputs[tile.shape[1]])

    times = []
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        for shape in 2 * [(256, n_traits), (512, 448), (1024, 1024), (2048, 2048)]:
            started = time.perf_counter()
            for future in [pool.submit(multiply, *shape) for _ in range(threads)]:
                future.result()
            times.append(time.perf_counter() - started)
    return min(times) * n_variants / (rows * threads)


@dataclass(frozen=True)
class Timing:
    """Wall and CPU seconds of a command with its children, and its largest process in MB."""

    wall: float
    cpu: float
    peak_mb: float


def time_command(*command: object) -> Timing:
    started = time.perf_counter()
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    cpu, peak = {}, 0
    while process.poll() is None:
        with suppress(psutil.Error):
            for member in [process, *process.children(recursive=True)]:
                cpu[member.pid] = sum(member.cpu_times()[:2])
                peak = max(peak, member.memory_info().rss)
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{command} ended with status {process.returncode}")
    return Timing(time.perf_counter() - started, sum(cpu.values()), peak / 2**20)


def time_daskgwas(*arguments: object) -> Timing:
    # As an installation would. A checkout has no bytecode where Python is told to write none.
    compileall.compile_dir(Path(daskgwas.__file__).parent, quiet=1)
    return time_command(sys.executable, "-m", "daskgwas", *arguments)


def stage_seconds(result: Path) -> dict[str, float]:
    """Return the time of each stage's tasks, shared among the cores, first stage first."""
    stages = []
    for folder in (result / "work" / "done").iterdir():
        markers = [json.loads(path.read_text()) for path in folder.rglob("*.json")]
        spans = sorted((marker["started"], marker["finished"]) for marker in markers)
        stages += (
            [(spans[0][0], folder.name, sum(end - start for start, end in spans))] if spans else []
        )
    return {name: seconds / CORES for _, name, seconds in sorted(stages)}


def print_table_head(floor: float) -> None:
    print("| | Seconds | Times the floor | |\n|---|---|---|---|")
    print_row("The floor", floor, floor, f"{CORES} threads")


def print_row(label: str, seconds: float, floor: float, note: str = "") -> None:
    print(f"| {label} | {seconds:,.1f} | {seconds / floor:,.1f} | {note} |", flush=True)


def checked_cost(flags: list[str]) -> str:
    command = [sys.executable, "-m", "daskgwas", "check", *map(str, flags)]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    return (
        "check estimates " + next(line for line in lines if "core-hours" in line).split(None, 1)[1]
    )


def print_scan(label: str, flags: list[str], out: Path, floor: float) -> Timing:
    """Time a scan, and print it with its stages."""
    scan = time_daskgwas("scan", *flags, "--out", out, "--force")
    usage = f"{scan.cpu / scan.wall:.2f} cores busy, largest process {scan.peak_mb:.0f} MB"
    print_row(f"daskgwas scan, {label}", scan.wall, floor, usage)
    print_row("- its CPU time", scan.cpu, floor * CORES, checked_cost(flags))
    stages = stage_seconds(out)
    for stage, seconds in stages.items():
        if seconds > floor / 20:
            print_row(f"- {stage}", seconds, floor)
    print_row("- start, plan and waits", scan.wall - sum(stages.values()), floor)
    return scan
