"""One test's p-values across the genome, in a few bytes for each variant."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.io.genotypes.chromosomes import UNPLACED, chromosome_key
from daskgwas.pipelines.summary import GENOME_WIDE
from daskgwas.reporting.columns import prefix
from daskgwas.stores.result import ResultStore


def reaches(neglog10p: Any, p: float) -> Any:
    """Say which p-values are at most `p`, allowing for the rounding of their logarithms."""
    return neglog10p >= -np.log10(p) - 1e-9


@dataclass(frozen=True)
class Associations:
    """Every array has an entry for each row of the result.

    Attributes
    ----------
    chromosomes
        Places in `chromosome_names`, which are in natural order.
    positions
        Below 1 where unknown.
    minor_frequency
        None for sets.
    neglog10p
        NaN where the row was not tested.
    rank_score
        Orders the rows that share a p-value. Larger is stronger.
    """

    test: str
    chromosome_names: list[str]
    chromosomes: Integers
    positions: Integers
    minor_frequency: Floats | None
    neglog10p: Floats
    bound: Booleans
    rank_score: Floats

    @cached_property
    def tested(self) -> Booleans:
        return ~np.isnan(self.neglog10p)

    @property
    def default_threshold(self) -> float:
        """Genome-wide significance for variants, and Bonferroni's threshold for sets."""
        sets = self.minor_frequency is None
        return 0.05 / max(1, int(self.tested.sum())) if sets else GENOME_WIDE

    def strongest_first(self, rows: Integers) -> Integers:
        return rows[np.lexsort((rows, -self.rank_score[rows], -self.neglog10p[rows]))]

    def strongest(self, count: int) -> Integers:
        """Return the rows of the smallest p-values, in order."""
        values = self.neglog10p[self.tested]
        if not len(values):
            return np.zeros(0, int)
        cut = max(0, len(values) - count)
        values.partition(cut)
        return self.strongest_first(np.flatnonzero(self.neglog10p >= values[cut]))[:count]

    def near(self, row: int, window: int) -> Integers:
        """Return the tested rows within `window` bases of one."""
        low, high = max(1, int(self.positions[row]) - window), int(self.positions[row]) + window
        inside = (self.positions >= low) & (self.positions <= high)
        return np.flatnonzero(inside & (self.chromosomes == self.chromosomes[row]) & self.tested)


def inflation(neglog10p: Floats) -> float:
    """Return λ: the chi-square of the median p-value over its value under the null."""
    from scipy.special import ndtri, ndtri_exp

    if not len(neglog10p):
        return np.nan
    log_p = -np.median(neglog10p) * np.log(10)
    return float((ndtri_exp(log_p - np.log(2)) / ndtri(0.25)) ** 2)


def read_places(store: ResultStore) -> tuple[list[str], Integers, Integers]:
    """Return the chromosomes' names in order, and each row's place among them and its position."""
    codes = np.empty(store.n_rows, np.int32)
    seen: dict[str, int] = {}
    for chunk in range(store.n_chunks):
        start, stop = store.chunk_rows(chunk)
        own, names = pd.factorize(store.column("chromosome", start, stop))
        codes[start:stop] = np.array([seen.setdefault(name, len(seen)) for name in names])[own]
    ordered = sorted(seen, key=chromosome_key)
    codes = pd.Index(ordered).get_indexer(list(seen)).astype(np.int32)[codes]
    positions = store.column("position")
    positions[np.isin(ordered, ["", UNPLACED])[codes]] = 0
    return ordered, codes, positions


def read_associations(
    store: ResultStore, test: str, like: Associations | None = None
) -> Associations:
    """Load one test's p-values. `like` is another test's, whose positions are then shared."""

    def optional(name: str, default: Any) -> Any:
        column = prefix(test) + name
        return store.column(column) if column in store.columns else default

    neglog10p = store.column(prefix(test) + "neglog10p")
    own: dict[str, Any] = {
        "test": test,
        "neglog10p": neglog10p,
        "bound": optional("bound", False) & ~np.isnan(neglog10p),
        "rank_score": optional("rank_score", neglog10p),
    }
    if like is not None:
        return replace(like, **own)
    minor = None
    if store.unit == "variants":
        frequency = store.column("effect_allele_frequency")
        minor = np.minimum(frequency, 1 - frequency, out=frequency).astype(np.float32)
    names, chromosomes, positions = read_places(store)
    return Associations(
        chromosome_names=names,
        chromosomes=chromosomes,
        positions=positions,
        minor_frequency=minor,
        **own,
    )
