"""The P-values stage: refer each variant's statistics to its stratum's null, or to its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats, Texts
from daskgwas.methods.resampling.base import Candidates
from daskgwas.methods.resampling.paper_nulls import PaperTest
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.candidates import PValues
from daskgwas.nulls.schemes.own import own_p_value
from daskgwas.nulls.schemes.permutation import Permutations
from daskgwas.pipelines.columns import resampling_columns
from daskgwas.pipelines.scan import scan_tests, tails
from daskgwas.pipelines.scan.blocks import read_blocks
from daskgwas.pipelines.scan.refine import pooled_p_values
from daskgwas.pipelines.scan.score import Scores, load_scores
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Summary


def p_values_chunk(run: Run, chunk: int) -> Summary:
    columns: dict[str, Any] = {}
    for battery in scan_tests.scan_batteries(run):
        scores = load_scores(run, chunk, battery.model)
        for test in battery.tests.values():
            refer = _from_strata if scan_tests.is_pooled(run) else _from_own_draws
            columns |= resampling_columns(test, scores.tested, *refer(run, chunk, test, scores))
    start = run.result.chunk_rows(chunk)[0]
    run.result.write_rows(start, columns)
    return {"tests": summarise_tests(scan_tests.resampling_methods(run.options), columns, start)}


def _from_strata(
    run: Run, chunk: int, test: Candidates, scores: Scores
) -> tuple[PValues, Floats, Texts]:
    name, statistics = test.method.name, scores.statistics[scores.tested][:, test.columns]
    p_values, excess, split = pooled_p_values(run, name, scores.strata[scores.tested], statistics)
    nulls = _null_names("gaussian" if run.options.null == "gaussian" else "pooled", split)
    rows = run.result.chunk_rows(chunk)[0] + np.flatnonzero(scores.tested)
    own = tails.finished_tails(run, tails.OWN, name)
    for place in np.flatnonzero(np.isin(rows, list(own))):
        p_values.assign([place], tails.tail_p_values(run, own[rows[place]], statistics[[place]]))
        nulls[place] = "own-tail"
    return p_values, excess, nulls


def _from_own_draws(
    run: Run, chunk: int, test: Candidates, scores: Scores
) -> tuple[PValues, Floats, Texts]:
    shape = (int(scores.tested.sum()), len(test.columns))
    p_values, excess, split = PValues.empty(*shape), np.empty(shape), np.zeros(shape[0], bool)
    for place, (row, variant) in enumerate(_tested_variants(run, chunk, scores)):
        key = int(scores.keys[row])
        if run.options.paper_null:
            found, beyond = _paper_test(run, test).p_value(variant, key)
        else:
            observed = scores.statistics[row : row + 1, test.columns]
            found, beyond, split[place] = _own_permutations(run, test, variant, observed, key)
        p_values.assign([place], found)
        excess[place] = beyond[0]
    return (
        p_values,
        excess,
        _null_names(run.options.null if run.options.paper_null else "own", split),
    )


def _null_names(name: str, split: Booleans) -> Texts:
    return np.array([name, f"{name}-tail"], dtype=object)[split.astype(np.intp)]


def _tested_variants(run: Run, chunk: int, scores: Scores) -> Iterator[tuple[int, Genotypes]]:
    start, stop = run.result.chunk_rows(chunk)
    size = scan_tests.scan_block_size(run)
    for place, genotypes in read_blocks(run.genotypes, start, stop, size, len(run.basis)):
        analysed = scan_tests.variant_block(run, genotypes).genotypes
        for offset in np.flatnonzero(scores.tested[place]).tolist():
            yield place.start + offset, analysed[offset : offset + 1]


def _own_permutations(
    run: Run, test: Candidates, variant: Genotypes, observed: Floats, key: int
) -> tuple[PValues, Floats, bool]:
    residual = genotype_residuals(variant, run.basis, test.method.model).unit
    sampler = Permutations(residual, run.basis, run.study.groups, key)
    panels = tails.panels_of(run, test.method.name)
    p_values, table, split = own_p_value(observed, sampler, panels, test.families, run.options)
    return p_values, table.excess(observed), split


def _paper_test(run: Run, test: Candidates) -> PaperTest:
    def prepare() -> PaperTest:
        battery = tails.battery_of(run, test.method.name)
        traits = run.traits(run.options.weighs_samples(resampling=True))
        parts = [battery.parts[part] for part in test.parts]
        return PaperTest(battery.model, parts, test.families, traits, run.study.groups, run.options)

    return run.once(("paper test", test.method.name), prepare)
