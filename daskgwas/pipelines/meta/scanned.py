"""A finished scan's traits and residuals, as one of its tests saw them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from daskgwas.arrays import Floats, Integers, Texts
from daskgwas.caching import loaded
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.registry import find_method
from daskgwas.methods.resampling.base import ResamplingMethod
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.model import MixedModel, Whitener
from daskgwas.models.residuals import genotype_residuals
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines.workspace import Resident
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.result import ResultStore
from daskgwas.study.alignment.traits import CohortOutline


@dataclass(frozen=True, eq=False)
class ScannedStudy(Resident):
    store: ResultStore
    test: str

    @loaded
    def options(self) -> MethodOptions:
        return MethodOptions.take(dict(self.store.attrs["options"]))

    @property
    def model(self) -> str:
        method = find_method(self.test)
        if isinstance(method, ResamplingMethod):
            return method.model
        return "pom" if self.test.startswith("pom-") else "linear"

    @property
    def scale(self) -> str:
        return "rank" if self.test == "mostest" else self.options.scale

    @loaded
    def weights(self) -> Floats | None:
        weighs = self.test in ChosenTests(self.options).weighted
        return self.store.study.sample_weights if weighs else None

    @loaded
    def genotypes(self) -> GenotypeStore:
        return self.store.genotypes()

    @loaded
    def covariates(self) -> Floats:
        return orthonormal_basis(self.store.study.design)

    @loaded
    def adjusted(self) -> tuple[Floats, Floats]:
        """(samples, traits) before any mixed model, and each column's unit in the trait's own."""
        study = self.store.study
        kinds = study.trait_table["kind"].to_numpy()
        columns, units = np.empty((len(self.covariates), len(kinds))), np.empty(len(kinds))
        for start, stop in study.tiles:
            values = study.values(start, stop)
            tile = TraitTile(values, kinds[start:stop], self.covariates, self.scale, self.weights)
            columns[:, start:stop], units[start:stop] = tile.adjusted, tile.units
        return columns, units

    @loaded
    def under(self) -> Callable[[int], "Modelled"]:
        """Takes the number of a mixed model. 0 is the whole genome's, or none."""
        return lru_cache(2)(lambda number: Modelled(self, self.store.study.mixed_model(number)))

    def by_model(self, chromosomes: Texts) -> Iterator[tuple[Integers, int]]:
        """Yield the places of the variants that share a mixed model, and its number."""
        numbers = self.store.study.model_numbers(chromosomes)
        return ((np.flatnonzero(numbers == n), n) for n in np.unique(numbers).tolist())


@dataclass(frozen=True)
class Modelled:
    """A study under one of its mixed models, or under none."""

    scanned: ScannedStudy
    relatives: MixedModel | None

    @property
    def basis(self) -> Floats:
        return self.relatives.basis if self.relatives else self.scanned.covariates

    @property
    def df(self) -> int:
        return len(self.basis) - self.basis.shape[1]

    @cached_property
    def traits(self) -> Floats:
        """X, as (rows, traits)."""
        columns = self.scanned.adjusted[0]
        return self.relatives.whiten_traits(columns) if self.relatives else columns

    def residuals(self, genotypes: Genotypes) -> tuple[Floats, Floats]:
        """Return (variants, rows) unit residuals, and the score that a slope of 1 gives each.

        Both are 0 where the covariates leave nothing.
        """
        study = self.scanned
        genotypes = genotypes.best_guess() if study.options.best_guess else genotypes
        own = genotype_residuals(genotypes, study.covariates, study.model, self.relatives).unit
        linear = genotype_residuals(genotypes, study.covariates, "linear")
        # An effect on a trait goes through all that is done to the trait.
        moved = linear.unit if study.weights is None else linear.unit * study.weights
        return own, linear.norm * np.vecdot(own, self._whitener(moved))

    @cached_property
    def _whitener(self) -> Whitener:
        """That of the most traits, where their heritabilities differ."""
        if not self.relatives:
            return np.asarray
        whiteners = self.relatives.trait_whiteners(self.scanned.adjusted[0])
        return max(whiteners, key=lambda pair: len(pair[0]))[1]


def trait_measures(store: ResultStore) -> list[str]:
    """Name the measures of connectivity that a result or a score store has on record."""
    return sorted({each.get("measure") for each in store.attrs.get("trait_origins", [])} - {None})


def outline(name: str, store: ResultStore, scale: str) -> CohortOutline:
    """Describe a result or a score store, for lining it up with others."""
    genome = store.attrs["build"], store.chr_set
    tables = store.study.trait_table, store.study.regions
    return CohortOutline(name, *genome, scale, *tables, " and ".join(trait_measures(store)))
