"""The Refine stages: multilevel splitting for the sets that plain draws cannot resolve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.nulls.candidates import PValues
from daskgwas.nulls.sets.chains import moving_null
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.splitting.runs import FLOOR, LIGHT, SplitRun, split
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import FIRST_RUNS, resolve
from daskgwas.pipelines.sets.workspace import SetScan
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side
from daskgwas.runtime.work_files import load_or_remake, save_arrays

# The first runs, and how far in -log10 p they go past the floor.
_SCOUTS, _MARGIN = 2, 3.0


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
    tails = _choose_tails(scan, [summary["open"] for summary in scored])
    found = yield from side_by_side([_refine(scan, tail) for tail in tails])
    return list(zip(tails, found, strict=True))


def _refine(scan: SetScan, tail: SetTail) -> Steps[Summary]:
    """Two runs show if a set lies past the floor. The longest runs then need no repeating."""
    for first, stop, finish in ((0, _SCOUTS, _past_floor), (_SCOUTS, FIRST_RUNS, _finish)):
        stage = partial(Stage, work=scan.run.work, branch=f"{tail.name}.{first}")
        runs = stage("refine", task=partial(_run, scan, tail, first), n_tasks=stop - first)
        ending = stage("refine-finish", task=partial(finish, scan, tail), n_tasks=1, needs=(runs,))
        yield ending
        if found := next(ending.summaries()):
            break
    return found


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


def _run(scan: SetScan, tail: SetTail, first: int, task: int) -> None:
    _split(scan, tail, _draws(scan, tail), first + task)


def _past_floor(scan: SetScan, tail: SetTail, _: int) -> Summary:
    draws = _draws(scan, tail)
    curve = combine_runs([_load(scan, tail, draws, repeat) for repeat in range(_SCOUTS)])
    found, estimate = curve.p_values(draws.observed[None]), curve.estimates(draws.observed[None])
    is_past = found.neglog10p[0] >= FLOOR and estimate.neglog10p[0] >= FLOOR + _MARGIN / 2
    return _summary(found) if is_past else {}


def _finish(scan: SetScan, tail: SetTail, _: int) -> Summary:
    draws = _draws(scan, tail)
    curve = resolve(lambda repeat: [_load(scan, tail, draws, repeat)], draws.observed[None])
    return _summary(curve.p_values(draws.observed[None]))


def _summary(found: PValues) -> Summary:
    return {name: values.tolist() for name, values in vars(found).items()}


def _load(scan: SetScan, tail: SetTail, draws: SetDraws, repeat: int) -> SplitRun:
    make = partial(_split, scan, tail, draws, repeat)
    return SplitRun(**load_or_remake(_file(scan, tail, repeat), make))


def _split(scan: SetScan, tail: SetTail, draws: SetDraws, repeat: int) -> None:
    rng = scan.battery.stream(tail.method, scan.sets.set_id[tail.index], tail.row, repeat)
    floor = FLOOR + _MARGIN * (repeat < _SCOUTS)
    made = split(moving_null(draws), draws.observed[None], rng, floor, light=LIGHT)
    save_arrays(_file(scan, tail, repeat), **vars(made))


def _file(scan: SetScan, tail: SetTail, repeat: int) -> Path:
    return scan.run.scratch / "tails" / f"{tail.name}-{repeat}.npz"
