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
    shared: Mapping[tuple[str, int], Between] = field(default_factory=dict)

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

    def interpolate(self, test: str, place: Between, statistics: Floats) -> PValues:
        curves = self.tails_of(STRATUM, test)
        low, high = (layered_p_values(self.layers(curves[n]), statistics) for n in place[:2])
        return interpolated(low, high, place.share)

    def p_values(
        self, test: str, rows: Integers, strata: Integers, statistics: Floats
    ) -> tuple[PValues, Floats, Texts]:
        """Refer variants to their strata's tables, or to tail curves where those run thin.

        Also returns the statistics' excess, which ranks bounds, and the label of each one's null.
        """
        p_values, excess = PValues.empty(*statistics.shape), np.empty_like(statistics)
        split, curves = np.zeros(len(strata), dtype=bool), self.tails_of(STRATUM, test)
        for stratum in np.unique(strata).tolist():
            table, inside = self.table(test, stratum), np.flatnonzero(strata == stratum)
            found = table.p_values(statistics[inside])
            p_values.assign(inside, found)
            excess[inside] = table.excess(statistics[inside])
            thin = inside[found.bound | (found.log10_se > TIGHTEST_ERROR)]
            if stratum in curves:
                found = layered_p_values(self.layers(curves[stratum]), statistics[thin])
            elif place := self.shared.get((test, stratum)):
                found = self.interpolate(test, place, statistics[thin])
            else:
                continue
            p_values.assign(thin, found)
            split[thin] = True
        labels = null_labels(self.scan.run.chosen.scheme.label(pooled=True), split)
        own = self.tails_of(OWN, test)
        for lead in np.flatnonzero(np.isin(rows, list(own))):
            layers = self.layers(own[rows[lead]])
            p_values.assign([lead], layered_p_values(layers, statistics[[lead]]))
            labels[lead] = "own-tail"
        return p_values, excess, labels
