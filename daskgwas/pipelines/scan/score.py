"""The Score stage: QC, analytic tests, and the observed statistics of the resampling tests."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.methods.base import Outcome, VariantBlock
from daskgwas.methods.resampling.base import Battery, ResamplingMethod
from daskgwas.models.residuals import NOTHING_LEFT
from daskgwas.nulls.candidates import candidate_statistics
from daskgwas.nulls.tables.strata import UNTESTED, Census, kurtosis_strata, take_census
from daskgwas.pipelines.columns import blank, column_types, prefixed
from daskgwas.pipelines.scan import scan_tests
from daskgwas.pipelines.scan.blocks import read_blocks
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Summary
from daskgwas.runtime.work_files import load_arrays, save_arrays
from daskgwas.stores.layout import DamagedStore
from daskgwas.stores.result import VARIANT_COLUMNS


@dataclass(frozen=True)
class Scores:
    """One battery's view of a chunk.

    Attributes
    ----------
    strata
        Each variant's stratum, or `UNTESTED`.
    statistics
        (variants, candidates of the battery). Not computed under the papers' nulls.
    keys
        Each variant's key to its random streams.
    """

    strata: Integers
    statistics: Floats
    keys: Integers

    @property
    def tested(self) -> Booleans:
        return self.strata != UNTESTED


def score_chunk(run: Run, chunk: int) -> Summary:
    start, stop = run.result.chunk_rows(chunk)
    variants = run.genotypes.variants(start, stop)
    columns = {
        name: variants[name].to_numpy() if name in variants else blank(dtype, stop - start)
        for name, dtype in VARIANT_COLUMNS.items()
    } | _blank_test_columns(run, stop - start)
    batteries = scan_tests.scan_batteries(run)
    keys = scan_tests.variant_keys(variants, run.options.seed) if batteries else np.empty(0, int)
    scores = {battery.model: _blank_scores(battery, keys) for battery in batteries}

    size = scan_tests.scan_block_size(run)
    for place, genotypes in read_blocks(run.genotypes, start, stop, size, len(run.basis)):
        qc = run.variant_filter.assess(variants.iloc[place], genotypes)
        for name in ("effect_allele_frequency", "n", "status"):
            columns[name][place] = getattr(qc, name)
        if qc.passed.any():
            passed = genotypes if qc.passed.all() else genotypes[qc.passed]
            rows = place.start + np.flatnonzero(qc.passed)
            _score_block(run, scan_tests.variant_block(run, passed), rows, columns, scores)

    run.result.write_rows(start, columns)
    if scores:
        _save(run, chunk, scores)
    return {
        "statuses": Counter(columns["status"].tolist()),
        "tests": summarise_tests(scan_tests.analytic_methods(run.options), columns, start),
    }


def load_scores(run: Run, chunk: int, model: str) -> Scores:
    return Scores(**_load(run, chunk, f"{model}/scores/"))


def load_census(run: Run, chunk: int, model: str) -> dict[int, Census]:
    arrays = _load(run, chunk, f"{model}/census/")
    ends = arrays["n_members"].cumsum()
    return {
        int(stratum): Census(int(count), largest, rows, keys)
        for stratum, count, largest, rows, keys in zip(
            arrays["strata"],
            arrays["n_variants"],
            arrays["largest"],
            np.split(arrays["rows"], ends)[:-1],
            np.split(arrays["keys"], ends)[:-1],
            strict=True,
        )
    }


def _blank_test_columns(run: Run, n_rows: int) -> dict[str, Any]:
    """The columns that this stage writes. The P-values stage writes the rest."""
    columns: dict[str, Any] = {}
    for analytic in scan_tests.analytic_methods(run.options):
        columns |= prefixed(analytic, column_types(analytic))
    for method in scan_tests.resampling_methods(run.options):
        columns |= prefixed(method, {"status": str} | ({} if method.adaptive else {"stat": float}))
    return {name: blank(dtype, n_rows) for name, dtype in columns.items()}


def _blank_scores(battery: Battery, keys: Integers) -> Scores:
    n_candidates = sum(len(part.powers) for part in battery.parts)
    strata = np.full(len(keys), UNTESTED, dtype=np.int16)
    return Scores(strata, np.zeros((len(keys), n_candidates), dtype=np.float32), keys)


def _score_block(
    run: Run,
    block: VariantBlock,
    rows: Integers,
    columns: dict[str, Any],
    scores: dict[str, Scores],
) -> None:
    methods = scan_tests.analytic_methods(run.options)
    outcomes = [scan_tests.analytic_test(run, method)(block) for method in methods]
    testable = _testable(run, block, outcomes)
    columns["status"][rows[~testable]] = NOTHING_LEFT
    rows = rows[testable]
    for method, outcome in zip(methods, outcomes, strict=True):
        values = {"neglog10p": outcome.neglog10p, "stat": outcome.stat, "status": outcome.status}
        values |= {f"{name}_neglog10p": extra for name, extra in outcome.extras.items()}
        for name, value in prefixed(method, values).items():
            columns[name][rows] = value[testable]
    if not testable.any():
        return
    if not testable.all():
        block = VariantBlock(block.genotypes[testable], block.basis)

    for battery in scan_tests.scan_batteries(run):
        residuals, found = block.residuals(battery.model), scores[battery.model]
        strata = kurtosis_strata(residuals.kurtosis) if run.options.null == "permutation" else 0
        found.strata[rows] = np.where(residuals.testable, strata, UNTESTED)
        if not run.options.paper_null:
            panels = scan_tests.battery_panels(run, battery)
            found.statistics[rows] = candidate_statistics(residuals.unit, panels)
        for test in battery.tests.values():
            status = columns[f"{test.method.prefix}_status"]
            status[rows] = "ok"
            status[rows[~residuals.testable]] = NOTHING_LEFT
            if not test.method.adaptive:
                columns[f"{test.method.prefix}_stat"][rows] = _statistic(run, test.method, block)


def _testable(run: Run, block: VariantBlock, outcomes: list[Outcome]) -> Booleans:
    """Say which variants the covariates leave something of."""
    if scan_tests.scan_batteries(run) or run.options.coding != "additive":
        return block.residuals("linear").testable
    # Residuals cost as much as a closed-form test, and a variant with a p-value has some.
    testable = np.isfinite(outcomes[0].neglog10p)
    if not testable.all():
        failed = VariantBlock(block.genotypes[~testable], block.basis)
        testable[~testable] = failed.residuals("linear").testable
    return testable


def _statistic(run: Run, method: ResamplingMethod, block: VariantBlock) -> Floats:
    def prepare() -> Any:
        assert method.statistic is not None
        traits = run.traits(run.options.weighs_samples(resampling=True))
        return method.statistic(traits, run.options)

    return run.once(method.name, prepare)(block)


def _file(run: Run, chunk: int) -> Path:
    return run.scratch / "scores" / f"{chunk}.npz"


def _save(run: Run, chunk: int, scores: dict[str, Scores]) -> None:
    arrays: dict[str, Any] = {}
    rows = np.arange(*run.result.chunk_rows(chunk))
    for model, found in scores.items():
        censuses = take_census(found.strata, found.statistics, rows, found.keys)
        each = censuses.values()
        census = {
            "strata": list(censuses),
            "n_variants": [one.n_variants for one in each],
            "largest": [one.largest for one in each],
            "n_members": np.array([len(one.rows) for one in each], dtype=int),
            "rows": np.concatenate([rows[:0], *(one.rows for one in each)]),
            "keys": np.concatenate([found.keys[:0], *(one.keys for one in each)]),
        }
        arrays |= {f"{model}/scores/{name}": values for name, values in vars(found).items()}
        arrays |= {f"{model}/census/{name}": values for name, values in census.items()}
    save_arrays(_file(run, chunk), **arrays)


def _load(run: Run, chunk: int, prefix: str) -> dict[str, Any]:
    try:
        return load_arrays(_file(run, chunk), prefix)
    except DamagedStore:
        score_chunk(run, chunk)
        return load_arrays(_file(run, chunk), prefix)
