"""The effects of a meta-analysis, from its sites' score stores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError
from daskgwas.methods.cohorts.effects import SiteTraits, combine_effects
from daskgwas.models.fits.least_squares import Effects
from daskgwas.nulls.max_t import TraitNull
from daskgwas.nulls.schemes.sites import Spheres
from daskgwas.pipelines.meta.sites import Sites, read_site_rows
from daskgwas.statistics.distributions import t_neglog10p
from daskgwas.stores.result import ResultStore

_DRAWS_AT_ONCE = 250


@dataclass(frozen=True)
class ScoreEffects:
    """`scale` is "none" for the traits' own units, or else each site's standard deviations."""

    store: ResultStore
    scale: str = "none"

    @cached_property
    def sites(self) -> Sites:
        return Sites.of(self.store)

    def fit(self, rows: Integers, traits: Integers) -> tuple[Effects, Floats]:
        """Return the effects, and the allele's frequency at the sites that have each trait."""
        site_rows, signs = read_site_rows(self.store, rows)
        effects = self._combine(*self.sites.coordinates(site_rows, signs), traits)
        n, frequencies = self.sites.alleles(site_rows, signs)
        shares = np.array([site.shares[traits] for site in self._traits])
        frequency = (n * frequencies) @ shares / np.where(n @ shares > 0, n @ shares, np.nan)
        return Effects(*effects, np.rint(n @ shares).astype(int)), frequency

    def deviations(self) -> Floats:
        """Return each trait's standard deviation within sites, after adjustment."""
        squares = sum(np.square(site.factor).sum(axis=0) for site in self._traits)
        return np.sqrt(squares / np.sum([site.dfs for site in self._traits], axis=0).clip(1))

    def trait_null(
        self, row: int, membership: Any, count: int, seed: np.random.SeedSequence
    ) -> TraitNull:
        """Do as `permute_variant` does, with draws of the meta-analysis's null."""
        lengths = self.sites.coordinates(*read_site_rows(self.store, np.array([row])))[1]
        spheres, rng = (
            Spheres(self.sites.stacking, (lengths[0] > 0) * 1.0),
            np.random.default_rng(seed),
        )
        parts = []
        for size in np.diff([*range(0, count, _DRAWS_AT_ONCE), count]).tolist():
            beta, error, df = self._combine(spheres.draw(size, rng), lengths.repeat(size, axis=0))
            t = np.nan_to_num(beta / error)
            strongest = [
                t_neglog10p(np.abs(t[:, df[0] == own]).max(axis=1), own)
                for own in np.unique(df[0][df[0] > 0])
            ]
            parts.append((np.max(strongest, axis=0), t @ membership, t**2 @ membership))
        return TraitNull(*map(np.concatenate, zip(*parts, strict=True)))

    def _combine(
        self, coordinates: Floats, lengths: Floats, traits: Integers | slice = slice(None)
    ) -> tuple[Floats, Floats, Integers]:
        """Do as `combine_effects` does, for stacked coordinates."""
        chosen = [
            SiteTraits(*(each[..., traits] for each in vars(site).values()))
            for site in self._traits
        ]
        return combine_effects(
            chosen, [coordinates[:, span] for span in self.sites.stacking.spans], lengths
        )

    @cached_property
    def _traits(self) -> list[SiteTraits]:
        scanned = self.store.attrs["options"]["scale"]
        if self.scale != "none" and (self.scale == "rank") != (scanned == "rank"):
            raise InputError(
                f"The sites scanned with --scale {scanned}, so their scores give no effects on the "
                f"scale {self.scale!r}. Use {'rank' if scanned == 'rank' else 'unit'} or none."
            )
        lined_up = []
        for number, store in enumerate(self.sites.stores):
            n, observed = store.attrs["n_samples"], store.study.trait_table["n_observed"].to_numpy()
            units = (
                store.units if self.scale == "none" else store.units / store.deviations.clip(1e-300)
            )
            own = store.factor * units, observed / n, (store.attrs["df"] - n + observed).clip(0)
            lined_up.append(SiteTraits(*(self.sites.lined_up(number, values) for values in own)))
        return lined_up
