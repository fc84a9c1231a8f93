"""The Null and Summarise stages: each stratum's table grows while that is cheaper than Refine."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.resampling.base import Battery
from daskgwas.nulls.schemes.own import draws_to_make, next_size
from daskgwas.nulls.schemes.permutation import (
    GaussianDraws,
    Permutations,
    Sampler,
    draw_statistics,
    stream_key,
)
from daskgwas.nulls.tables.null_table import NullTable, stratum_draws_needed, summarise
from daskgwas.nulls.tables.strata import Census, merge
from daskgwas.pipelines.scan import scan_tests
from daskgwas.pipelines.scan.score import load_census
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Summary
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores import layout

_MOST_ROUNDS = 8
_FIRST_DRAWS, _MOST_FIRST_DRAWS = 20_000, 500_000
# Genotypes up to this size are quicker read once for all the strata than once for each.
_SMALL_GENOTYPES = 2**29


@dataclass(frozen=True)
class Stratum:
    """A stratum of one battery, and the ranges of draws that its table holds.

    `unresolved` names the tests whose smallest p-values are left to a tail curve.
    """

    model: str
    number: int
    census: Census
    ends: tuple[int, ...] = (0,)
    unresolved: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.model}-{self.number}"

    @property
    def n_draws(self) -> int:
        return self.ends[-1]


def null_stages(run: Run) -> Generator[Stage, None, list[Stratum]]:
    """Draw and summarise in rounds, and return the strata with their final sizes."""
    strata = _find_strata(run)
    if run.options.null == "permutation":
        small = run.result.n_rows * len(run.basis) <= _SMALL_GENOTYPES
        shares = [strata] if small else [[stratum] for stratum in strata]
        yield Stage("members", run.work, partial(_store_members, run, shares), len(shares))

    sizes = [_first_size(run, stratum) for stratum in strata]
    for round_number in range(1, _MOST_ROUNDS + 1):
        growing = [place for place, size in enumerate(sizes) if size > strata[place].n_draws]
        if not growing:
            break
        batches = []
        for place in growing:
            stratum = strata[place]
            ends = _batch_ends(run, stratum, sizes[place])
            starts = [stratum.n_draws, *ends[:-1]]
            batches += [(stratum.model, stratum.number, *r) for r in zip(starts, ends, strict=True)]
            strata[place] = replace(stratum, ends=(*stratum.ends, *ends))
        yield Stage(f"null-{round_number}", run.work, partial(_draw, run, batches), len(batches))
        task = partial(_summarise, run, [strata[place] for place in growing])
        summarised = Stage(f"summarise-{round_number}", run.work, task, len(growing))
        yield summarised
        for place, summary in zip(growing, summarised.summaries(), strict=True):
            sizes[place] = next_size(sizes[place], summary["needed"], run.options.most_draws)
            strata[place] = replace(strata[place], unresolved=tuple(summary["unresolved"]))
    return strata


def load_table(run: Run, test: str, stratum: int) -> NullTable:
    """Read a final table."""
    return run.once(("table", test, stratum), lambda: _read_table(run, test, stratum))


def stratum_sampler(run: Run, model: str, stratum: int) -> Sampler:
    key = stream_key(run.options.seed, model, stratum)
    n_samples, n_columns = run.basis.shape
    if run.options.null == "gaussian":
        return GaussianDraws(n_samples, n_samples - n_columns, key)
    return Permutations(load_members(run, model, stratum), run.basis, None, key)


def load_members(run: Run, model: str, stratum: int) -> Floats:
    """Read the unit residuals that a stratum's table permutes."""
    return load_arrays(run.scratch / "members" / f"{model}-{stratum}.npz")["residuals"]


def find_battery(run: Run, model: str) -> Battery:
    return next(battery for battery in scan_tests.scan_batteries(run) if battery.model == model)


