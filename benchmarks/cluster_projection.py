"""Project a scan of 40,000 people x 10 million variants x 6,670 edges onto 1,000 workers.

The steps are the scan's stages, and their counts of tasks come from the pipeline's own rules. One
task of each kind is timed at full size, on one core, with the genotypes and the adjusted traits in
memory (--trait-memory 1100). Stages that only move small files are charged for their dispatch.

python -m benchmarks.cluster_projection [--task-ms MS]
"""

import argparse
import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.common import PAPER_TRAITS
from benchmarks.scaling import task_cost
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.chosen import ChosenTests
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.sample_weights import row_moments, sample_weights
from daskgwas.nulls.schemes.rings import DRAWS_PER_DEAL
from daskgwas.nulls.splitting.neighbours import GAPS, anchor_pairs
from daskgwas.nulls.splitting.runs import LIGHT, Light, split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, shared_light
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.nulls.tables.strata import N_MEMBERS
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines.scan.blocks import block_size, chunk_size, chunks_per_quick_task
from daskgwas.pipelines.scan.census import CHUNKS_PER_CENSUS
from daskgwas.pipelines.scan.stratum_tails import first_runs
from daskgwas.pipelines.verify import CHUNKS_PER_CHECK
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.stores.result import chunks_per_file
from daskgwas.stores.study import tile_width

N, N_VARIANTS, N_COVARIATES, WORKERS = 40_000, 10_000_000, 32, 1000
N_STRATA, N_LEADS, DEPTH, N_COLUMNS = 24, 20, 12, 17


class Step(NamedTuple):
    """Tasks that the next step waits for."""

    name: str
    n_tasks: int
    seconds: float

    def span(self, dispatch: float) -> float:
        """The scheduler hands out tasks one by one, and the last turn may not fill the workers."""
        turns = math.ceil(self.n_tasks / WORKERS)
        last = (self.n_tasks - 1) % WORKERS + 1
        return max(last * dispatch + turns * self.seconds, self.n_tasks * dispatch + self.seconds)


def timed(work):
    started = time.thread_time()
    return work(), time.thread_time() - started


def steps() -> list[Step]:
    rng, width, options = np.random.default_rng(0), tile_width(N), MethodOptions()
    design = np.column_stack([np.ones(N), rng.normal(size=(N, N_COVARIATES - 1))])
    kinds = np.full(width, "correlation")
    tile = TraitTile(np.tanh(rng.normal(0, 0.3, (N, width))), kinds, orthonormal_basis(design))
    TraitTile(tile.values[:, :2], kinds[:2], tile.basis).adjusted  # noqa: B018 (loads the kernel)
    moments, measuring = timed(lambda: row_moments(replace(tile), 0, PAPER_TRAITS))
    weights, weighing = timed(lambda: sample_weights([moments], tile.basis))
    adjusted, adjusting = timed(lambda: replace(tile, weights=weights).adjusted.astype(np.float32))
    n_tiles = math.ceil(PAPER_TRAITS / width)
    tiles = {"traits": [np.roll(adjusted, 97 * number, axis=0) for number in range(n_tiles)]}
    analysis = Analysis(ChosenTests(options), design, None, lambda _: tile, tiles)

    calls = rng.binomial(2, np.geomspace(0.011, 0.5, block_size(N))[:, None], (block_size(N), N))
    block = analysis.block(Genotypes(calls.astype(np.float32)))
    analysis.score(block[np.arange(len(calls)) < 4])
    scored, scoring = timed(lambda: analysis.score(block))
    chunk = chunk_size(N_VARIANTS, N, PAPER_TRAITS)
    n_chunks = math.ceil(N_VARIANTS / chunk)

    scheme, panels = analysis.chosen.scheme, analysis.panels("pom")
    members, fitting = timed(lambda: analysis.block(block.genotypes[-N_MEMBERS:]).residuals("pom"))
    exchange = analysis.exchange(members.unit)
    draws, drawing = timed(lambda: scheme.draw(exchange, panels, 0, 0, DRAWS_PER_DEAL))
    batches = math.ceil(N_VARIANTS / N_STRATA / 4 / DRAWS_PER_DEAL)
    summarise(draws, np.arange(9)).p_values(draws)
    table, tabling = timed(lambda: summarise(np.tile(draws, (batches, 1)), np.arange(9)))
    together = chunks_per_quick_task(n_chunks)
    statistics = np.resize(scored.statistics["pom"], (chunk * together, 9))
    _, referring = timed(lambda: table.p_values(statistics))

    def run(light: Light, depth: float = DEPTH):
        (null,) = scheme.moving(exchange, panels, 0, rng)
        return split(null, np.full((1, 9), np.inf), rng, depth, light)

    run(LIGHT, 1)
    shared, splitting = timed(lambda: run(shared_light(1, mixes_well=True)))
    own, own_splitting = timed(lambda: run(LIGHT))
    n_runs, n_quick = first_runs(N_VARIANTS // N_STRATA), math.ceil(n_chunks / together)
    _, combining = timed(lambda: combine_runs([shared] * n_runs))
    _, own_combining = timed(lambda: combine_runs([own] * FIRST_RUNS))
    per_file = chunks_per_file(n_chunks)
    n_files = N_COLUMNS * math.ceil(n_chunks / per_file)
    n_anchors = N_STRATA - len(anchor_pairs(range(N_STRATA), GAPS[0], N))
    return [
        Step("Measure the traits", n_tiles, measuring),
        Step("Weigh the samples", 1, weighing),
        Step("Adjust", n_tiles, adjusting),
        Step("Score", n_chunks, scoring * chunk / len(calls)),
        Step("Census", math.ceil(n_chunks / CHUNKS_PER_CENSUS), 0),
        Step("Members", N_STRATA, fitting),
        Step("Null", N_STRATA * batches, drawing),
        Step("Summarise", N_STRATA, tabling),
        Step("Select", n_quick, 0),
        Step(f"The anchors' runs, to 1e-{DEPTH}", n_anchors * n_runs, splitting),
        Step("Their curves", n_anchors, combining),
        Step("The leads' runs", N_LEADS * FIRST_RUNS, own_splitting),
        Step("Their curves", N_LEADS, own_combining),
        Step("P-values", n_quick, referring),
        Step("Verify", math.ceil(n_files / max(1, CHUNKS_PER_CHECK // per_file)), 0),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task-ms", type=float, help="what a task costs; measured by default")
    dispatch = (parser.parse_args().task_ms or 0) / 1000 or task_cost()
    print(f"A task costs the driver and the scheduler {dispatch * 1000:.1f} ms.")
    with one_blas_thread():
        measured = steps()
    print("| Step | Tasks | Seconds each | Seconds on 1,000 workers |\n|---|---|---|---|")
    for step in measured:
        print(
            f"| {step.name} | {step.n_tasks:,} | {step.seconds:.2f} | {step.span(dispatch):.1f} |"
        )
    work = sum(step.n_tasks * step.seconds for step in measured)
    span = sum(step.span(dispatch) for step in measured)
    score = next(step for step in measured if step.name == "Score")
    print(
        f"Work {work / 3600:.1f} core-hours; critical path "
        f"{sum(step.seconds for step in measured):.0f} s; {span:.0f} s on {WORKERS:,} workers, "
        f"{work / WORKERS / span:.0%} efficient "
        f"({score.n_tasks * score.seconds / WORKERS / score.span(dispatch):.0%} in Score)."
    )


if __name__ == "__main__":
    main()
