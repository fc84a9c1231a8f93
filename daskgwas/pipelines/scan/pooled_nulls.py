"""The finished nulls of a scan whose variants share them, and the p-values that they give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from daskgwas.arrays import Floats, Integers, Texts
from daskgwas.caching import loaded
from daskgwas.nulls.candidates import TIGHTEST_ERROR, PValues
from daskgwas.nulls.splitting.neighbours import Between, interpolated
from daskgwas.nulls.splitting.tail_rounds import Layer, layered_p_values
from daskgwas.nulls.tables.null_table import NullTable
from daskgwas.pipelines.columns import null_labels
from daskgwas.pipelines.scan.null_tables import load_table
from daskgwas.pipelines.scan.tails import OWN, STRATUM, Tail, load_layers
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.workspace import Resident


@dataclass(frozen=True, eq=False)
class PooledNulls(Resident):
    """Every stratum's table, and the tails that are finished so far.

    `shared` places each test's other strata between the curves of two anchors.
    """

    scan: Scan
    tails: Sequence[Tail] = ()
    shared: Mapping[str, Mapping[int, Between]] = field(default_factory=dict)

    @loaded
    def table(self) -> Callable[[str, int], NullTable]:
        """Takes a test's name and a stratum."""
        return cache(partial(load_table, self.scan))

    @loaded
    def layers(self) -> Callable[[Tail], list[Layer]]:
        return cache(partial(load_layers, self.scan))

    def tails_of(self, kind: str, test: str) -> dict[int, Tail]:
        return self._by_test.get((kind, test), {})

    @loaded
    def _by_test(self) -> dict[tuple[str, str], dict[int, Tail]]:
        found: dict[tuple[str, str], dict[int, Tail]] = {}
        for tail in self.tails:
            found.setdefault((tail.kind, tail.test), {})[tail.number] = tail
        return found

    def from_curves(self, test: str, places: Between, statistics: Floats) -> PValues:
        """Refer variants to the curves of their anchors. `places` has an array in each field.

        A stratum with a curve of its own is both its anchors.
        """
        ends = np.array(places[:2])
        found, curves = PValues.empty(ends.size, statistics.shape[1]), self.tails_of(STRATUM, test)
        for anchor in np.unique(ends).tolist():
            inside = np.flatnonzero(ends == anchor)
            own = statistics[inside % len(statistics)]
            found.assign(inside, layered_p_values(self.layers(curves[anchor]), own))
        low, high = found[: len(statistics)], found[len(statistics) :]
        between = np.flatnonzero(places.low != places.high)
        low.assign(between, interpolated(low, high, places)[between])
        return low

    def p_values(
        self, test: str, rows: Integers, strata: Integers, statistics: Floats
    ) -> tuple[PValues, Floats, Texts]:
        """Refer variants to their strata's tables, or to tail curves where those run thin.

        Also returns the excess of the bounds, which ranks them, and the label of each one's null.
        """
        p_values, excess = PValues.empty(*statistics.shape), np.zeros_like(statistics)
        order = np.argsort(strata, kind="stable")
        numbers, firsts = np.unique(strata[order], return_index=True)
        for stratum, inside in zip(numbers.tolist(), np.split(order, firsts)[1:], strict=True):
            self.table(test, stratum).look_up(statistics, inside, p_values)
        thin = np.flatnonzero(p_values.bound | (p_values.log10_se > TIGHTEST_ERROR))
        places = {n: Between(n, n, 0, 0) for n in self.tails_of(STRATUM, test)}
        places |= self.shared.get(test, {})
        thin, split = thin[np.isin(strata[thin], list(places))], np.zeros(len(strata), dtype=bool)
        if len(thin):
            each = Between.stacked([places[stratum] for stratum in strata[thin].tolist()])
            p_values.assign(thin, self.from_curves(test, each, statistics[thin]))
            split[thin] = True
        labels = null_labels(self.scan.run.chosen.scheme.label(pooled=True), split)
        own = self.tails_of(OWN, test)
        for lead in np.flatnonzero(np.isin(rows, list(own))):
            layers = self.layers(own[rows[lead]])
            p_values.assign([lead], layered_p_values(layers, statistics[[lead]]))
            labels[lead] = "own-tail"
        for stratum in np.unique(strata[p_values.bound]).tolist():
            inside = p_values.bound & (strata == stratum)
            excess[inside] = self.table(test, stratum).excess(statistics[inside])
        return p_values, excess, labels
