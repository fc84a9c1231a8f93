"""The Null and Summarise stages: each stratum's table grows while that is cheaper than Refine."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.own import draws_to_make, next_size, shared_draws_to_make
from daskgwas.nulls.schemes import rings
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.nulls.splitting.neighbours import shape_of
from daskgwas.nulls.tables.null_table import NullTable, stratum_draws_needed, summarise
from daskgwas.nulls.tables.strata import Census
from daskgwas.pipelines.scan.census import census_stages
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.runtime.stage import Stage, Steps, Summary, side_by_side
from daskgwas.runtime.work_files import load_arrays, load_or_remake, save_arrays

# A variant may get its own tail beyond this -log10 p.
LEAD_DEPTH = 5.0

_MOST_ROUNDS = 8
_FIRST_DRAWS, _MOST_FIRST_DRAWS = 10_000, 500_000
# Genotypes up to this size are quicker read once for all the strata than once for each.
_SMALL_GENOTYPES = 2**29


@dataclass(frozen=True)
class Stratum:
    """A stratum of one battery, and the ranges of draws that its table holds.

    `unresolved` names the tests whose smallest p-values are left to a tail curve.
    """

    battery: str
    model: str
    number: int
    census: Census
    ends: tuple[int, ...] = (0,)
    unresolved: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.battery}-{self.number}"

    @property
    def n_draws(self) -> int:
        return self.ends[-1]


def null_stages(scan: Scan) -> Steps[list[Stratum]]:
    """Grow every stratum's table, and return the strata with their final sizes."""
    censuses = yield from census_stages(scan)
    strata = [
        Stratum(battery.name, battery.model, number, census)
        for battery in scan.analysis.batteries
        for number, census in censuses[battery.name].items()
    ]
    if scan.run.chosen.scheme.follows_variants:
        small = scan.result.n_rows * len(scan.run.basis) <= _SMALL_GENOTYPES
        shares = [strata] if small else [[stratum] for stratum in strata]
        yield Stage("members", scan.run.work, partial(_store_members, scan, shares), len(shares))
    return (yield from side_by_side([_grow(scan, stratum) for stratum in strata]))


def load_table(scan: Scan, test: str, stratum: int) -> NullTable:
    return NullTable(**load_arrays(_table_file(scan, test, stratum)))


def load_ends(scan: Scan, battery: str, stratum: int) -> Floats:
    """Read the statistics beyond which a variant is near the end of a table, or may be a lead."""
    return load_arrays(_ends_file(scan, battery, stratum))["ends"]


def load_members(scan: Scan, stratum: Stratum) -> Floats:
    """Read the unit residuals that a stratum's null stands for, if it depends on them."""
    if not scan.run.chosen.scheme.follows_variants:
        return np.empty((0, len(scan.analysis.basis)), dtype=np.float32)
    return load_arrays(_members_file(scan, stratum))["residuals"]


def load_shape(scan: Scan, stratum: Stratum) -> Floats:
    (shape,) = load_arrays(_members_file(scan, stratum), "shape").values()
    return shape


def _grow(scan: Scan, stratum: Stratum) -> Steps[Stratum]:
    run, size = scan.run, _first_size(scan, stratum)
    for number in range(_MOST_ROUNDS):
        ends, branch = _batch_ends(scan, stratum, size), f"{stratum.name}.{number}"
        first, stratum = len(stratum.ends) - 1, replace(stratum, ends=(*stratum.ends, *ends))
        draws = Stage(
            "null", run.work, partial(_draw, scan, stratum, first), len(ends), branch=branch
        )
        task = partial(_summarise, scan, stratum)
        summarised = Stage("summarise", run.work, task, 1, needs=(draws,), branch=branch)
        yield summarised
        (summary,) = summarised.summaries()
        size = next_size(size, summary["needed"], run.options.most_draws)
        if size == stratum.n_draws:
            break
    return replace(stratum, unresolved=tuple(summary["unresolved"]))


def _store_members(scan: Scan, shares: Sequence[Sequence[Stratum]], index: int) -> None:
    if not shares[index]:
        return
    rows: Integers = np.unique(np.concatenate([stratum.census.rows for stratum in shares[index]]))
    models = {stratum.model for stratum in shares[index]}
    residuals = {model: scan.residuals(rows, model) for model in models}
    for stratum in shares[index]:
        members = residuals[stratum.model][np.searchsorted(rows, stratum.census.rows)]
        save_arrays(_members_file(scan, stratum), residuals=members, shape=shape_of(members))


