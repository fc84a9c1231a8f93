"""The Score stage: every test of each set, with plain draws for those that permute."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.sets.cost import most_variants, nominal_seconds
from daskgwas.methods.sets.outcomes import CODES
from daskgwas.pipelines.sets import workspace
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Summary
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores.layout import DamagedStore

_CELLS_PER_BLOCK = 2**19
_VARIANTS_PER_TASK = 2**16
_FEWEST_TASKS = 32
_MOST_TASKS = 8192
_SECONDS_PER_TASK = (0.5, 20.0)


@dataclass(frozen=True)
class Schedule:
    """The sets of each task, in the order of the genotypes, so that neighbours are read together.

    It follows from the study alone, as rounding depends on which sets share a block.
    """

    tasks: list[Integers]
    sizes: Integers
    too_large: Integers


def schedule(run: Run) -> Schedule:
    def plan() -> Schedule:
        sets, n_samples = workspace.variant_sets(run), len(run.basis)
        sizes = sets.sizes()
        fits = sizes <= most_variants(n_samples)
        chosen = np.flatnonzero((sizes > 0) & fits)
        chosen = chosen[np.argsort(sets.run_start[sets.first_run[chosen]], kind="stable")]
        traits = run.study.trait_table
        alone = traits["kind"].isin(["binary", "ordinal"]) | (traits["n_observed"] < n_samples)
        n_models = int(alone.sum() + (not alone.all()))
        seconds = nominal_seconds(workspace.set_rows(run), sizes[chosen], n_samples, n_models)
        usual = np.clip(seconds.sum() / _FEWEST_TASKS, *_SECONDS_PER_TASK)
        shares = seconds / max(usual, seconds.sum() / _MOST_TASKS)
        tasks = _portions(chosen, np.maximum(shares, sizes[chosen] / _VARIANTS_PER_TASK))
        return Schedule(tasks, sizes, np.flatnonzero(~fits))

    return run.once("schedule", plan)


def _portions(items: Integers, shares: Floats) -> list[Integers]:
    """Cut items into runs whose shares add to about 1. An item with more ends its run."""
    portion = np.floor(np.cumsum(shares) - shares)
    return np.split(items, np.flatnonzero(np.diff(portion)) + 1) if len(items) else []


def score_task(run: Run, task: int) -> Summary:
    plan, battery = schedule(run), workspace.set_battery(run)
    indices = plan.tasks[task]
    variants = workspace.describe_variants(run, indices.tolist())
    cells = plan.sizes[indices] * max(len(run.basis), len(battery.rows.labels))
    parts = [
        battery.test(workspace.read_block(run, block.tolist(), variants))
        for block in _portions(indices, cells / _CELLS_PER_BLOCK)
    ]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    save_arrays(_file(run, task), **arrays)
    statuses = [arrays[f"{method.name}/status"] for method in battery.rows.methods]
    reasons = np.where(statuses[0], statuses[0], arrays["status"])
    return {
        "tested": any((status == CODES["ok"]).any() for status in statuses),
        "reasons": np.bincount(reasons.ravel(), minlength=len(CODES)).tolist(),
        "open": {m.name: _open_rows(run, arrays, m.name, indices) for m in battery.rows.permuted},
    }


def _open_rows(run: Run, arrays: dict[str, Any], test: str, indices: Integers) -> list[list[Any]]:
    """List what is worth a tail as -log10 p, strength, set and row."""
    # Someone who limits the draws has given up precision, but not the p-values past a bound.
    wanted = arrays[f"{test}/{'bound' if workspace.set_options(run).max_draws else 'open'}"]
    depth, strength = arrays[f"{test}/neglog10p"], arrays[f"{test}/strength"]
    return [
        [depth[place, row], strength[place, row], int(indices[place]), row]
        for place, row in np.argwhere(wanted).tolist()
    ]


def load_outcomes(run: Run, task: int) -> dict[str, Any]:
    try:
        return load_arrays(_file(run, task))
    except DamagedStore:
        score_task(run, task)
        return load_arrays(_file(run, task))


def _file(run: Run, task: int) -> Path:
    return run.scratch / "outcomes" / f"{task}.npz"
