"""Stages that make a tail curve by multilevel splitting: rounds of runs, each then summarised."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.splitting.curve_joins import spliced
from daskgwas.nulls.splitting.neighbours import Between
from daskgwas.nulls.splitting.panels import split_apart, split_panels
from daskgwas.nulls.splitting.runs import FULL, Light, SplitRun
from daskgwas.nulls.splitting.tail_curve import TailCurve
from daskgwas.nulls.splitting.tail_estimate import combine_runs, complete_runs
from daskgwas.nulls.splitting.tail_rounds import Round, next_round, shared_light
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import load_arrays, load_or_remake, save_arrays

# The two kinds of tail. Each names its stages and its folder.
STRATUM, OWN = "refine-strata", "refine-variants"

_MOST_ROUNDS = 12
# A tail that needs more runs than this is a hard one, and gets full runs.
_LIGHT_RUNS = 16
# Runs with fewer columns and samples than this are too short to be tasks of their own.
_TASK_WIDTH = 3600


class Curve(NamedTuple):
    """A finished curve: from runs of its own, or from the anchors that `place` names."""

    file: Path
    n_runs: int = 0
    place: Between | None = None

    def load(self) -> TailCurve:
        return TailCurve(**load_arrays(self.file))


@dataclass(frozen=True)
class Tail:
    """One test's null for a stratum or for one variant.

    Attributes
    ----------
    number
        The stratum, or the variant's row.
    key
        Of its random streams.
    ends
        How many runs each panel has by the end of each round.
    light
        Where its first runs have fewer chains. By default, as `shared_light` says.
    base
        If some panels have no runs, the curve that serves for those.
    """

    kind: str
    test: str
    number: int
    key: int
    ends: tuple[tuple[int, ...], ...]
    light: Light | None = None
    base: Curve | None = None

    def file(self, scan: Scan, name: str) -> Path:
        return scan.run.scratch / self.kind / f"{self.test}-{self.number}-{name}.npz"

    def curve(self, scan: Scan, number: int) -> Curve:
        """Return the curve as it stands after a round."""
        return Curve(self.file(scan, f"curve-{number}"), max(self.ends[number]))

    def tasks(self, scan: Scan, number: int) -> list[list[tuple[int, list[int]]]]:
        """Return the runs of a round, task by task, each with the panels that it splits."""
        before = self.ends[number - 1] if number else (0,) * len(self.ends[0])
        spans = [range(*span) for span in zip(before, self.ends[number], strict=True)]
        indices = sorted(set().union(*spans))
        runs = [(i, [panel for panel, span in enumerate(spans) if i in span]) for i in indices]
        panels = scan.analysis.panels_of(scan.analysis.tests[self.test])
        width = sum(sum(panel.widths) for panel, span in zip(panels, spans, strict=True) if span)
        size = max(1, _TASK_WIDTH // (width + len(scan.analysis.basis)))
        return [runs[first : first + size] for first in range(0, len(runs), size)]


def prepare_tail(scan: Scan, tail: Tail, members: Floats, targets: Floats, reach: Floats) -> None:
    """Store the residuals that the runs permute in turn, and the statistics that they serve."""
    save_arrays(tail.file(scan, "residuals"), residuals=members)
    save_arrays(tail.file(scan, "targets"), targets=targets)
    save_arrays(tail.file(scan, "reach-0"), reach=reach)


def tail_stages(scan: Scan, tail: Tail, needs: tuple[Stage, ...] = ()) -> Steps[Curve]:
    """Add runs to a prepared tail until it is precise enough or has the most runs."""
    while True:
        number = len(tail.ends) - 1
        stage = partial(Stage, work=scan.run.work, branch=f"{tail.test}-{tail.number}.{number}")
        split = partial(_split, scan, tail, number)
        runs = stage(tail.kind, task=split, n_tasks=len(tail.tasks(scan, number)), needs=needs)
        task = partial(_summarise, scan, tail)
        summarised = stage(f"{tail.kind}-summarise", task=task, n_tasks=1, needs=(runs,))
        yield summarised
        (summary,) = summarised.summaries()
        if not summary["n_runs"] or len(tail.ends) == _MOST_ROUNDS:
            return tail.curve(scan, number)
        tail = replace(tail, ends=(*tail.ends, tuple(summary["n_runs"])))


def _round(scan: Scan, tail: Tail, number: int) -> Round:
    return Round(np.array(tail.ends[number]), **load_arrays(tail.file(scan, f"reach-{number}")))


def _split(scan: Scan, tail: Tail, number: int, task: int) -> None:
    analysis, planned, arrays = scan.analysis, _round(scan, tail, number), dict[str, Floats]()
    exchange = analysis.exchange(load_arrays(tail.file(scan, "residuals"))["residuals"])
    scheme, panels = analysis.chosen.scheme, analysis.panels_of(analysis.tests[tail.test])
    first_light = tail.light or shared_light(len(panels), scheme.n_rings(exchange) > 0)
    for index, chosen in tail.tasks(scan, number)[task]:
        rng = np.random.default_rng([tail.key, index, number])
        nulls = scheme.moving(exchange, panels, index, rng)
        light = first_light if index < max(_LIGHT_RUNS, *tail.ends[0]) else FULL
        arguments = nulls, planned.reach[None], rng, planned.floor, chosen
        runs = (
            split_apart(*arguments, light)
            if tail.base
            else split_panels(*arguments, planned.depth, light)
        )
        for panel, run in zip(chosen, runs, strict=True):
            arrays |= {f"{index}/{panel}/{name}": values for name, values in vars(run).items()}
    save_arrays(tail.file(scan, f"runs-{number}-{task}"), **arrays)


def _load_runs(scan: Scan, tail: Tail) -> Iterator[SplitRun]:
    for number in range(len(tail.ends)):
        for task, runs in enumerate(tail.tasks(scan, number)):
            file = tail.file(scan, f"runs-{number}-{task}")
            arrays = load_or_remake(file, partial(_split, scan, tail, number, task))
            for index, chosen in runs:
                for panel in chosen:
                    yield SplitRun(*(arrays[f"{index}/{panel}/{f.name}"] for f in fields(SplitRun)))


def _summarise(scan: Scan, tail: Tail, _: int) -> Summary:
    number, runs = len(tail.ends) - 1, list(_load_runs(scan, tail))
    families, last = scan.analysis.tests[tail.test].families, _round(scan, tail, number)
    curve = complete_runs(runs, tail.base.load()) if tail.base else combine_runs(runs, families)
    if number:
        curve = spliced(curve, tail.curve(scan, number - 1).load(), last.reach, last.depth)
    save_arrays(tail.curve(scan, number).file, **asdict(curve))
    targets = load_arrays(tail.file(scan, "targets"))["targets"]
    following = next_round(curve, last, targets, crowded=tail.kind == STRATUM)
    if following is None:
        return {"n_runs": None}
    save_arrays(
        tail.file(scan, f"reach-{number + 1}"), reach=following.reach, depth=following.depth
    )
    return {"n_runs": following.n_runs.tolist()}
