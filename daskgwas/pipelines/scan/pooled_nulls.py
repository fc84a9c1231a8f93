"""The finished nulls of a scan whose variants share them, and the p-values that they give."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.caching import loaded, remembered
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
        return remembered(partial(load_table, self.scan))

    @loaded
    def curve(self) -> Callable[[Curve], TailCurve]:
        return remembered(Curve.load)

    def p_values(
        self, test: str, rows: Integers, strata: Integers, statistics: Floats
    ) -> tuple[PValues, Floats, Texts]:
        """Refer variants to their strata's tables, or to tail curves where those run thin.

        Also returns the excess of the bounds, which ranks them, and the label of each one's null.
        """
        p_values, excess = PValues.empty(*statistics.shape), np.zeros_like(statistics)
        curves, split = self.stratum_curves.get(test, {}), np.zeros(len(strata), dtype=bool)
        for stratum, inside in _by_stratum(strata, strata != UNTESTED):
            self.table(test, stratum).look_up(statistics, inside, p_values)
        thin = p_values.bound | (p_values.log10_se > TIGHTEST_ERROR)
        for stratum, inside in _by_stratum(strata, thin):
            if stratum in curves:
                self.curve(curves[stratum]).look_up(statistics, inside, p_values)
                split[inside] = True
        labels = null_labels(self.scan.run.chosen.scheme.label(pooled=True), split)
        for row, curve in self.own_curves.get(test, {}).items():
            if len(lead := np.flatnonzero(rows == row)):
                self.curve(curve).look_up(statistics, lead, p_values)
                labels[lead] = "own-tail"
        for stratum, inside in _by_stratum(strata, p_values.bound):
            excess[inside] = self.table(test, stratum).excess(statistics[inside])
        return p_values, excess, labels


def _by_stratum(strata: Integers, among: Booleans) -> Iterator[tuple[int, Integers]]:
    places = np.flatnonzero(among)
    own = strata[places]
    places, end = places[own.argsort(kind="stable")], 0
    for stratum, count in enumerate(np.bincount(own).tolist()):
        end += count
        if count:
            yield stratum, places[end - count : end]
