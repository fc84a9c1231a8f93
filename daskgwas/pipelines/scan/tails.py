"""Stages that make a tail curve by multilevel splitting: rounds of runs, each then summarised."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.runs import FULL, Light, SplitRun
from daskgwas.nulls.splitting.tail_curve import TailCurve
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import Layer, Round, next_round, shared_light
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.runtime.work_files import load_arrays, load_or_remake, save_arrays

# The two kinds of tail. Each names its stages and its folder.
STRATUM, OWN = "refine-strata", "refine-variants"

_MOST_ROUNDS = 12
# A tail that needs more runs than this is a hard one, and gets full runs.
_LIGHT_RUNS = 16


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
    """

    kind: str
    test: str
    number: int
    key: int
    ends: tuple[tuple[int, ...], ...]
    light: Light | None = None

    def file(self, scan: Scan, name: str) -> Path:
        return scan.run.scratch / self.kind / f"{self.test}-{self.number}-{name}.npz"

    def runs(self, number: int) -> dict[int, list[int]]:
        """Return the runs of a round, each with the panels that it splits."""
        before = self.ends[number - 1] if number else (0,) * len(self.ends[0])
        spans = [range(*span) for span in zip(before, self.ends[number], strict=True)]
        indices = sorted(set().union(*spans))
        return {i: [panel for panel, span in enumerate(spans) if i in span] for i in indices}


def prepare_tail(scan: Scan, tail: Tail, members: Floats, targets: Floats, reach: Floats) -> None:
    """Store the residuals that the runs permute in turn, and the statistics that they serve."""
    save_arrays(tail.file(scan, "residuals"), residuals=members)
    save_arrays(tail.file(scan, "targets"), targets=targets)
    save_arrays(tail.file(scan, "reach-0"), reach=reach)


def tail_stages(scan: Scan, tail: Tail, needs: tuple[Stage, ...] = ()) -> Steps[Tail]:
    """Add runs to a prepared tail until it is precise enough or has the most runs."""
    while True:
        number = len(tail.ends) - 1
        stage = partial(Stage, work=scan.run.work, branch=f"{tail.test}-{tail.number}.{number}")
        split = partial(_split, scan, tail, number)
        runs = stage(tail.kind, task=split, n_tasks=len(tail.runs(number)), needs=needs)
        task = partial(_summarise, scan, tail)
        summarised = stage(f"{tail.kind}-summarise", task=task, n_tasks=1, needs=(runs,))
        yield summarised
        (summary,) = summarised.summaries()
        if not summary["n_runs"] or len(tail.ends) == _MOST_ROUNDS:
            return tail
        tail = replace(tail, ends=(*tail.ends, tuple(summary["n_runs"])))


def load_layers(scan: Scan, tail: Tail) -> list[Layer]:
    return [
        (_round(scan, tail, number), TailCurve(**load_arrays(tail.file(scan, f"curve-{number}"))))
        for number in range(len(tail.ends))
    ]


def _round(scan: Scan, tail: Tail, number: int) -> Round:
    return Round(np.array(tail.ends[number]), **load_arrays(tail.file(scan, f"reach-{number}")))


def _split(scan: Scan, tail: Tail, number: int, task: int) -> None:
    analysis, planned = scan.analysis, _round(scan, tail, number)
    index, chosen = list(tail.runs(number).items())[task]
    exchange = analysis.exchange(load_arrays(tail.file(scan, "residuals"))["residuals"])
    scheme, panels = analysis.chosen.scheme, analysis.panels_of(analysis.tests[tail.test])
    rng = np.random.default_rng([tail.key, index, number])
    nulls = scheme.moving(exchange, panels, index, rng)
    light = tail.light or shared_light(len(panels), scheme.n_rings(exchange) > 0)
    light = light if index < max(_LIGHT_RUNS, *tail.ends[0]) else FULL
    runs = split_panels(
        nulls, planned.reach[None], rng, planned.floor, chosen, planned.depth, light
    )
    arrays = {
        f"{panel}/{name}": values
        for panel, each in zip(chosen, runs, strict=True)
        for name, values in vars(each).items()
    }
    save_arrays(tail.file(scan, f"run-{number}-{index}"), **arrays)


def _load_runs(scan: Scan, tail: Tail) -> Iterator[SplitRun]:
    for number in range(len(tail.ends)):
        for task, (index, chosen) in enumerate(tail.runs(number).items()):
            file = tail.file(scan, f"run-{number}-{index}")
            remake = partial(_split, scan, tail, number, task)
            yield from (SplitRun(**load_or_remake(file, remake, f"{panel}/")) for panel in chosen)


def _summarise(scan: Scan, tail: Tail, _: int) -> Summary:
    number = len(tail.ends) - 1
    curve = combine_runs(list(_load_runs(scan, tail)), scan.analysis.tests[tail.test].families)
    save_arrays(tail.file(scan, f"curve-{number}"), **vars(curve))
    targets = load_arrays(tail.file(scan, "targets"))["targets"]
    following = next_round(curve, _round(scan, tail, number), targets, crowded=tail.kind == STRATUM)
    if following is None:
        return {"n_runs": None}
    save_arrays(
        tail.file(scan, f"reach-{number + 1}"), reach=following.reach, depth=following.depth
    )
    return {"n_runs": following.n_runs.tolist()}
