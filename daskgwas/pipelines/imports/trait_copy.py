"""Copy a cohort's traits into its result: by a stage for large stores, and otherwise at once."""

from functools import partial
from pathlib import Path

from daskgwas.errors import RunError
from daskgwas.io.fingerprints import last_modified
from daskgwas.runtime.stage import Stage, Steps
from daskgwas.stores import layout
from daskgwas.stores.study import StoredStudy, mark_values_written, value_ranges, write_values
from daskgwas.study.cohort import Cohort, TraitSource


def copy_traits(cohort: Cohort, out: Path) -> None:
    ranges = value_ranges(len(cohort.design), len(cohort.trait_table))
    for number in range(len(ranges)):
        _copy(cohort.traits, out, ranges, number)
    mark_values_written(layout.open_store(out, "result", mode="r+", unfinished=True))


def copy_stages(cohort: Cohort, out: Path) -> Steps[None]:
    if StoredStudy(out / "study").awaits_values:
        ranges = value_ranges(len(cohort.design), len(cohort.trait_table))
        task = partial(_copy, cohort.traits, out, ranges)
        yield Stage("copy-traits", out / "work", task, len(ranges))
        mark_values_written(layout.open_store(out, "result", mode="r+", unfinished=True))


def _copy(traits: TraitSource, out: Path, ranges: list[tuple[int, int]], number: int) -> None:
    values = traits.read(*ranges[number])
    # A job may wait for days between the checks and the copy.
    for store, modified in traits.large_stores.items():
        if last_modified(store) != modified:
            raise RunError(f"{store} has changed since it was checked. Run the command again.")
    write_values(out / "study", ranges[number][0], values)
