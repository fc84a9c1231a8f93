"""Keep the compact nulls in the result: each test's tables, and its tail curves.

Those of the groups of traits would be too many files.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.splitting.neighbours import Between
from daskgwas.nulls.splitting.tail_curve import STEP, last_known
from daskgwas.pipelines.scan.null_tables import Stratum, load_members
from daskgwas.pipelines.scan.pooled_nulls import PooledNulls
from daskgwas.pipelines.scan.tails import Curve
from daskgwas.stores import layout

# Curves are kept at every tenth step.
_THINNING = 10


def keep_nulls(nulls: PooledNulls, strata: Sequence[Stratum], _: int) -> None:
    root = layout.open_store(nulls.scan.run.path, "result", mode="r+", unfinished=True)
    kept = root.create_group("nulls", overwrite=True)
    for test in nulls.scan.analysis.tests.values():
        own = [stratum for stratum in strata if stratum.battery == test.method.model]
        if not own or test.group is not None:
            continue
        group = kept.create_group(test.prefix)
        _keep_tables(nulls, test, own, group)
        for label, by_test in (("stratum", nulls.stratum_curves), ("row", nulls.own_curves)):
            if curves := by_test.get(test.name):
                _keep_curves(curves, label, group.create_group(f"{label}_tails"))


def _keep_tables(
    nulls: PooledNulls, test: ResampledTest, strata: Sequence[Stratum], group: Any
) -> None:
    tables = [nulls.table(test.name, stratum.number) for stratum in strata]
    write = partial(layout.write_array, group)
    write("stratum", ["stratum"], [stratum.number for stratum in strata])
    write("n_variants", ["stratum"], [stratum.census.n_variants for stratum in strata])
    analysis = nulls.scan.analysis
    exchanges = (analysis.exchange(load_members(nulls.scan, stratum)) for stratum in strata)
    write("n_rings", ["stratum"], [analysis.chosen.scheme.n_rings(each) for each in exchanges])
    shared = {n: curve.place for n, curve in nulls.stratum_curves.get(test.name, {}).items()}
    places = [shared.get(each.number) or (-1, -1, np.nan, np.nan) for each in strata]
    for name, values in zip(Between._fields, zip(*places, strict=True), strict=True):
        write(f"tail_{name}", ["stratum"], values)
    write("candidate", ["candidate"], test.labels)
    for field, middle in (
        ("ranks", []),
        ("quantiles", ["candidate"]),
        ("family_counts", ["family"]),
        ("union_counts", []),
    ):
        padded = _padded([getattr(table, field) for table in tables])
        write(field, ["stratum", *middle, "step"], padded)


def _keep_curves(finished: Mapping[int, Curve], label: str, group: Any) -> None:
    numbers, write = sorted(finished), partial(layout.write_array, group)
    curves = [finished[number].load() for number in numbers]
    write(label, ["curve"], numbers)
    write("n_runs", ["curve"], [finished[number].n_runs for number in numbers])
    write("reach", ["curve", "candidate"], [last_known(curve.quantiles) for curve in curves])
    for field, middle, arrays in (
        ("quantiles", ["candidate"], [curve.quantiles for curve in curves]),
        ("errors", ["candidate"], [curve.total_errors for curve in curves]),
        ("family_quantiles", ["family"], [curve.family_quantiles for curve in curves]),
        ("union", [], [curve.union for curve in curves]),
    ):
        values = _padded(arrays)[..., ::_THINNING]
        write(field, ["curve", *middle, "neglog10p"], values.astype(np.float32))
    write("neglog10p", ["neglog10p"], np.arange(values.shape[-1]) * STEP * _THINNING)


def _padded(arrays: Sequence[Any]) -> Floats:
    """Stack arrays, padded with NaN to the longest."""
    longest = max(array.shape[-1] for array in arrays)
    padded = np.full((len(arrays), *arrays[0].shape[:-1], longest), np.nan, arrays[0].dtype)
    for row, array in zip(padded, arrays, strict=True):
        row[..., : array.shape[-1]] = array
    return padded
