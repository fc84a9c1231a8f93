"""Resampling tests by the papers' procedures, one variant at a time, with the study in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.resampling.base import Part
from daskgwas.methods.resampling.transforms import WHITENED, largest_deviation, whitener
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.candidates import Panel, PValues, candidate_statistics
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.models.adjustment import TraitTile
    from daskgwas.nulls.schemes.permutation import Sampler


def make_panel(columns: Floats, powers: tuple[float, ...]) -> Panel:
    scaled = columns / (largest_deviation(columns) or 1)
    return Panel([np.ascontiguousarray(scaled, dtype=np.float32)], powers)


def build_panels(parts: Sequence[Part], traits: "TraitTile", null: str) -> list[Panel]:
    """Transform all of a study's traits at once."""
    return [make_panel(part.transform.build(traits, null), part.powers) for part in parts]


@dataclass(frozen=True)
class PaperTest:
    """One test of a study under --null paper-permutation or paper-simulation."""

    model: str
    parts: Sequence[Part]
    families: Integers
    traits: "TraitTile"
    groups: Integers | None
    options: MethodOptions

    @cached_property
    def panels(self) -> list[Panel]:
        return build_panels(self.parts, self.traits, self.options.null)

    def p_value(self, variant: Genotypes, key: int) -> tuple[PValues, Floats]:
        """Test one variant, without the samples that it lacks. See `paper_p_value`."""
        from daskgwas.models.residuals import genotype_residuals
        from daskgwas.nulls.schemes.paper import paper_p_value, simulated_residuals
        from daskgwas.nulls.schemes.permutation import Permutations

        called = ~np.isnan(variant.dosages[0])
        if not called.all():
            return self._without(np.flatnonzero(~called)).p_value(variant[:, called], key)
        basis, panels = self.traits.basis, list(self.panels)
        residuals = genotype_residuals(variant, basis, self.model)
        sampler: Sampler
        if self.options.null == "paper-permutation":
            sampler = Permutations(residuals.unit.astype(np.float32), None, self.groups, key)
        else:
            sampler = simulated_residuals(variant, basis, self.model, residuals.norm[0], key)
            for place, part in enumerate(self.parts):
                if part.transform == WHITENED:
                    # The score statistic takes the variant's own covariance.
                    columns = self.traits.adjusted
                    whitened = columns @ whitener(sampler.covariance(columns))
                    panels[place] = make_panel(whitened, part.powers)
        observed = candidate_statistics(residuals.unit, panels)
        draws = self.options.min_draws, self.options.most_draws
        return paper_p_value(observed, sampler, panels, self.families, *draws)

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
