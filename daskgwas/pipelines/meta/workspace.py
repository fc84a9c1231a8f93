"""What the tasks of a meta-analysis carry: a scan's, with stacked factors in place of people."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.cohorts.closed_forms import ClosedForms
from daskgwas.methods.cohorts.heterogeneity import Heterogeneity
from daskgwas.nulls.schemes.sites import SitesScheme
from daskgwas.options.cohorts import MetaOptions
from daskgwas.pipelines.meta.joining import Joined
from daskgwas.pipelines.meta.sites import Sites, read_site_rows
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.tiles import common_scale, stored_tiles
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.work_files import load_arrays


@dataclass(frozen=True, kw_only=True)
class _ChosenForSites(ChosenTests):
    sites: SitesScheme

    @cached_property
    def scheme(self) -> SitesScheme:
        return self.sites


@dataclass(frozen=True, eq=False)
class MetaRun(Run):
    """It has no genotypes and no filter."""

    genotypes: Any
    variant_filter: Any
    sites: Sites
    alignment: MetaOptions

    @loaded
    def chosen(self) -> ChosenTests:
        return _ChosenForSites(self.options, sites=SitesScheme(self.sites.stacking))

    @loaded
    def basis(self) -> Floats:
        """The factors are free of covariates already."""
        return np.empty((self.sites.stacking.ranks.sum(), 0))


class _StackedAnalysis(Analysis):
    @property
    def basis(self) -> Floats:
        """Its design has no columns, not even an intercept."""
        return self.design


@dataclass(frozen=True, eq=False)
class MetaScan(Scan):
    """A variant's stratum is the place of its sites among `joined.patterns`."""

    run: MetaRun
    joined: Joined

    @loaded
    def analysis(self) -> Analysis:
        run, tiles = self.run, stored_tiles(self.run, self.tile_index)
        units = {name: common_scale(self.tile_index[name]) for name in tiles}
        return _StackedAnalysis(run.chosen, run.basis, None, run.traits, tiles, units)

    @loaded
    def heterogeneity(self) -> Heterogeneity:
        arrays = load_arrays(self.run.scratch / "heterogeneity.npz")
        return Heterogeneity(self.run.sites.stacking, **arrays)

    @loaded
    def closed_forms(self) -> Callable[[int], ClosedForms]:
        """Takes a stratum."""
        factor, stacking = self.run.sites.factor(), self.run.sites.stacking

        @lru_cache(maxsize=8)
        def prepare(stratum: int) -> ClosedForms:
            present = self.joined.patterns[stratum]
            return ClosedForms(factor * present[stacking.site_of_row, None], stacking.dfs @ present)

        return prepare

    def residuals(self, rows: Integers, model: str) -> Floats:
        """A variant's null depends on it only through its sites' weights."""
        return self.run.sites.stacking.weights(read_site_rows(self.result, rows)[1] != 0)
