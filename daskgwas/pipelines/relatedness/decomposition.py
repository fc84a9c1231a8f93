"""The stage that makes the dense mixed models: the whole genome's, and one for each chromosome."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.caching import loaded
from daskgwas.models.design import residualise
from daskgwas.models.fits.batched import in_chunks
from daskgwas.models.genotype_matrices import standardised
from daskgwas.models.mixed.dense import DenseModel
from daskgwas.pipelines.workspace import Resident, Run
from daskgwas.runtime.stage import Stage
from daskgwas.stores.relatedness import Relationships
from daskgwas.study.relatedness.genotype_sample import spread

_VARIANTS_AT_ONCE = 2048


def decomposition_stage(run: Run) -> Stage:
    """It has no tasks unless the study is densely related."""
    found = run.study.relatedness
    n_models = 1 + len(found.left_out) if found and found.model == "dense" else 0
    return Stage("decompose-kinship", run.work, partial(_decompose, _Sample(run)), n_models)


@dataclass(frozen=True, eq=False)
class _Sample(Resident):
    run: Run

    @loaded
    def stored(self) -> Relationships:
        return self.run.study.genetics.relationships()

    @loaded
    def whole(self) -> Floats:
        everything = np.ones(len(self.stored.chromosomes), dtype=bool)
        return self.products(everything) if self.stored.matrix is None else self.stored.matrix

    def variants(self, chosen: Integers) -> Floats:
        calls = self.stored.calls[:, chosen]
        return standardised(np.where(calls < 0, np.float32(np.nan), calls))

    def products(self, chosen: Booleans) -> Floats:
        total = np.zeros((len(self.stored.calls),) * 2, dtype=np.float32)
        for some in in_chunks(np.flatnonzero(chosen), 1, _VARIANTS_AT_ONCE):
            variants = self.variants(some)
            total += variants @ variants.T
        return total


def _decompose(sample: _Sample, number: int) -> None:
    run = sample.run
    numbers = run.study.model_numbers(sample.stored.chromosomes)
    own = (numbers == number) | (number == 0)
    relationships = sample.whole - sample.products(own) if number else sample.whole
    like_the_tested = sample.variants(np.flatnonzero(own)[spread(own.sum(), _VARIANTS_AT_ONCE)])
    model = DenseModel.fit(run.basis, relationships, residualise(like_the_tested, run.basis))
    run.study.genetics.write_dense_model(number, model)
    if number == 0:
        tiles = (run.traits(False, *tile).adjusted for tile in run.study.tiles)
        run.study.genetics.write_heritabilities(np.concatenate([*map(model.heritabilities, tiles)]))
