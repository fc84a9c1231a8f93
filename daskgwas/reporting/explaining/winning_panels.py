"""The traits behind the panel that won, for the tests that combine the traits."""

from functools import lru_cache

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.resampling.base import Candidate, ResamplingMethod
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.models.mixed.model import MixedModel
from daskgwas.models.panels.mixture import Tiles, column_lengths, trait_scores
from daskgwas.models.residuals import genotype_residuals
from daskgwas.options.methods import MethodOptions
from daskgwas.reporting.columns import outcome_of
from daskgwas.stores.result import ResultStore


class WinningPanels:
    """Builds a result's panels again, in memory. The latest are kept for further variants."""

    def __init__(self, store: ResultStore) -> None:
        self._store, self._study = store, store.study
        self._chosen = ChosenTests(MethodOptions.take(dict(store.attrs["options"])))
        self._panel = lru_cache(3)(self._build)

    def table(self, row: int, chromosome: str) -> pd.DataFrame | None:
        """Return each trait's `score` and `share` in each test's winning statistic."""
        if len(self._study.trait_table) == 1 or self._store.sites:
            return None
        tables = []
        for method in self._chosen.resampling:
            if winner := self._winner(method, row):
                model = int(self._study.model_numbers(np.array([chromosome]))[0])
                scores = self._scores(method, winner.transform, model, row)
                tables.append(self._shares(method, winner, scores))
        return pd.concat(tables, ignore_index=True) if tables else None

    def _winner(self, method: ResamplingMethod, row: int) -> Candidate | None:
        candidates = method.candidates(self._chosen.options)
        outcome = outcome_of(self._store, method.name, np.array([row])).iloc[0]
        if np.isnan(outcome["neglog10p"]) or not any(each.transform.mixing for each in candidates):
            return None
        return next(c for c in candidates if all(outcome[k] == v for k, v in c.choices.items()))

    def _scores(
        self, method: ResamplingMethod, transform: Transform, model: int, row: int
    ) -> Floats:
        relatives, mixture, tiles = self._panel(transform, model)
        genotypes = self._store.genotypes().take(np.array([row]))
        genotypes = genotypes.best_guess() if self._chosen.options.best_guess else genotypes
        residual = genotype_residuals(genotypes, self._study.basis, method.model, relatives).unit[0]
        # The longest column's score is then a z.
        df = np.subtract(*(relatives or self._study).basis.shape)
        unit = max(column_lengths(tile).max() for tile in tiles) / np.sqrt(df)
        return trait_scores(mixture, np.concatenate([residual @ tile for tile in tiles]) / unit)

    def _build(self, transform: Transform, model: int) -> tuple[MixedModel | None, Tiles, Tiles]:
        study, chosen, mixing = self._study, self._chosen, transform.mixing
        relatives, source = study.mixed_model(model), mixing.source if mixing else transform
        weighted, tiles = chosen.weighs(resampling=True), []
        for start, stop in study.tiles:
            traits = study.tile(chosen.options.scale, weighted, start, stop)
            tiles.append(source.matrix(traits, chosen.scheme, relatives).astype(np.float32))
        if mixing is None:
            return relatives, tiles, tiles
        basis = (relatives or study).basis
        return relatives, *mixing.in_memory(tiles, basis, study.edge_regions, weighted)

    def _shares(self, method: ResamplingMethod, winner: Candidate, scores: Floats) -> pd.DataFrame:
        names = self._study.trait_table["name"].tolist()
        relative = scores / np.abs(scores).max()
        terms = np.abs(relative) == 1 if np.isinf(winner.power) else relative**winner.power
        if self._study.regions is not None and len(scores) > len(names):
            regions = self._study.regions["name"].iloc[np.unique(self._study.edge_regions)]
            # A diagonal falls as the region's edges grow in their usual pattern.
            scores[len(names) :] *= -1
            names += [f"overall connectivity of {region}" for region in regions]
        table = pd.DataFrame(
            {
                "test": method.name,
                "panel": winner.choices.get("panel", "whitened"),
                "gamma": f"{winner.power:g}",
                "trait": names,
                "score": scores,
                "share": terms / terms.sum(),
            }
        )
        return table.iloc[np.lexsort([-np.abs(scores), -table["share"]])]
