"""The Refine stages: multilevel splitting for the sets that plain draws cannot resolve."""

import json
from collections.abc import Generator, Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.nulls.sets.chains import walking_null
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.splitting import runs as splitting
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, resolve
from daskgwas.pipelines.sets import workspace
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary, write_json
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores.layout import DamagedStore


@dataclass(frozen=True)
class Job:
    """One test of one row of a set."""

    test: str
    index: int
    row: int


def tail_stages(run: Run, scored: Iterable[Summary]) -> Generator[Stage, None, None]:
    """Leave each job's p-value where `refined` finds it."""
    jobs = _choose_jobs(run, scored)
    write_json(run.scratch / "tails" / "jobs.json", [astuple(job) for job in jobs])
    found: list[Summary] = []
    if jobs:
        yield Stage("refine", run.work, partial(_first_run, run), len(jobs) * FIRST_RUNS, 0.3)
        finish = Stage("refine-finish", run.work, partial(_finish, run), len(jobs))
        yield finish
        found = list(finish.summaries())
    write_json(run.scratch / "tails" / "found.json", found)


def refined(run: Run) -> list[tuple[Job, Summary]]:
    """Return each job with the fields of its `PValues`."""
    found = run.once("refined", lambda: _read(run, "found"))
    return list(zip(_jobs(run), found, strict=True))


def _choose_jobs(run: Run, scored: Iterable[Summary]) -> list[Job]:
    summaries, jobs = [summary["open"] for summary in scored], []
    for method in workspace.set_rows(run).permuted:
        strongest = sorted((row for each in summaries for row in each[method.name]), reverse=True)
        chosen = strongest[: workspace.set_options(run).most_tails]
        jobs += [Job(method.name, index, row) for _, _, index, row in chosen]
    return jobs


def _jobs(run: Run) -> list[Job]:
    return run.once("jobs", lambda: [Job(*fields) for fields in _read(run, "jobs")])


def _read(run: Run, name: str) -> Any:
    return json.loads((run.scratch / "tails" / f"{name}.json").read_text())


def _method(run: Run, job: Job) -> PermutedSetMethod:
    return next(method for method in workspace.set_rows(run).permuted if method.name == job.test)


def _draws(run: Run, job: Job) -> SetDraws:
    block = workspace.read_block(run, [job.index], workspace.describe_variants(run, [job.index]))
    return workspace.set_battery(run).draws(_method(run, job), job.row, block.genotypes)


def _first_run(run: Run, task: int) -> None:
    number, repeat = divmod(task, FIRST_RUNS)
    _climb(run, number, _draws(run, _jobs(run)[number]), repeat)


def _finish(run: Run, number: int) -> Summary:
    draws = _draws(run, _jobs(run)[number])
    observed = draws.observed[None]
    curve = resolve(lambda repeat: [_climb(run, number, draws, repeat)], observed)
    found = curve.p_values(observed)
    return {name: values.tolist() for name, values in vars(found).items()}


def _climb(run: Run, number: int, draws: SetDraws, repeat: int) -> splitting.SplitRun:
    """Make one run of splitting, or read it back."""
    job, file = _jobs(run)[number], _file(run, number, repeat)
    with suppress(DamagedStore):
        return splitting.SplitRun(**load_arrays(file))
    name = workspace.variant_sets(run).set_id[job.index]
    rng = workspace.set_battery(run).stream(_method(run, job), name, job.row, repeat)
    climbed = splitting.split(walking_null(draws), draws.observed[None], rng)
    save_arrays(file, **vars(climbed))
    return climbed


def _file(run: Run, number: int, repeat: int) -> Path:
    return run.scratch / "tails" / f"{number}-{repeat}.npz"
