"""The finished nulls of a scan whose variants share them, and the p-values that they give."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from daskgwas.arrays import Floats, Integers, Texts
from daskgwas.caching import loaded
from daskgwas.nulls.candidates import TIGHTEST_ERROR, PValues
from daskgwas.nulls.splitting.tail_curve import TailCurve
from daskgwas.nulls.tables.null_table import NullTable
from daskgwas.nulls.tables.strata import UNTESTED
from daskgwas.pipelines.columns import null_labels
from daskgwas.pipelines.scan.null_tables import load_table
from daskgwas.pipelines.scan.tails import Curve
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.workspace import Resident


@dataclass(frozen=True, eq=False)
class PooledNulls(Resident):
    """Every stratum's table, and each test's curves so far: by stratum, and by a lead's row."""

    scan: Scan
    stratum_curves: Mapping[str, Mapping[int, Curve]] = field(default_factory=dict)
    own_curves: Mapping[str, Mapping[int, Curve]] = field(default_factory=dict)

    @loaded
    def table(self) -> Callable[[str, int], NullTable]:
        """Takes a test's name and a stratum."""
        return cache(partial(load_table, self.scan))

    @loaded
    def curve(self) -> Callable[[Curve], TailCurve]:
        return cache(Curve.load)

    def p_values(
        self, test: str, rows: Integers, strata: Integers, statistics: Floats
    ) -> tuple[PValues, Floats, Texts]:
        """Refer variants to their strata's tables, or to tail curves where those run thin.

        Also returns the excess of the bounds, which ranks them, and the label of each one's null.
        """
        p_values, excess = PValues.empty(*statistics.shape), np.zeros_like(statistics)
        for stratum, inside in _by_stratum(strata, np.flatnonzero(strata != UNTESTED)):
            self.table(test, stratum).look_up(statistics, inside, p_values)
        thin = np.flatnonzero(p_values.bound | (p_values.log10_se > TIGHTEST_ERROR))
        curves, split = self.stratum_curves.get(test, {}), np.zeros(len(strata), dtype=bool)
        for stratum, inside in _by_stratum(strata, thin):
            if stratum in curves:
                p_values.assign(inside, self.curve(curves[stratum]).p_values(statistics[inside]))
                split[inside] = True
        labels = null_labels(self.scan.run.chosen.scheme.label(pooled=True), split)
        own = self.own_curves.get(test, {})
        for lead in np.flatnonzero(np.isin(rows, list(own))):
            p_values.assign([lead], self.curve(own[rows[lead]]).p_values(statistics[[lead]]))
            labels[lead] = "own-tail"
        for stratum, inside in _by_stratum(strata, np.flatnonzero(p_values.bound)):
            excess[inside] = self.table(test, stratum).excess(statistics[inside])
        return p_values, excess, labels


def _by_stratum(strata: Integers, places: Integers) -> Iterator[tuple[int, Integers]]:
    places = places[np.argsort(strata[places], kind="stable")]
    numbers, firsts = np.unique(strata[places], return_index=True)
    return zip(numbers.tolist(), np.split(places, firsts)[1:], strict=True)
