"""The Refine stages: multilevel splitting for the sets that plain draws cannot resolve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.nulls.sets.chains import moving_null
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.splitting.runs import SplitRun, split
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, resolve
from daskgwas.pipelines.sets.workspace import SetScan
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import load_or_remake, save_arrays


@dataclass(frozen=True)
class SetTail:
    """One test of one row of a set."""

    method: PermutedSetMethod
    index: int
    row: int

    @property
    def name(self) -> str:
        return f"{self.method.name}-{self.index}-{self.row}"


# Each tail, with the fields of its `PValues`.
Refined = list[tuple[SetTail, Summary]]


def tail_stages(scan: SetScan, scored: Iterable[Summary]) -> Steps[Refined]:
    tails, finishing = _choose_tails(scan, [summary["open"] for summary in scored]), []
    for tail in tails:
        stage = partial(Stage, work=scan.run.work, branch=tail.name)
        runs = stage("refine", task=partial(_first_run, scan, tail), n_tasks=FIRST_RUNS)
        task = partial(_finish, scan, tail)
        finishing.append(stage("refine-finish", task=task, n_tasks=1, needs=(runs,)))
    if finishing:
        yield tuple(finishing)
    return [(tail, next(each.summaries())) for tail, each in zip(tails, finishing, strict=True)]


def _choose_tails(scan: SetScan, unresolved: Sequence[Summary]) -> list[SetTail]:
    tails = []
    for method in scan.rows.permuted if scan.run.chosen.scheme.permutes else ():
        strongest = sorted((row for each in unresolved for row in each[method.name]), reverse=True)
        chosen = strongest[: scan.options.most_tails]
        tails += [SetTail(method, index, row) for _, _, index, row in chosen]
    return tails


def _draws(scan: SetScan, tail: SetTail) -> SetDraws:
    block = scan.read_block([tail.index], scan.describe_variants([tail.index]))
    return scan.battery_for(scan.models[tail.index]).draws(tail.method, tail.row, block.genotypes)


def _first_run(scan: SetScan, tail: SetTail, repeat: int) -> None:
    _split(scan, tail, _draws(scan, tail), repeat)


def _finish(scan: SetScan, tail: SetTail, _: int) -> Summary:
    draws = _draws(scan, tail)

    def run(repeat: int) -> list[SplitRun]:
        make = partial(_split, scan, tail, draws, repeat)
        return [SplitRun(**load_or_remake(_file(scan, tail, repeat), make))]

    found = resolve(run, draws.observed[None]).p_values(draws.observed[None])
    return {name: values.tolist() for name, values in vars(found).items()}


def _split(scan: SetScan, tail: SetTail, draws: SetDraws, repeat: int) -> None:
    rng = scan.battery.stream(tail.method, scan.sets.set_id[tail.index], tail.row, repeat)
    made = split(moving_null(draws), draws.observed[None], rng, light=True)
    save_arrays(_file(scan, tail, repeat), **vars(made))


def _file(scan: SetScan, tail: SetTail, repeat: int) -> Path:
    return scan.run.scratch / "tails" / f"{tail.name}-{repeat}.npz"
