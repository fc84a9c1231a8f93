"""A study's tests, ready to run: from genotypes to statistics, and from a null to p-values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.caching import loaded
from daskgwas.methods.base import Outcome, StudyData, VariantBlock
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.resampling.base import Battery, ResampledTest, banded, batteries
from daskgwas.methods.resampling.paper_nulls import PaperTest
from daskgwas.methods.resampling.transforms import largest_deviation, panel_tile
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.model import MixedModel
from daskgwas.models.residuals import NOTHING_LEFT
from daskgwas.models.sample_weights import row_moments, sample_weights
from daskgwas.nulls.candidates import Panel, PValues, observed_statistics
from daskgwas.nulls.own import own_p_value
from daskgwas.nulls.schemes.base import Exchange
from daskgwas.nulls.tables.strata import UNTESTED
from daskgwas.options.methods import MethodOptions


@dataclass(frozen=True)
class Scored:
    """What the tests make of a block of variants.

    Attributes
    ----------
    testable
        Whether the covariates leave something of each variant. The rest describes those alone.
    columns
        The result columns that need no null.
    strata, statistics
        By each battery's name: each variant's stratum or `UNTESTED`, and (variants, candidates).
        A paper's null computes its statistics later.
    group_columns
        Each group of traits' `columns`.
    """

    testable: Booleans
    columns: dict[str, Any]
    strata: dict[str, Integers]
    statistics: dict[str, Floats]
    group_columns: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Analysis:
    """The chosen tests with one study's arrays.

    Attributes
    ----------
    design
        (samples, columns), with the intercept first.
    groups
        Each sample's group under --permute-within.
    read_traits
        Returns all the traits, with the sample weights or without. Few tests need them whole.
    tiles
        Each transform's columns by its name, as a `Panel` holds them. Some may have none.
    units
        What each transform's columns were divided by.
    relatives
        The mixed model. The tiles, the residuals and `basis` are then in its whitened rows.
    trait_groups
        The analysis of each group of traits alone. This one scores them too, with its own fits.
    """

    chosen: ChosenTests
    design: Floats
    groups: Integers | None
    read_traits: Callable[[bool], TraitTile]
    tiles: Mapping[str, Sequence[Floats]]
    units: Mapping[str, float] = field(default_factory=dict)
    relatives: MixedModel | None = None
    trait_groups: Sequence["Analysis"] = ()

    @classmethod
    def in_memory(
        cls, traits: TraitTile, options: MethodOptions, relatives: MixedModel | None = None
    ) -> Self:
        """Weigh and transform traits that fit in memory, as the Adjust stages do by tile."""
        chosen, weighted = ChosenTests(options), traits
        if chosen.weighted:
            moments = row_moments(traits, 0, traits.values.shape[1])
            weighted = replace(traits, weights=sample_weights([moments], traits.basis))
        given = weighted if chosen.weighs(resampling=True) else traits
        matrices = {
            each.name: each.matrix(given, chosen.scheme, relatives) for each in chosen.transforms
        }
        tiles = {name: [panel_tile(made)] if made.size else [] for name, made in matrices.items()}
        units = {name: largest_deviation(made) or 1 for name, made in matrices.items()}
        design = traits.basis / traits.basis[0, 0]
        return cls(
            chosen,
            design,
            None,
            lambda weighs: weighted if weighs else traits,
            tiles,
            units,
            relatives,
        )

    @property
    def options(self) -> MethodOptions:
        return self.chosen.options

    @loaded
    def covariates(self) -> Floats:
        """Orthonormal (samples, columns) that span the design, on which variants are fitted."""
        return orthonormal_basis(self.design)

    @property
    def basis(self) -> Floats:
        """The orthonormal columns that residuals, draws and panels are orthogonal to."""
        return self.relatives.basis if self.relatives else self.covariates

    @loaded
    def batteries(self) -> list[Battery]:
        empty = [name for name, tiles in self.tiles.items() if not tiles]
        of_groups = banded([group.batteries for group in self.trait_groups])
        return batteries(self.chosen.resampling, self.options, empty) + of_groups

    @loaded
    def tests(self) -> dict[str, ResampledTest]:
        """The resampling tests by name."""
        return {test.name: test for battery in self.batteries for test in battery.tests}

    def battery(self, name: str) -> Battery:
        return next(battery for battery in self.batteries if battery.name == name)

    def panels(self, name: str) -> list[Panel]:
        """Return a battery's panels. A test's are at its own `panels` among them."""
        battery = self.battery(name)
        if groups := [self.trait_groups[number] for number in battery.band]:
            return [panel for group in groups for panel in group.panels(battery.model)]
        return [Panel(self.tiles[each.name], powers) for each, powers in battery.panels]

    def panels_of(self, test: ResampledTest) -> list[Panel]:
        if test.group is not None:
            group = self.trait_groups[test.group]
            return group.panels_of(group.tests[test.method.name])
        shared = self.panels(test.method.model)
        return [shared[place] for place in test.panels]

    def block(self, genotypes: Genotypes) -> VariantBlock:
        analysed = genotypes.best_guess() if self.options.best_guess else genotypes
        return VariantBlock(analysed, self.covariates, self.relatives)

    def study_data(self, tile: TraitTile) -> StudyData:
        """Return what analytic tests take. Whitened traits are all complete and quantitative."""
        if not self.relatives:
            return StudyData(self.design, tile.ranked_and_weighted, tile.binary, self.options)
        traits, design = self.relatives.whiten_traits(tile.adjusted), self.basis / self.basis[0, 0]
        return StudyData(design, traits, np.zeros_like(tile.binary), self.options)

    def exchange(self, members: Floats) -> Exchange:
        """Return what the null of these (variants, samples) unit residuals is made from."""
        return Exchange(members, self.basis, self.groups)

    def score(self, block: VariantBlock) -> Scored:
        """Run the analytic tests, and compute the statistics of the others."""
        outcomes = self._outcomes(block)
        testable = self._testable(block, list(outcomes.values()))
        scored = Scored(testable, _columns(outcomes, testable), {}, {})
        if testable.any():
            kept = block if testable.all() else block[testable]
            for group in self.trait_groups:
                own = group._outcomes(kept.for_other_traits())
                scored.group_columns.append(_columns(own, slice(None)))
            for battery in self.batteries:
                self._score_battery(battery, kept, scored)
        return scored

    def own_p_value(
        self, test: ResampledTest, variant: Genotypes, observed: Floats, key: int
    ) -> tuple[PValues, Floats, bool]:
        """Refer one variant's (1, candidates) statistics to its own draws.

        Also returns their excess, which ranks bounds, and whether it took splitting.
        """
        if test.group is not None:
            group = self.trait_groups[test.group]
            return group.own_p_value(group.tests[test.method.name], variant, observed, key)
        block = self.block(variant)
        if self.chosen.scheme.as_published:
            return *self._paper_tests[test.name].p_value(block.genotypes, key), False
        exchange = self.exchange(block.residuals(test.method.model).unit)
        null = self.chosen.scheme, exchange, self.panels_of(test), key
        return own_p_value(observed, *null, test.families, self.options)

    def _outcomes(self, block: VariantBlock) -> dict[str, Outcome]:
        tests = self._analytic_tests.items()
        return {prefix: test(block.whitened(model)) for prefix, (model, test) in tests}

    def _score_battery(self, battery: Battery, block: VariantBlock, scored: Scored) -> None:
        name, scheme, residuals = battery.name, self.chosen.scheme, block.residuals(battery.model)
        scored.strata[name] = np.where(residuals.testable, scheme.strata(residuals), UNTESTED)
        if not scheme.as_published:
            scored.statistics[name] = observed_statistics(residuals.unit, self.panels(name))
        status = np.array([NOTHING_LEFT, "ok"], dtype=object)[residuals.testable.astype(np.intp)]
        for test in battery.tests:
            owner, columns, seen = self, scored.columns, block
            if test.group is not None:
                owner, columns = self.trait_groups[test.group], scored.group_columns[test.group]
                seen = block.for_other_traits()
            columns[f"{test.prefix}_status"] = status
            if test.method.statistic:
                columns[f"{test.prefix}_stat"] = owner._statistics[test.method.name](seen)
            elif test.method.from_candidate:
                own = scored.statistics[name][:, test.columns[0]].astype(float)
                own *= owner.units[test.candidates[0].transform.name]
                basis = (block.relatives or block).basis
                df = len(basis) - basis.shape[1]
                columns[f"{test.prefix}_stat"] = test.method.from_candidate(own, df)

    def _testable(self, block: VariantBlock, outcomes: list[Outcome]) -> Booleans:
        if self.batteries:
            return block.residuals(self.batteries[0].model).varies
        if self.options.coding != "additive":
            return block.residuals("linear").testable
        # Residuals cost as much as a closed-form test, and a variant with a p-value has some.
        testable = np.isfinite(outcomes[0].neglog10p)
        if not testable.all():
            testable[~testable] = block[~testable].residuals("linear").testable
        return testable

    @loaded
    def _analytic_tests(self) -> dict[str, tuple[str, Callable[[VariantBlock], Outcome]]]:
        """Each test, with the model of the residuals that it takes if there are relatives."""
        if not self.chosen.analytic:
            return {}
        data, tests = self.study_data(self.read_traits(self.chosen.weighs(resampling=False))), {}
        for method in self.chosen.analytic:
            model, prepare = (self.relatives and method.whitened) or ("linear", method.prepare)
            tests[method.prefix] = model, prepare(data)
        return tests

    @loaded
    def _resampled_traits(self) -> TraitTile:
        return self.read_traits(self.chosen.weighs(resampling=True))

    @loaded
    def _statistics(self) -> dict[str, Callable[[VariantBlock], Floats]]:
        return {
            name: test.method.statistic(self._resampled_traits, self.options)
            for name, test in self.tests.items()
            if test.method.statistic and test.group is None
        }

    @loaded
    def _paper_tests(self) -> dict[str, PaperTest]:
        return {
            test.name: PaperTest(battery, test, self._resampled_traits, self.groups, self.options)
            for battery in self.batteries
            for test in battery.tests
            if test.group is None
        }


def _columns(outcomes: Mapping[str, Outcome], rows: Booleans | slice) -> dict[str, Any]:
    return {
        f"{prefix}_{name}": values[rows]
        for prefix, outcome in outcomes.items()
        for name, values in outcome.columns.items()
    }
