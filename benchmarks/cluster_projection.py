"""Project a scan of 40,000 people x 10 million variants x 6,670 edges onto 1,000 workers.

The steps are those of a first start, and their counts of tasks come from the pipeline's own rules.
Their CPU times come from a real scan of as many people with 8,192 variants, 512 traits and 40 loci.
Tasks whose arithmetic grows with the traits are timed again at full size (--trait-memory 1100).

python -m benchmarks.cluster_projection [--task-ms MS]
"""

import argparse
import math
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import daskgwas
from benchmarks import biobank, driver_load
from benchmarks.common import PAPER_TRAITS
from benchmarks.scaling import task_cost
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.chosen import ChosenTests
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.schemes.rings import DRAWS_PER_DEAL
from daskgwas.nulls.splitting.neighbours import GAPS, anchor_pairs
from daskgwas.nulls.splitting.runs import LIGHT, Light, split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, shared_light
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.nulls.tables.strata import N_MEMBERS
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines import result_run
from daskgwas.pipelines.errands import DaskErrands
from daskgwas.pipelines.relatedness.kinship_search import TILE
from daskgwas.pipelines.scan.blocks import block_size, chunk_size, chunks_per_quick_task
from daskgwas.pipelines.scan.census import CHUNKS_PER_CENSUS
from daskgwas.pipelines.scan.stratum_tails import first_runs
from daskgwas.pipelines.scan.tails import OWN, STRATUM
from daskgwas.pipelines.verify import CHUNKS_PER_CHECK
from daskgwas.runtime.allocator import reuse_freed_memory
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.stage import Stage
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores.result import chunks_per_file
from daskgwas.stores.study import tile_width, value_ranges
from daskgwas.stores.traits import TraitStore, read_width
from daskgwas.study.relatedness import genotype_sample, kinship

