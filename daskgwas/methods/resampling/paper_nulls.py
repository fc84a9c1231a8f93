"""Resampling tests by the papers' procedures, one variant at a time, with the study in memory."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.resampling.base import Battery, ResampledTest
from daskgwas.methods.resampling.transforms import WHITENED, panel_tile, whitener
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import Panel, PValues, candidate_statistics
from daskgwas.nulls.schemes.base import Exchange, find_scheme
from daskgwas.nulls.schemes.paper import SimulatedResiduals, paper_p_value, simulated_pom
from daskgwas.options.methods import MethodOptions


@dataclass(frozen=True)
class PaperTest:
    """One test of a study under a scheme that is `as_published`."""

    battery: Battery
    test: ResampledTest
    traits: TraitTile
    groups: Integers | None
    options: MethodOptions

    @cached_property
    def panels(self) -> list[Panel]:
        scheme = find_scheme(self.options.null)
        own = [self.battery.panels[place] for place in self.test.panels]
        return [Panel([panel_tile(t.build(self.traits, scheme))], powers) for t, powers in own]

    def p_value(self, variant: Genotypes, key: int) -> tuple[PValues, Floats]:
        """Test one variant, without the samples that it lacks. See `paper_p_value`."""
        called = ~np.isnan(variant.dosages[0])
        if not called.all():
            return self._without(np.flatnonzero(~called)).p_value(variant[:, called], key)
        basis, panels = self.traits.basis, list(self.panels)
        residuals = genotype_residuals(variant, basis, self.battery.model)
        exchange = Exchange(residuals.unit, basis, self.groups)
        sampler = find_scheme(self.options.null).sampler(exchange, key)
        if isinstance(sampler, SimulatedResiduals):
            if self.battery.model == "pom":
                sampler = simulated_pom(variant, basis, residuals.norm[0], key)
            for place, shared in enumerate(self.test.panels):
                if self.battery.panels[shared][0] == WHITENED:
                    # The score statistic takes the variant's own covariance.
                    columns = self.traits.adjusted
                    whitened = columns @ whitener(sampler.covariance(columns))
                    panels[place] = replace(panels[place], tiles=[panel_tile(whitened)])
        observed = candidate_statistics(residuals.unit, panels)
        draws = self.options.min_draws, self.options.most_draws
        return paper_p_value(observed, sampler, panels, self.test.families, *draws)

    def _without(self, samples: Integers) -> "PaperTest":
        weights = self.traits.weights
        traits = replace(
            self.traits,
            values=np.delete(self.traits.values, samples, axis=0),
            basis=orthonormal_basis(np.delete(self.traits.basis, samples, axis=0)),
            weights=None if weights is None else np.delete(weights, samples),
        )
        groups = None if self.groups is None else np.delete(self.groups, samples)
        return replace(self, traits=traits, groups=groups)
