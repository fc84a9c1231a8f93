"""Stages that make tail curves by multilevel splitting: rounds of runs, each then summarised."""

import json
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.resampling.base import Battery
from daskgwas.nulls.candidates import Panel, PValues
from daskgwas.nulls.splitting import runs as splitting
from daskgwas.nulls.splitting.chains import gaussian_nulls, permutation_nulls
from daskgwas.nulls.splitting.panels import split_panels
from daskgwas.nulls.splitting.tail_curve import TailCurve
from daskgwas.nulls.splitting.tail_estimate import combine_runs
from daskgwas.nulls.splitting.tail_rounds import Round, layered_p_values, next_round
from daskgwas.pipelines.scan import scan_tests
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary, write_json
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores.layout import DamagedStore

# The two kinds of tail. Each names its stages and its folder.
STRATUM, OWN = "refine-strata", "refine-variants"

_MOST_ROUNDS = 12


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
    """

    kind: str
    test: str
    number: int
    key: int
    ends: tuple[tuple[int, ...], ...]

    def file(self, run: Run, name: str) -> Path:
        return run.scratch / self.kind / f"{self.test}-{self.number}-{name}.npz"

    def climbs(self, number: int) -> dict[int, list[int]]:
        """Return the runs of a round, each with the panels that climb in it."""
        before = self.ends[number - 1] if number else (0,) * len(self.ends[0])
        spans = [range(*span) for span in zip(before, self.ends[number], strict=True)]
        indices = sorted(set().union(*spans))
        return {i: [panel for panel, span in enumerate(spans) if i in span] for i in indices}


def new_tail(run: Run, kind: str, test: str, number: int, key: int, n_runs: int) -> Tail:
    n_panels = len(battery_of(run, test).tests[test].parts)
    return Tail(kind, test, number, key, ((n_runs,) * n_panels,))


def prepare_tail(run: Run, tail: Tail, residuals: Floats, targets: Floats, reach: Floats) -> None:
    """Store the residuals that the runs permute in turn, and the statistics that they serve."""
    save_arrays(tail.file(run, "residuals"), residuals=residuals)
    save_arrays(tail.file(run, "targets"), targets=targets)
    save_arrays(tail.file(run, "reach-0"), reach=reach)


def tail_stages(run: Run, kind: str, tails: Sequence[Tail]) -> Generator[Stage, None, None]:
    """Add runs to prepared tails until each is precise enough or has the most runs."""
    finished: list[Tail] = []
    for number in range(1, _MOST_ROUNDS + 1):
        if not tails:
            break
        runs = [(tail, index) for tail in tails for index in tail.climbs(number - 1)]
        yield Stage(f"{kind}-{number}", run.work, partial(_climb_task, run, runs), len(runs))
        task = partial(_summarise, run, tails)
        summarised = Stage(f"{kind}-summarise-{number}", run.work, task, len(tails))
        yield summarised
        growing = []
        for tail, summary in zip(tails, summarised.summaries(), strict=True):
            if summary["n_runs"] and number < _MOST_ROUNDS:
                growing.append(replace(tail, ends=(*tail.ends, tuple(summary["n_runs"]))))
            else:
                finished.append(tail)
        tails = growing
    write_json(run.scratch / f"{kind}.json", [vars(tail) for tail in finished])


def finished_tails(run: Run, kind: str, test: str) -> dict[int, Tail]:
    """Return a test's tails by their number. For use after their stages."""

    def read() -> list[Tail]:
        listed = json.loads((run.scratch / f"{kind}.json").read_text())
        return [Tail(**fields | {"ends": tuple(map(tuple, fields["ends"]))}) for fields in listed]

    return {tail.number: tail for tail in run.once(kind, read) if tail.test == test}


def tail_p_values(run: Run, tail: Tail, statistics: Floats) -> PValues:
    return layered_p_values(run.once(tail, lambda: load_layers(run, tail)), statistics)


def load_layers(run: Run, tail: Tail) -> list[tuple[Round, TailCurve]]:
    return [
        (_round(run, tail, number), TailCurve(**load_arrays(tail.file(run, f"curve-{number}"))))
        for number in range(len(tail.ends))
    ]


def battery_of(run: Run, test: str) -> Battery:
    return next(battery for battery in scan_tests.scan_batteries(run) if test in battery.tests)


def panels_of(run: Run, test: str) -> list[Panel]:
    battery = battery_of(run, test)
    shared = scan_tests.battery_panels(run, battery)
    return [shared[part] for part in battery.tests[test].parts]


def _round(run: Run, tail: Tail, number: int) -> Round:
    return Round(np.array(tail.ends[number]), **load_arrays(tail.file(run, f"reach-{number}")))


def _climb_task(run: Run, runs: Sequence[tuple[Tail, int]], task: int) -> None:
    tail, index = runs[task]
    _climb(run, tail, len(tail.ends) - 1, index)


def _climb(run: Run, tail: Tail, number: int, index: int) -> list[splitting.SplitRun]:
    panels = panels_of(run, tail.test)
    if run.options.null == "gaussian":
        nulls = gaussian_nulls(panels, run.basis)
    else:
        residuals = load_arrays(tail.file(run, "residuals"))["residuals"]
        nulls = permutation_nulls(residuals[index % len(residuals)], panels, run.basis)
    planned, chosen = _round(run, tail, number), tail.climbs(number)[index]
    rng = np.random.default_rng([tail.key, index, number])
    runs = split_panels(nulls, planned.reach[None], rng, chosen=chosen, depth=planned.depth)
    arrays = {
        f"{panel}/{name}": values
        for panel, each in zip(chosen, runs, strict=True)
        for name, values in vars(each).items()
    }
    save_arrays(tail.file(run, f"run-{number}-{index}"), **arrays)
    return runs


def _load_runs(run: Run, tail: Tail) -> Iterator[splitting.SplitRun]:
    """A damaged run is made again."""
    for number in range(len(tail.ends)):
        for index, chosen in tail.climbs(number).items():
            file = tail.file(run, f"run-{number}-{index}")
            try:
                runs = [splitting.SplitRun(**load_arrays(file, f"{panel}/")) for panel in chosen]
            except DamagedStore:
                runs = _climb(run, tail, number, index)
            yield from runs


def _summarise(run: Run, tails: Sequence[Tail], index: int) -> Summary:
    tail = tails[index]
    number = len(tail.ends) - 1
    families = battery_of(run, tail.test).tests[tail.test].families
    curve = combine_runs(list(_load_runs(run, tail)), families)
    save_arrays(tail.file(run, f"curve-{number}"), **vars(curve))
    targets = load_arrays(tail.file(run, "targets"))["targets"]
    following = next_round(curve, _round(run, tail, number), targets, crowded=tail.kind == STRATUM)
    if following is None:
        return {"n_runs": None}
    save_arrays(tail.file(run, f"reach-{number + 1}"), reach=following.reach, depth=following.depth)
    return {"n_runs": following.n_runs.tolist()}
