"""The one place where a result's effects are computed, for `effects`, `explain` and exports."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.fits.batched import in_chunks
from daskgwas.models.fits.least_squares import Effects, least_squares, observed_patterns
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.effects import mixed_effects
from daskgwas.models.mixed.model import MixedModel
from daskgwas.pipelines.effects.from_scores import ScoreEffects
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.result import ResultStore

_BATCH_VALUES = 2**23


@dataclass(frozen=True)
class TraitEffects(Effects):
    """Effects, with the effect allele's frequency among the people of each fit."""

    frequency: Floats


@dataclass(frozen=True)
class EffectFitter:
    """Regresses a result's traits on its variants. `scale` is "none", "unit" or "rank".

    For a scan of sets, rows are those of the genotypes, and take the mixed model of `chromosome`.
    """

    store: ResultStore
    scale: str = "none"
    chromosome: str | None = None

    def fit(self, rows: Integers, traits: Integers | None = None) -> TraitEffects:
        """Fit these rows of the result, whatever their status, to these traits or to all."""
        study = self.store.study
        traits = np.arange(len(study.trait_table)) if traits is None else traits
        if self.store.sites:
            combined, frequency = self._from_scores.fit(rows, traits)
            return TraitEffects(**vars(combined), frequency=frequency)
        shape = (len(rows), len(traits))
        kinds = (float, float, int, int, float)
        effects = TraitEffects(*(np.empty(shape, kind) for kind in kinds))
        for start, stop in study.tiles:
            if not len(places := np.flatnonzero((traits >= start) & (traits < stop))):
                continue
            values = self._scaled(traits[places])
            for own, relatives in self._models(rows):
                fit = partial(mixed_effects, model=relatives) if relatives else least_squares
                for some in in_chunks(own, len(study.design), _BATCH_VALUES):
                    genotypes = self._genotypes.take(rows[some])
                    part = vars(fit(genotypes.dosages, values, study.basis))
                    part |= {"frequency": _frequencies(genotypes, values)}
                    for name, array in part.items():
                        getattr(effects, name)[np.ix_(some, places)] = array
        return effects

    def _models(self, rows: Integers) -> Iterator[tuple[Integers, MixedModel | None]]:
        """Yield the places of the rows that share a mixed model, or have none."""
        study, numbers = self.store.study, np.zeros(len(rows), dtype=int)
        if self.chromosome is not None:
            numbers += study.model_numbers(np.array([self.chromosome]))
        elif study.relatedness and study.relatedness.left_out and len(rows):
            numbers = study.model_numbers(self.store.take_column("chromosome", rows))
        for number in np.unique(numbers).tolist():
            yield np.flatnonzero(numbers == number), study.mixed_model(number)

    @cached_property
    def _from_scores(self) -> ScoreEffects:
        return ScoreEffects(self.store, self.scale)

    @cached_property
    def _genotypes(self) -> GenotypeStore:
        return self.store.genotypes()

    def _scaled(self, traits: Integers) -> Floats:
        """Read (samples, traits) from one tile, scaled as a scan would with no sample weights."""
        study, first = self.store.study, traits.min()
        values = study.traits(first, traits.max() + 1)[:, traits - first]
        if self.scale == "none":
            return values
        binary = study.trait_table["kind"].to_numpy()[traits] == "binary"
        # A binary trait keeps its least-squares slope, and is never ranked.
        for columns, scale in ((binary, "unit"), (~binary, self.scale)):
            if columns.any():
                kinds = np.full(columns.sum(), "quantitative", object)
                tile = TraitTile(values[:, columns], kinds, study.basis, scale)
                values[:, columns] = np.where(tile.observed, tile.adjusted, np.nan)
        return values


def _frequencies(genotypes: Genotypes, traits: Floats) -> Floats:
    """Count among those who have each trait. A haploid call is one allele."""
    copies = (~np.isnan(genotypes.dosages)).astype(float)
    if genotypes.haploid is not None:
        copies[genotypes.haploid] /= 2
    counted = np.where(copies > 0, genotypes.dosages, 0) * copies
    frequencies = np.empty((len(copies), traits.shape[1]))
    for people, columns in observed_patterns(traits):
        total = 2 * (copies @ people)
        frequencies[:, columns] = (counted @ people / np.where(total > 0, total, np.nan))[:, None]
    return frequencies