N, N_VARIANTS, N_COVARIATES, WORKERS = driver_load.N_PEOPLE, 10_000_000, 32, 1000
N_STRATA, N_LEADS, DEPTH, N_COLUMNS = 24, 20, 12, 17
CHUNK, N_TILES = chunk_size(N_VARIANTS, N, PAPER_TRAITS), math.ceil(PAPER_TRAITS / tile_width(N))
N_CHUNKS = math.ceil(N_VARIANTS / CHUNK)
TOGETHER = chunks_per_quick_task(N_CHUNKS)
N_BATCHES = math.ceil(N_VARIANTS / N_STRATA / 4 / DRAWS_PER_DEAL)
N_RUNS = first_runs(N_VARIANTS // N_STRATA)


class Step(NamedTuple):
    """Tasks that the next step waits for. Without tasks, it is only a wait."""

    name: str
    n_tasks: int
    seconds: float

    def span(self, dispatch: float) -> float:
        """The scheduler hands out tasks one by one, and the last turn may not fill the workers."""
        if not self.n_tasks:
            return self.seconds
        turns = math.ceil(self.n_tasks / WORKERS)
        last = (self.n_tasks - 1) % WORKERS + 1
        return max(last * dispatch + turns * self.seconds, self.n_tasks * dispatch + self.seconds)


def timed(work):
    started = time.thread_time()
    return work(), time.thread_time() - started


def narrow_scan() -> dict[str, list[float]]:
    """Return the seconds of each task by its stage and round, and the driver's before those."""
    made, plain = driver_load.study(), biobank.study(N, driver_load.N_VARIANTS)
    if not (with_loci := plain.traits.with_suffix(".zarr")).exists():
        daskgwas.import_traits(plain.traits, out=with_loci)
    edges = TraitStore(made.traits).traits["name"][: read_width(N) - biobank.N_TRAITS]
    inputs = plain.keywords | {"genotypes": made.genotypes, "traits": [made.traits, with_loci]}
    seconds = defaultdict(list)
    run_task, run_all, run_pipeline = Stage.run_task, DaskErrands.run_all, result_run.run_pipeline

    def noted(name, task):
        result, taken = timed(task)
        seconds[name].append(taken)
        return result

    def timed_task(stage, index):
        if stage.name in (STRATUM, OWN) and (number := int(stage.branch.rpartition(".")[2])):
            return noted(f"{stage.name} {number}", partial(run_task, stage, index))
        return noted(stage.name, partial(run_task, stage, index))

    def timed_errands(errands, name, tasks):
        return run_all(errands, name, [partial(noted, name, task) for task in tasks])

    def timed_start(*arguments):
        seconds["driver"].append(time.thread_time() - started)
        return run_pipeline(*arguments)

    with (
        patch.object(Stage, "run_task", timed_task),
        patch.object(DaskErrands, "run_all", timed_errands),
        patch.object(result_run, "run_pipeline", timed_start),
        patch("daskgwas.study.traits.joined_traits._MANY_VALUES", 0),
    ):
        started = time.thread_time()
        daskgwas.scan(**inputs, trait_columns=[*edges, "trait*"], chunk_size=CHUNK, workers=1)
    return seconds


def wide_tasks() -> dict[str, float]:
    """Return the seconds of the arithmetic that the narrow scan does not do at full size."""
    rng, width, seconds = np.random.default_rng(0), tile_width(N), {}
    design = np.column_stack([np.ones(N), rng.normal(size=(N, N_COVARIATES - 1))])
    kinds = np.full(width, "correlation")
    tile = TraitTile(np.tanh(rng.normal(0, 0.3, (N, width))), kinds, orthonormal_basis(design))
    tiles = [np.roll(tile.adjusted.astype(np.float32), 97 * n, axis=0) for n in range(N_TILES)]
    tiles[-1] = tiles[-1][:, : PAPER_TRAITS - width * (N_TILES - 1)].copy()
    analysis = Analysis(
        ChosenTests(MethodOptions()), design, None, lambda _: tile, {"traits": tiles}
    )
    with tempfile.TemporaryDirectory() as folder:
        save_arrays(file := Path(folder, "tile.npz"), columns=tiles[0])
        seconds["load"] = N_TILES * timed(lambda: load_arrays(file))[1]

    calls = rng.binomial(2, np.geomspace(0.011, 0.5, block_size(N))[:, None], (block_size(N), N))
    block = analysis.block(Genotypes(calls.astype(np.float32)))
    narrow = replace(analysis, tiles={"traits": tiles[: read_width(N) // width]})
    narrow.score(block)
    _, scoring = timed(lambda: analysis.score(block))
    seconds["score"] = (scoring - timed(lambda: narrow.score(block))[1]) * CHUNK / len(calls)

    scheme, panels = analysis.chosen.scheme, analysis.panels("pom")
    members = analysis.block(block.genotypes[-N_MEMBERS:]).residuals("pom")
    exchange = analysis.exchange(members.unit)
    draws, seconds["null"] = timed(lambda: scheme.draw(exchange, panels, 0, 0, DRAWS_PER_DEAL))
    _, seconds["table"] = timed(lambda: summarise(np.tile(draws, (N_BATCHES, 1)), np.arange(9)))

    def run(light: Light):
        (null,) = scheme.moving(exchange, panels, 0, rng)
        return split(null, np.full((1, 9), np.inf), rng, DEPTH, light)

    shared, seconds["anchor"] = timed(lambda: run(shared_light(1, mixes_well=True)))
    _, seconds["lead"] = timed(lambda: run(LIGHT))
    _, seconds["curve"] = timed(lambda: combine_runs([shared] * N_RUNS))

    size = (genotype_sample.N_VARIANTS, 2 * TILE)
    sample = genotype_sample.GenotypeSample.of([rng.binomial(2, 0.3, size).astype("int8")], size[1])
    _, seconds["search"] = timed(lambda: kinship.close_pairs(sample[:TILE], 0.08, sample[TILE:]))
    return seconds


def checking_steps(real: dict[str, list[float]], wide: dict[str, float]) -> list[Step]:
    n_pairs = math.comb(math.ceil(N / TILE) + 1, 2)
    return [
        Step("The driver matches people, and so on", 0, *real["driver"]),
        Step("Survey the traits", math.ceil(PAPER_TRAITS / read_width(N)), *real["survey-traits"]),
        Step("Describe them", 1, *real["describe-traits"]),
        Step("Sample the genotypes", 1, *real["sample-genotypes"]),
        Step("Search the first people for relatives", 1, wide["search"]),
        Step("Search the others", n_pairs - 1, wide["search"]),
        Step("Compare the sites' traits", 1, *real["compare-groups"]),
        Step("Copy the traits", len(value_ranges(N, PAPER_TRAITS)), *real["copy-traits"]),
    ]


def scanning_steps(real: dict[str, list[float]], wide: dict[str, float]) -> list[Step]:
    usual = {name: median(seconds) for name, seconds in real.items()}
    # Of stages that do a little for each chunk.
    each = {name: sum(real[name]) / len(real["score"]) for name in ("census", "gather", "verify")}
    n_quick, per_file = math.ceil(N_CHUNKS / TOGETHER), chunks_per_file(N_CHUNKS)
    n_files, files_each = N_COLUMNS * math.ceil(N_CHUNKS / per_file), CHUNKS_PER_CHECK // per_file
    n_anchors = N_STRATA - len(anchor_pairs(range(N_STRATA), GAPS[0], N))

    def later_rounds(stage: str, seconds: float) -> list[Step]:
        """Those that the narrow scan took. Each ends with a curve."""
        rounds = [tasks for name, tasks in real.items() if name.startswith(f"{stage} ")]
        return [Step("A further round", len(tasks), seconds + wide["curve"]) for tasks in rounds]

    return [
        Step("Measure the traits", N_TILES, max(real["measure-traits"])),
        Step("Weigh the samples", 1, usual["weigh-samples"]),
        Step("Adjust", N_TILES, max(real["adjust"])),
        Step("Every worker loads the traits", 0, wide["load"]),
        Step("Score", N_CHUNKS, usual["score"] + wide["score"]),
        Step("Census", math.ceil(N_CHUNKS / CHUNKS_PER_CENSUS), CHUNKS_PER_CENSUS * each["census"]),
        Step("Members", N_STRATA, sum(real["members"]) / N_STRATA),
        Step("Null", N_STRATA * N_BATCHES, wide["null"]),
        Step("Summarise", N_STRATA, wide["table"]),
        Step("Select", n_quick, TOGETHER * usual["select"]),
        Step("Gather", 1, n_quick * each["gather"]),
        Step("Prepare the anchors", n_anchors, usual["prepare-tails"]),
        Step(f"Their runs, to 1e-{DEPTH}", n_anchors * N_RUNS, wide["anchor"]),
        Step("Their curves", n_anchors, wide["curve"]),
        *later_rounds(STRATUM, wide["anchor"]),
        Step("Share them", 1, real["share-tails"][0]),
        Step("Choose the leads", 1, usual["choose-leads"]),
        Step("Their runs", N_LEADS * FIRST_RUNS, wide["lead"]),
        Step("Their curves", N_LEADS, usual["refine-variants-summarise"]),
        *later_rounds(OWN, wide["lead"]),
        Step("P-values", n_quick, TOGETHER * usual["p-values"]),
        Step(
            "Verify",
            math.ceil(n_files / files_each),
            files_each * per_file * each["verify"] / N_COLUMNS,
        ),
    ]


def print_projection(checking: list[Step], scanning: list[Step], dispatch: float) -> None:
    print("| Step | Tasks | Seconds each | Seconds on 1,000 workers |\n|---|---|---|---|")
    for step in checking + scanning:
        print(
            f"| {step.name} | {step.n_tasks:,} | {step.seconds:.2f} | {step.span(dispatch):.1f} |"
        )
    score = [step for step in scanning if step.name == "Score"]
    parts = {"A first start": checking + scanning, "From Adjust on": scanning, "Score": score}
    for name, steps in parts.items():
        work = sum(step.n_tasks * step.seconds for step in steps)
        span = sum(step.span(dispatch) for step in steps)
        print(
            f"{name}: work {work / 3600:.1f} core-hours; critical path "
            f"{sum(step.seconds for step in steps):.0f} s; {span:.0f} s on {WORKERS:,} workers, "
            f"{work / WORKERS / span:.0%} efficient."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task-ms", type=float, help="what a task costs; measured by default")
    dispatch = (parser.parse_args().task_ms or 0) / 1000 or task_cost()
    print(f"A task costs the driver and the scheduler {dispatch * 1000:.1f} ms.")
    reuse_freed_memory()  # As workers do.
    with one_blas_thread():
        seconds = narrow_scan(), wide_tasks()
    print_projection(checking_steps(*seconds), scanning_steps(*seconds), dispatch)


if __name__ == "__main__":
    main()