def _find_strata(run: Run) -> list[Stratum]:
    strata = []
    for battery in scan_tests.scan_batteries(run):
        merged: dict[int, Census] = {}
        for chunk in range(run.result.n_chunks):
            for number, census in load_census(run, chunk, battery.model).items():
                merged[number] = merge([merged[number], census]) if number in merged else census
        strata += [Stratum(battery.model, number, merged[number]) for number in sorted(merged)]
    return strata


def _store_members(run: Run, shares: Sequence[Sequence[Stratum]], index: int) -> None:
    if not shares[index]:
        return
    rows: Integers = np.unique(np.concatenate([stratum.census.rows for stratum in shares[index]]))
    block = scan_tests.variant_block(run, run.genotypes.take(rows))
    for stratum in shares[index]:
        members = block.residuals(stratum.model).unit[np.searchsorted(rows, stratum.census.rows)]
        save_arrays(run.scratch / "members" / f"{stratum.name}.npz", residuals=members)


def _first_size(run: Run, stratum: Stratum) -> int:
    # A stratum's own error is shared by all its variants, so large strata start with more.
    n_variants = stratum.census.n_variants
    size = min(100 * n_variants, max(_FIRST_DRAWS, n_variants // 4), _MOST_FIRST_DRAWS)
    return int(np.clip(size, run.options.min_draws, run.options.most_draws))


def _batch_ends(run: Run, stratum: Stratum, size: int) -> list[int]:
    """Cut the new draws into tasks of about a second. The cuts depend on the study alone."""
    products = len(run.basis) * (len(run.study.trait_table) + 200)
    batch = 1024 * int(np.clip(2**35 // products // 1024, 2, 256))
    return [*range(stratum.n_draws + batch, size, batch), size]


def _draws_file(run: Run, model: str, stratum: int, start: int) -> Path:
    return run.scratch / "draws" / f"{model}-{stratum}-{start}.npz"


def _draw(run: Run, batches: Sequence[tuple[str, int, int, int]], index: int) -> None:
    _draw_batch(run, *batches[index])


def _draw_batch(run: Run, model: str, stratum: int, start: int, stop: int) -> Floats:
    panels = scan_tests.battery_panels(run, find_battery(run, model))
    draws = draw_statistics(stratum_sampler(run, model, stratum), panels, start, stop)
    save_arrays(_draws_file(run, model, stratum, start), draws=draws)
    return draws


def _load_draws(run: Run, stratum: Stratum) -> Floats:
    """Return (candidates, draws). A damaged batch is drawn again."""
    draws = np.empty((len(stratum.census.largest), stratum.n_draws), dtype=np.float32)
    for start, stop in zip(stratum.ends[:-1], stratum.ends[1:], strict=True):
        try:
            batch = load_arrays(_draws_file(run, stratum.model, stratum.number, start))["draws"]
        except layout.DamagedStore:
            batch = _draw_batch(run, stratum.model, stratum.number, start, stop)
        draws[:, start:stop] = batch.T
    return draws


def _table_file(run: Run, test: str, stratum: int) -> Path:
    return run.scratch / "tables" / f"{test}-{stratum}.npz"


def _read_table(run: Run, test: str, stratum: int) -> NullTable:
    return NullTable(**load_arrays(_table_file(run, test, stratum)))


def _summarise(run: Run, strata: Sequence[Stratum], index: int) -> Summary:
    stratum = strata[index]
    draws = _load_draws(run, stratum)
    aim, unresolved = 0.0, []
    for name, test in find_battery(run, stratum.model).tests.items():
        table = summarise(draws[test.columns].T, test.families)
        save_arrays(_table_file(run, name, stratum.number), **vars(table))
        needed = stratum_draws_needed(table, stratum.census.largest[test.columns])
        aim = max(aim, draws_to_make(needed, len(test.columns), run.options))
        if needed > table.n_draws and run.options.splits_tails:
            unresolved.append(name)
    return {"needed": aim, "unresolved": unresolved}
