"""Test a block of simulated variants in memory, with the methods that a scan uses."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.base import Outcome, StudyData, VariantBlock
from daskgwas.methods.resampling.base import Battery, batteries
from daskgwas.methods.resampling.paper_nulls import make_panel
from daskgwas.methods.resampling.transforms import largest_deviation
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.sample_weights import row_moments, sample_weights
from daskgwas.nulls.candidates import Panel, candidate_statistics
from daskgwas.nulls.schemes.permutation import GaussianDraws, Permutations, Sampler, draw_statistics
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.nulls.tables.strata import N_MEMBERS, kurtosis_strata
from daskgwas.options.methods import MethodOptions
from daskgwas.pipelines.scan.scan_tests import analytic_methods, resampling_methods


class BlockScan:
    """One study's traits, ready for any variants.

    Results are -log10 p, NaN where a test fails, under each test's name. A further p-value is
    under "acl-wald:common", and a candidate's own under "gee-aspu:2".
    """

    def __init__(self, traits: TraitTile, options: MethodOptions) -> None:
        self._traits, self.options, self.basis = traits, options, traits.basis

    @classmethod
    def of(
        cls, values: Floats, options: MethodOptions, covariates: Floats | None = None
    ) -> "BlockScan":
        """Prepare complete quantitative (samples, traits) values."""
        others = [] if covariates is None else [covariates]
        basis = orthonormal_basis(np.column_stack([np.ones(len(values)), *others]))
        kinds = np.full(values.shape[1], "quantitative", dtype=object)
        return cls(TraitTile(values, kinds, basis, options.scale), options)

    def block(self, genotypes: Genotypes) -> VariantBlock:
        chosen = genotypes.best_guess() if self.options.best_guess else genotypes
        return VariantBlock(chosen, self.basis)

    def test(self, genotypes: Genotypes, rng: np.random.Generator) -> dict[str, Floats]:
        """Run every test. Each stratum of the block shares a table of `min_draws` draws."""
        block = self.block(genotypes)
        found = self.analytic(block)
        for battery in self.batteries:
            found |= self._resampled(block, battery, rng)
        return found

    def analytic(self, block: VariantBlock) -> dict[str, Floats]:
        found = {}
        for name, test in self._analytic_tests.items():
            outcome = test(block)
            found[name] = outcome.neglog10p
            found |= {f"{name}:{extra}": values for extra, values in outcome.extras.items()}
        return found

    @cached_property
    def batteries(self) -> list[Battery]:
        empty = [name for name, columns in self._columns.items() if not columns.size]
        return batteries(resampling_methods(self.options), self.options, empty)

    def panels(self, battery: Battery) -> list[Panel]:
        return [make_panel(self._columns[p.transform.name], p.powers) for p in battery.parts]

    def units(self, battery: Battery) -> Floats:
        """Return what `panels` has divided each candidate's statistic by."""
        sizes = [largest_deviation(self._columns[p.transform.name]) or 1 for p in battery.parts]
        return np.repeat(sizes, [len(part.powers) for part in battery.parts])

    @cached_property
    def _analytic_tests(self) -> dict[str, Callable[[VariantBlock], Outcome]]:
        if not (methods := analytic_methods(self.options)):
            return {}
        tile = self._tile(resampling=False)
        design = self.basis / self.basis[0, 0]
        data = StudyData(design, tile.ranked_and_weighted, tile.binary, self.options)
        return {method.name: method.prepare(data) for method in methods}

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        methods = resampling_methods(self.options)
        wanted = {part.transform for method in methods for part in method.parts(self.options)}
        tile = self._tile(resampling=True) if wanted else self._traits
        return {transform.name: transform.build(tile, self.options.null) for transform in wanted}

    def _tile(self, resampling: bool) -> TraitTile:
        return self._weighted if self.options.weighs_samples(resampling) else self._traits

    @cached_property
    def _weighted(self) -> TraitTile:
        moments = row_moments(self._traits, 0, self._traits.values.shape[1])
        return replace(self._traits, weights=sample_weights([moments], self.basis))

    def _resampled(
        self, block: VariantBlock, battery: Battery, rng: np.random.Generator
    ) -> dict[str, Floats]:
        panels = self.panels(battery)
        statistics = candidate_statistics(block.residuals(battery.model).unit, panels)
        found: dict[str, Floats] = {}
        for rows, sampler in self._strata(block, battery.model, rng):
            draws = draw_statistics(sampler, panels, 0, self.options.min_draws)
            for name, test in battery.tests.items():
                table = summarise(draws[:, test.columns], test.families)
                p = table.p_values(statistics[rows][:, test.columns])
                names = [name, *(f"{name}:{label}" for label in test.labels)]
                for key, values in zip(names, [p.neglog10p, *p.candidates.T], strict=True):
                    found.setdefault(key, np.full(len(statistics), np.nan))[rows] = values
        return found

    def _strata(
        self, block: VariantBlock, model: str, rng: np.random.Generator
    ) -> Iterator[tuple[Integers, Sampler]]:
        residuals, (n_samples, n_columns) = block.residuals(model), self.basis.shape
        strata = kurtosis_strata(residuals.kurtosis) * (self.options.null != "gaussian")
        for stratum in np.unique(strata[residuals.testable]):
            rows = np.flatnonzero(residuals.testable & (strata == stratum))
            key = int(rng.integers(2**63))
            if self.options.null == "gaussian":
                yield rows, GaussianDraws(n_samples, n_samples - n_columns, key)
            else:
                yield rows, Permutations(residuals.unit[rows[:N_MEMBERS]], self.basis, None, key)
