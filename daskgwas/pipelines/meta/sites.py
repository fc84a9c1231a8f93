"""The score stores of a meta-analysis, with their traits lined up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.panels.mixture import Tiles
from daskgwas.models.panels.row_weights import with_lengths_of
from daskgwas.models.site_factors import Stacking, reweighting
from daskgwas.stores import layout
from daskgwas.stores.result import ResultStore
from daskgwas.stores.scores import ScoreStore


@dataclass(frozen=True, eq=False)
class Sites:
    """`columns` is (traits, sites): each trait's place in each store, or -1."""

    names: Sequence[str]
    stores: Sequence[ScoreStore]
    columns: Integers

    @classmethod
    def of(cls, result: ResultStore) -> Self:
        stores = [ScoreStore.reopen(site, Path(result.path)) for site in result.sites]
        columns = layout.read_array(result.study.path / "site_column")
        return cls([site["name"] for site in result.sites], stores, columns)

    @cached_property
    def stacking(self) -> Stacking:
        return Stacking(self.values("rank"), self.values("df"))

    def values(self, attribute: str) -> Integers:
        return np.array([store.attrs[attribute] for store in self.stores])

    def lined_up(self, site: int, values: Any) -> Any:
        """Put a site's last axis in the order of all the traits, with 0 for those it lacks."""
        return values[..., self.columns[:, site]] * (self.columns[:, site] >= 0)

    def factor(self) -> Floats:
        """Return the stacked factors, as (rows, traits): the X of the meta-analysis."""
        return np.vstack([self.lined_up(n, store.factor) for n, store in enumerate(self.stores)])

    def evened(self, name: str, panel: Tiles) -> Iterator[Floats]:
        """Yield a panel of the stacked factors, with the sample weights that sites sent for it."""
        maps = [
            (span, reweighting(store.factor, weighted))
            for span, store in zip(self.stacking.spans, self.stores, strict=True)
            if (weighted := store.panel_factors.get(name)) is not None
        ]
        for tile in map(np.array, panel):
            for span, weigh in maps:
                tile[span] = with_lengths_of(tile[span], weigh @ tile[span])
            yield tile

    def deviations(self) -> Floats:
        """Return the adjusted traits' standard deviations, as (sites, traits)."""
        return np.array([self.lined_up(n, store.deviations) for n, store in enumerate(self.stores)])

    def take(self, name: str, rows: Integers) -> list[Any]:
        """Read a column of every store at (variants, sites) rows, with zeros for a row of -1."""
        taken = []
        for store, own in zip(self.stores, rows.T, strict=True):
            found = store.take_column(name, own[own >= 0])
            taken.append(np.zeros((len(own), *found.shape[1:]), found.dtype))
            taken[-1][own >= 0] = found
        return taken

    def coordinates(self, rows: Integers, signs: Integers) -> tuple[Floats, Floats]:
        """Return (variants, stacked rows) for the effect allele, and (variants, sites) lengths."""
        used = np.where(signs != 0, rows, -1)
        stacked = np.hstack(self.take("coordinates", used))
        stacked *= signs[:, self.stacking.site_of_row]
        return stacked, np.column_stack(self.take("length", used)).astype(float)

    def alleles(self, rows: Integers, signs: Integers) -> tuple[Integers, Floats]:
        """Return the people with a call and the effect allele's frequency, as (variants, sites)."""
        used = np.where(signs != 0, rows, -1)
        n, own = (
            np.column_stack(self.take(name, used)) for name in ("n", "effect_allele_frequency")
        )
        return n, np.where(signs < 0, 1 - own, own)


def packed_site_rows(rows: Integers, signs: Integers) -> Integers:
    """Return a result's `site_row`: 1 + the row in each store, times its sign."""
    return (rows + 1) * signs


def read_site_rows(result: ResultStore, rows: Integers) -> tuple[Integers, Integers]:
    """Return where some variants are in each store, and their signs, as (variants, sites)."""
    packed = result.take_column("site_row", rows)
    return np.abs(packed) - 1, np.sign(packed)
