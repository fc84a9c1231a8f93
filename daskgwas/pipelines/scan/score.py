"""The Score stage: QC, analytic tests, and the observed statistics of the resampling tests."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.methods.analysis import Scored
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.resampling.base import Battery
from daskgwas.models.residuals import NOTHING_LEFT
from daskgwas.nulls.schemes.base import stream_key
from daskgwas.nulls.tables.strata import UNTESTED, Census, take_census
from daskgwas.pipelines.columns import blank, prefixed
from daskgwas.pipelines.scan.blocks import read_blocks
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.runtime.stage import Summary
from daskgwas.runtime.work_files import load_or_remake, save_arrays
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

    @classmethod
    def untested(cls, battery: Battery, keys: Integers) -> Self:
        statistics = np.zeros((len(keys), battery.n_candidates), dtype=np.float32)
        return cls(np.full(len(keys), UNTESTED, dtype=np.int16), statistics, keys)

    @property
    def tested(self) -> Booleans:
        return self.strata != UNTESTED


def score_chunk(scan: Scan, chunk: int) -> Summary:
    run, analysis = scan.run, scan.analysis
    start, stop = scan.result.chunk_rows(chunk)
    variants = run.genotypes.variants(start, stop)
    columns = {
        name: variants[name].to_numpy() if name in variants else blank(dtype, stop - start)
        for name, dtype in (VARIANT_COLUMNS | scored_columns(run.chosen)).items()
    }
    keys = variant_keys(variants, run.options.seed) if analysis.batteries else np.empty(0, int)
    scores = {battery.model: Scores.untested(battery, keys) for battery in analysis.batteries}
    models = run.study.model_numbers(variants["chromosome"].to_numpy())
    load = lru_cache(2)(scan.analysis_for)

    for place, genotypes in read_blocks(
        run.genotypes, start, stop, scan.block_size, len(run.basis)
    ):
        qc = run.variant_filter.assess(variants.iloc[place], genotypes)
        for name in ("effect_allele_frequency", "n", "status"):
            columns[name][place] = getattr(qc, name)
        for number in np.unique(models[place][qc.passed]).tolist():
            chosen, own = (
                qc.passed & (models[place] == number),
                load(number) if number else analysis,
            )
            scored = own.score(own.block(genotypes if chosen.all() else genotypes[chosen]))
            _record(scored, place.start + np.flatnonzero(chosen), columns, scores)

    scan.result.write_rows(start, columns)
    if scores:
        save_scores(scan, chunk, scores)
    return {
        "statuses": Counter(columns["status"].tolist()),
        "tests": summarise_tests(run.chosen.analytic, columns, start),
    }


def _record(
    scored: Scored, rows: Integers, columns: dict[str, Any], scores: dict[str, Scores]
) -> None:
    columns["status"][rows[~scored.testable]] = NOTHING_LEFT
    rows = rows[scored.testable]
    for name, values in scored.columns.items():
        columns[name][rows] = values
    for model, strata in scored.strata.items():
        scores[model].strata[rows] = strata
        scores[model].statistics[rows] = scored.statistics.get(model, 0)


def variant_keys(variants: pd.DataFrame, seed: int) -> Integers:
    """Hash each variant with the seed. Its alleles and its row take no part."""
    names = pd.util.hash_array(variants["variant_id"].to_numpy(object), categorize=False)
    places = pd.util.hash_array(variants["position"].to_numpy(np.int64))
    return pd.util.hash_array((names ^ np.uint64(stream_key(seed))) + places)


def load_scores(scan: Scan, chunk: int, model: str) -> Scores:
    return Scores(**_load(scan, chunk, f"{model}/scores/"))


def load_census(scan: Scan, chunk: int, model: str) -> dict[int, Census]:
    arrays = _load(scan, chunk, f"{model}/census/")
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


def scored_columns(chosen: ChosenTests) -> dict[str, Any]:
    """The dtypes of the columns that this stage writes. The P-values stage writes the rest."""
    columns: dict[str, Any] = {}
    for analytic in chosen.analytic:
        columns |= prefixed(analytic.prefix, analytic.columns(chosen.options))
    for method in chosen.resampling:
        columns |= prefixed(
            method.prefix, {"status": str} | ({} if method.adaptive else {"stat": float})
        )
    return columns


def _file(scan: Scan, chunk: int) -> Path:
    return scan.run.scratch / "scores" / f"{chunk}.npz"


def save_scores(scan: Scan, chunk: int, scores: dict[str, Scores]) -> None:
    arrays: dict[str, Any] = {}
    rows = np.arange(*scan.result.chunk_rows(chunk))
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
    save_arrays(_file(scan, chunk), **arrays)


def _load(scan: Scan, chunk: int, prefix: str) -> dict[str, Any]:
    return load_or_remake(_file(scan, chunk), partial(scan.score_chunk, scan, chunk), prefix)
