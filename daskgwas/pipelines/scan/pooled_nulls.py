"""The finished nulls of a scan whose variants share them, and the p-values that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from daskgwas.arrays import Floats, Integers, Texts
from daskgwas.caching import loaded
from daskgwas.nulls.candidates import TIGHTEST_ERROR, PValues
from daskgwas.nulls.splitting.tail_rounds import Layer, layered_p_values
from daskgwas.nulls.tables.null_table import NullTable
from daskgwas.pipelines.columns import null_labels
from daskgwas.pipelines.scan.null_tables import load_table
from daskgwas.pipelines.scan.tails import OWN, STRATUM, Tail, load_layers
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.workspace import Resident


@dataclass(frozen=True, eq=False)
class PooledNulls(Resident):
    """Every stratum's table, and the tails that are finished so far."""

    scan: Scan
    tails: Sequence[Tail] = ()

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
            if stratum in curves:
                thin = inside[found.bound | (found.log10_se > TIGHTEST_ERROR)]
                layers = self.layers(curves[stratum])
                p_values.assign(thin, layered_p_values(layers, statistics[thin]))
                split[thin] = True
        labels = null_labels(self.scan.run.chosen.scheme.label(pooled=True), split)
        own = self.tails_of(OWN, test)
        for place in np.flatnonzero(np.isin(rows, list(own))):
            layers = self.layers(own[rows[place]])
            p_values.assign([place], layered_p_values(layers, statistics[[place]]))
            labels[place] = "own-tail"
        return p_values, excess, labels
