"""What the tasks of a scan of sets carry once its traits are adjusted and its rows laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.caching import loaded
from daskgwas.methods.sets.battery import SetBattery, SetBlock
from daskgwas.methods.sets.cost import Schedule
from daskgwas.methods.sets.outcomes import SetRows
from daskgwas.options.sets import SetMethodOptions
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.work_files import load_arrays
from daskgwas.study.genotypes.sets import VariantSets


def sets_file(run: Run) -> Path:
    return run.scratch / "sets.npz"


def load_sets(run: Run) -> VariantSets:
    return VariantSets.from_arrays(load_arrays(sets_file(run)))


@dataclass(frozen=True, eq=False)
class SetScan(Scan):
    options: SetMethodOptions
    rows: SetRows

    @loaded
    def sets(self) -> VariantSets:
        return load_sets(self.run)

    @loaded
    def sizes(self) -> Integers:
        return self.sets.sizes()

    @loaded
    def battery(self) -> SetBattery:
        return SetBattery.of(self.analysis, self.options, self.rows)

    @loaded
    def models(self) -> Integers:
        """The number of each set's mixed model: that of its first chromosome."""
        return self.run.study.model_numbers(self.sets.chromosome)

    def battery_for(self, model: int) -> SetBattery:
        if not model:
            return self.battery
        return SetBattery.of(self.analysis_for(model), self.options, self.rows)

    @loaded
    def schedule(self) -> Schedule:
        traits, n_samples = self.run.study.trait_table, len(self.run.basis)
        alone = traits["kind"].isin(["binary", "ordinal"]) | (traits["n_observed"] < n_samples)
        starts = self.sets.run_start[self.sets.first_run[:-1][self.sizes > 0]]
        n_models = int(alone.sum() + (not alone.all()))
        return Schedule.of(self.rows, self.sizes, starts, n_samples, n_models)

    def describe_variants(self, indices: Sequence[int]) -> pd.DataFrame:
        """Read the table of these sets' variants, indexed by their rows."""
        return self.run.genotypes.take_variants(np.unique(self.sets.variants(indices)))

    def read_block(self, indices: Sequence[int], variants: pd.DataFrame) -> SetBlock:
        """Read the variants of some sets, and keep those that pass QC."""
        rows, places = np.unique(self.sets.variants(indices), return_inverse=True)
        genotypes = self.run.genotypes.take(rows)
        table = variants.iloc[variants.index.searchsorted(rows)]
        passed = self.run.variant_filter.assess(table, genotypes).passed
        kept = passed[places]
        ends = np.cumsum(kept)[np.cumsum(self.sizes[list(indices)]) - 1]
        return SetBlock(
            genotypes if passed.all() else genotypes[passed],
            [self.sets.set_id[index] for index in indices],
            np.split((np.cumsum(passed) - 1)[places[kept]], ends[:-1].tolist()),
            rows[passed],
        )
