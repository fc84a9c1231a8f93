"""Run the experiments as stages, each task one batch of one design."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError, suggestion
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.options.simulation import PaperOptions
from daskgwas.options.variants import VariantOptions
from daskgwas.pipelines.imports.genotype_input import open_genotypes
from daskgwas.runtime.stage import Stage, Summary
from daskgwas.simulation.genotypes import BLOCK, linked_calls
from daskgwas.simulation.papers import kim_pan, pan, ray, wu_pankow, zhang
from daskgwas.simulation.papers.experiment import Experiment
from daskgwas.simulation.rates import Rate

_REGION_VARIANTS = 20_000


def read_region(genotypes: str | None) -> Floats:
    """Return the SNPs of Pan's Table 2, from a file or else from one simulated block."""
    if genotypes is None:
        calls = linked_calls(np.random.default_rng(0), BLOCK, pan.REGION_PEOPLE, lowest_maf=0.3)
        return pan.choose_region(calls.astype(np.float32), "The simulated region")
    source = open_genotypes(VariantOptions(genotypes=(genotypes,)))
    people = np.arange(min(pan.REGION_PEOPLE, len(source.samples)))
    blocks = [block.dosages for _, block in source.spread_sample(people, _REGION_VARIANTS)]
    return pan.choose_region(np.vstack([np.empty((0, len(people))), *blocks]), genotypes)


def chosen_experiments(options: PaperOptions, region: Floats) -> list[Experiment]:
    known = {
        experiment.name: experiment
        for experiment in (
            *zhang.EXPERIMENTS,
            *pan.experiments(region),
            *ray.EXPERIMENTS,
            *wu_pankow.EXPERIMENTS,
            *kim_pan.EXPERIMENTS,
        )
    }
    for name in options.table:
        if name not in known:
            raise InputError(
                f"There is no table {name!r}.{suggestion(name, known)} "
                f"The tables are {', '.join(known)}."
            )
    chosen = [known[name] for name in dict.fromkeys(options.table or known)]
    if options.quick:
        return [replace(each, batches=1, batch_size=each.batch_size // 3) for each in chosen]
    return [replace(each, batches=each.batches * options.repeats) for each in chosen]


def experiment_stage(experiment: Experiment, seed: int, work: Path) -> Stage:
    n_tasks = experiment.batches * len(experiment.designs)
    return Stage(experiment.name, work, partial(_run_batch, experiment, seed), n_tasks)


def _run_batch(experiment: Experiment, seed: int, index: int) -> Summary:
    # Tasks go batch by batch, so more batches add to those that are done.
    batch, design = divmod(index, len(experiment.designs))
    rng = np.random.default_rng(stream_key(seed, experiment.name, design, batch))
    return experiment.designs[design](rng, experiment.batch_size)


def rates(experiment: Experiment, stage: Stage) -> dict[tuple[str, str], Rate]:
    """Return a finished experiment's rates, by row and column."""
    counts = defaultdict(list)
    for summary in stage.summaries():
        for row, columns in summary.items():
            for column, rejected in columns.items():
                counts[row, column].append(rejected)
    return {
        cell: Rate.of(rejected, [experiment.batch_size] * len(rejected))
        for cell, rejected in counts.items()
    }
