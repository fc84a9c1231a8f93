"""Test a block of simulated variants in memory, by the `Analysis` that a scan uses."""

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.methods.analysis import Analysis
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.mixed.families import FamilyModel
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.nulls.schemes.base import draw_statistics
from daskgwas.nulls.tables.null_table import summarise
from daskgwas.nulls.tables.strata import N_MEMBERS, UNTESTED
from daskgwas.options.methods import MethodOptions


class BlockScan:
    """One study's traits, ready for any variants."""

    def __init__(
        self, traits: TraitTile, options: MethodOptions, pairs: Pairs | None = None
    ) -> None:
        """Given `pairs` of relatives, the tests use the mixed model for families."""
        relatives = FamilyModel.fit(traits, pairs) if pairs else None
        self.analysis = Analysis.in_memory(traits, options, relatives)

    @classmethod
    def of(
        cls, values: Floats, options: MethodOptions, covariates: Floats | None = None
    ) -> "BlockScan":
        """Prepare complete quantitative (samples, traits) values."""
        others = [] if covariates is None else [covariates]
        basis = orthonormal_basis(np.column_stack([np.ones(len(values)), *others]))
        kinds = np.full(values.shape[1], "quantitative", dtype=object)
        return cls(TraitTile(values, kinds, basis, options.scale), options)

    def test(self, genotypes: Genotypes, rng: np.random.Generator) -> dict[str, Floats]:
        """Run every test. Each stratum of the block shares a table of `min_draws` draws.

        Returns -log10 p under each test's name, NaN where it fails. A further p-value is under
        "acl-wald:common", and a candidate's own under "gee-aspu:2".
        """
        analysis, found = self.analysis, dict[str, Floats]()
        block = analysis.block(genotypes)
        scored = analysis.score(block)
        rows = np.flatnonzero(scored.testable)

        def record(name: str, inside: slice | np.ndarray, values: Floats) -> None:
            found.setdefault(name, np.full(len(genotypes), np.nan))[rows[inside]] = values

        for method in analysis.chosen.analytic:
            record(method.name, slice(None), scored.columns[f"{method.prefix}_neglog10p"])
            for extra in method.extra_p_values:
                values = scored.columns[f"{method.prefix}_{extra}_neglog10p"]
                record(f"{method.name}:{extra}", slice(None), values)
        for model, strata in scored.strata.items():
            for stratum in np.unique(strata[strata != UNTESTED]):
                inside = np.flatnonzero(strata == stratum)
                members = analysis.exchange(block.residuals(model).unit[rows[inside[:N_MEMBERS]]])
                sampler = analysis.chosen.scheme.sampler(members, int(rng.integers(2**63)))
                draws = draw_statistics(
                    sampler, analysis.panels(model), 0, analysis.options.min_draws
                )
                for test in analysis.battery(model).tests:
                    table = summarise(draws[:, test.columns], test.families)
                    p = table.p_values(scored.statistics[model][inside][:, test.columns])
                    record(test.name, inside, p.neglog10p)
                    for label, values in zip(test.labels, p.candidates.T, strict=True):
                        record(f"{test.name}:{label}", inside, values)
        return found
