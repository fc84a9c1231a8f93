"""Run the chosen tests on a block of sets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.analysis import Analysis
from daskgwas.methods.analytic.genotype_fits import coded_dosages
from daskgwas.methods.base import StudyData, VariantBlock
from daskgwas.methods.sets.base import OneTraitMethod, PermutedSetMethod
from daskgwas.methods.sets.null_models import NullModel, null_models
from daskgwas.methods.sets.outcomes import CODES, SetRows, record_draws
from daskgwas.methods.sets.permuted import (
    goeman_draws,
    goeman_null,
    goeman_statistic,
    set_name,
)
from daskgwas.methods.sets.scores import SetScores, Untestable, VariantScores
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.model import MixedModel
from daskgwas.models.residuals import NOTHING_LEFT, Residuals
from daskgwas.nulls.schemes.base import NullScheme, stream_key
from daskgwas.nulls.sets.draws import SetDraws, SetNull
from daskgwas.nulls.sets.exceedances import SetPValue, sequential_p_value
from daskgwas.options.sets import SetMethodOptions

# Crossed draws are too few to measure their own error below this many.
_FEWEST_CROSSED_DRAWS = 50_000


@dataclass(frozen=True)
class SetBlock:
    """Variants that passed QC, and each set's name and rows among them.

    In a scan, `rows` has the variants' own rows in the genotypes.
    """

    genotypes: Genotypes
    names: Sequence[str]
    members: Sequence[Integers]
    rows: Integers | None = None


@dataclass(frozen=True)
class SetBattery:
    """The tests of a scan, ready for any set.

    Attributes
    ----------
    models
        For the tests of one trait.
    nulls
        For each test of all the traits, by its name.
    """

    options: SetMethodOptions
    scheme: NullScheme
    rows: SetRows
    basis: Floats
    relatives: MixedModel | None
    groups: Integers | None
    models: Sequence[NullModel]
    nulls: Mapping[str, SetNull]

    @classmethod
    def of(cls, analysis: Analysis, options: SetMethodOptions, rows: SetRows) -> Self:
        """`analysis` holds the tiles of the tests' transforms, `arranged`."""
        scheme, basis, groups = analysis.chosen.scheme, analysis.basis, analysis.groups
        nulls = {}
        for method in rows.all_traits:
            panels = [
                (analysis.tiles[set_name(transform)], tuple(each.power for each in together))
                for transform, together in rows.panels(method).items()
            ]
            shape = len(rows.trait_names), basis, rows.powers
            nulls[method.name] = SetNull.of_panels(panels, *shape, groups, scheme)
        models = _null_models(analysis) if rows.one_trait else []
        return cls(
            options, scheme, rows, analysis.covariates, analysis.relatives, groups, models, nulls
        )

    def test(self, block: SetBlock) -> dict[str, Any]:
        """Return the arrays of `SetRows.blank`, filled in."""
        arrays, genotypes = self.rows.blank(len(block.names)), self._coded(block.genotypes)
        arrays["status"][:] = CODES["constant_trait"]
        fitted = VariantBlock(genotypes, self.basis, self.relatives)
        for model in self.models:
            arrays["status"][:, model.traits] = CODES[NOTHING_LEFT]
            self._test_each_trait(block, _variant_scores(fitted, model), arrays)
        for method in self.rows.all_traits:
            arrays["status"][:, -1] = CODES[NOTHING_LEFT]
            self._test_all_traits(
                block, method, fitted.residuals(str(method.genotype_model)), arrays
            )
        tested = arrays["n_variants"] > 0
        arrays["status"][tested] = CODES["ok"]
        arrays["status"][[not len(rows) for rows in block.members]] = CODES["all_variants_filtered"]
        for method in self.rows.all_traits:
            status = arrays[f"{method.name}/status"][:, -1]
            status[tested[:, -1] & (status != CODES["ok"])] = CODES[NOTHING_LEFT]
        return arrays

    def draws(self, method: PermutedSetMethod, row: int, genotypes: Genotypes) -> SetDraws:
        """Return the draws of the one set that these variants form, for one of its rows."""
        fitted = VariantBlock(self._coded(genotypes), self.basis, self.relatives)
        if method.genotype_model:
            residuals = fitted.residuals(method.genotype_model)
            return self._all_traits_draws(method, residuals, np.flatnonzero(residuals.testable))
        model = next(model for model in self.models if row in model.traits)
        variants = _variant_scores(fitted, model)
        scores = SetScores(variants, np.flatnonzero(variants.testable), self.options)
        null = goeman_null(model, list(model.traits).index(row), self.groups, self.scheme)
        return goeman_draws(scores, null, self._independent)

    def stream(self, method: PermutedSetMethod, name: str, row: int, *more: int) -> Any:
        """Return a generator keyed to the seed, the set, the test and the trait."""
        trait = "" if method.genotype_model else self.rows.trait_names[row]
        return np.random.default_rng(stream_key(self.options.seed, name, method.name, trait, *more))

    def _test_each_trait(
        self, block: SetBlock, variants: VariantScores, arrays: dict[str, Any]
    ) -> None:
        traits = variants.model.traits
        analytic = [method for method in self.rows.methods if isinstance(method, OneTraitMethod)]
        for index, scores in self._scores(block, variants):
            arrays["n_variants"][index, traits] = len(scores)
            for method in analytic:
                for name, values in _outcome(method, scores).items():
                    arrays[f"{method.name}/{name}"][index, traits] = values
        for goeman in self.rows.permuted:
            if not goeman.genotype_model:
                self._test_goeman(block, goeman, variants, arrays)

    def _scores(self, block: SetBlock, variants: VariantScores) -> Iterator[tuple[int, SetScores]]:
        for index, rows in enumerate(block.members):
            if len(kept := rows[variants.testable[rows]]):
                yield index, SetScores(variants, kept, self.options)

    def _test_goeman(
        self,
        block: SetBlock,
        method: PermutedSetMethod,
        variants: VariantScores,
        arrays: dict[str, Any],
    ) -> None:
        model, sets = variants.model, dict(self._scores(block, variants))
        for index, scores in sets.items():
            arrays[f"{method.name}/stat"][index, model.traits] = goeman_statistic(scores)
        for column, trait in enumerate(model.traits.tolist()):
            null = goeman_null(model, column, self.groups, self.scheme)
            for index, scores in sets.items():
                draws = goeman_draws(scores, null, self._independent)
                result = self._p_value(draws, self.stream(method, block.names[index], trait))
                record_draws(arrays, method, (index, trait), result)

    def _test_all_traits(
        self,
        block: SetBlock,
        method: PermutedSetMethod,
        residuals: Residuals,
        arrays: dict[str, Any],
    ) -> None:
        for index, rows in enumerate(block.members):
            if len(kept := rows[residuals.testable[rows]]):
                arrays["n_variants"][index, -1] = max(len(kept), arrays["n_variants"][index, -1])
                draws = self._all_traits_draws(method, residuals, kept)
                result = self._p_value(draws, self.stream(method, block.names[index], -1))
                record_draws(arrays, method, (index, -1), result)

    def _all_traits_draws(
        self, method: PermutedSetMethod, residuals: Residuals, rows: Integers
    ) -> SetDraws:
        null = self.nulls[method.name]
        return SetDraws(null, residuals.unit[rows], residuals.norm[rows], self._independent)

    @property
    def _independent(self) -> bool:
        return self.options.most_draws < _FEWEST_CROSSED_DRAWS

    def _p_value(self, draws: SetDraws, rng: np.random.Generator) -> SetPValue:
        options = self.options
        tail_follows = self.scheme.permutes and options.most_tails is None
        return sequential_p_value(draws, rng, options.min_draws, options.most_draws, tail_follows)

    def _coded(self, genotypes: Genotypes) -> Genotypes:
        if self.options.best_guess:
            genotypes = genotypes.best_guess()
        if self.options.coding == "additive":
            return genotypes
        return Genotypes(coded_dosages(genotypes, self.options.coding).astype(np.float32))


def _variant_scores(block: VariantBlock, model: NullModel) -> VariantScores:
    return VariantScores(block.whitened("linear").genotypes.dosages, model)


def _null_models(analysis: Analysis) -> list[NullModel]:
    tile = analysis.read_traits(analysis.chosen.weighs(resampling=False))
    ordinal, traits = tile.kinds == "ordinal", tile.traits
    if analysis.relatives:
        return null_models(analysis.study_data(tile), np.zeros_like(ordinal))
    if tile.weights is not None or tile.scale == "rank":
        traits = np.where(tile.binary | ordinal | ~tile.observed, traits, tile.adjusted)
    return null_models(StudyData(analysis.design, traits, tile.binary, analysis.options), ordinal)


def _outcome(method: OneTraitMethod, scores: SetScores) -> dict[str, Any]:
    if scores.model.kind == "ordinal" and not method.score_based:
        return {"status": CODES["ordinal_trait"]}
    try:
        stat, neglog10p = method.run(scores)
    except Untestable as reason:
        return {"status": CODES[str(reason)]}
    return {"stat": stat, "neglog10p": neglog10p, "status": CODES["ok"]}