def _first_size(scan: Scan, stratum: Stratum) -> int:
    # A stratum's own error is shared by all its variants, so large strata start with more.
    n_variants, options = stratum.census.n_variants, scan.run.options
    size = min(100 * n_variants, max(_FIRST_DRAWS, n_variants // 4), _MOST_FIRST_DRAWS)
    # The groups of traits are many, and their curves keep the promise.
    size //= 2 if scan.analysis.battery(stratum.battery).band and options.splits_tails else 1
    return int(np.clip(size, options.min_draws, options.most_draws))


def _batch_ends(scan: Scan, stratum: Stratum, size: int) -> list[int]:
    """Cut the new draws into tasks of about a second. The cuts depend on the study alone."""
    study, battery = scan.run.study, scan.analysis.battery(stratum.battery)
    width = len(study.trait_table) + 200
    if battery.band:
        sizes = [len(traits) for traits in study.trait_groups.values()]
        width = sum(sizes[group] for group in battery.band) + 25 * battery.n_candidates
    products = len(scan.run.basis) * width
    batch = 1024 * int(np.clip(2**35 // products // 1024, 2, 256))
    if len(scan.run.basis) >= rings.FEWEST_SAMPLES:
        batch = max(batch, rings.DRAWS_PER_DEAL)
    return [*range(stratum.n_draws + batch, size, batch), size]


def _members_file(scan: Scan, stratum: Stratum) -> Path:
    return scan.run.scratch / "members" / f"{stratum.name}.npz"


def _draws_file(scan: Scan, stratum: Stratum, batch: int) -> Path:
    return scan.run.scratch / "draws" / f"{stratum.name}-{batch}.npz"


def _table_file(scan: Scan, test: str, stratum: int) -> Path:
    return scan.run.scratch / "tables" / f"{test}-{stratum}.npz"


def _ends_file(scan: Scan, battery: str, stratum: int) -> Path:
    return scan.run.scratch / "table-ends" / f"{battery}-{stratum}.npz"


def _draw(scan: Scan, stratum: Stratum, first: int, index: int) -> None:
    analysis, batch = scan.analysis, first + index
    key = stream_key(analysis.options.seed, stratum.model, stratum.number)
    exchange, panels = (
        analysis.exchange(load_members(scan, stratum)),
        analysis.panels(stratum.battery),
    )
    draws = analysis.chosen.scheme.draw(exchange, panels, key, *stratum.ends[batch : batch + 2])
    tests = analysis.battery(stratum.battery).tests
    by_test = {f"{test.name}/draws": draws.T[test.columns] for test in tests}
    save_arrays(_draws_file(scan, stratum, batch), **by_test)


def _load_draws(scan: Scan, stratum: Stratum, test: str) -> Floats:
    """Read one test's (draws, candidates). A whole battery's may not fit in memory."""
    batches = []
    for batch in range(len(stratum.ends) - 1):
        file, remake = _draws_file(scan, stratum, batch), partial(_draw, scan, stratum, 0, batch)
        batches.append(load_or_remake(file, remake, f"{test}/")["draws"])
    return np.hstack(batches).T


def _summarise(scan: Scan, stratum: Stratum, _: int) -> Summary:
    options, battery = scan.run.options, scan.analysis.battery(stratum.battery)
    needs, ends = [], np.full(battery.n_candidates, np.inf, dtype=np.float32)
    for test in battery.tests:
        table = summarise(_load_draws(scan, stratum, test.name), test.families)
        save_arrays(_table_file(scan, test.name, stratum.number), **asdict(table))
        needs.append(stratum_draws_needed(table, stratum.census.largest[test.columns]))
        ends[test.columns] = np.minimum(ends[test.columns], table.end(10**-LEAD_DEPTH))
    save_arrays(_ends_file(scan, battery.name, stratum.number), ends=ends)
    widths = [len(test.columns) for test in battery.tests]
    if battery.band:
        aim = shared_draws_to_make(needs, widths, stratum.n_draws, options)
    else:
        aim = max(map(partial(draws_to_make, options=options), needs, widths))
    lacking = zip(battery.tests, np.array(needs) > stratum.n_draws, strict=True)
    unresolved = [test.name for test, lacks in lacking if lacks and options.splits_tails]
    return {"needed": aim, "unresolved": unresolved}
