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
from daskgwas.nulls.tables.strata import (
    UNTESTED,
    Census,
    pack_censuses,
    take_census,
    unpack_censuses,
)
from daskgwas.pipelines.columns import blank, prefixed
from daskgwas.pipelines.scan.blocks import read_blocks
from daskgwas.pipelines.scan.workspace import Scan
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.runtime.stage import Summary
from daskgwas.runtime.work_files import load_or_remake, save_arrays
from daskgwas.stores.result import VARIANT_COLUMNS
from daskgwas.stores.result_groups import GroupColumns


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
    of_tests = scored_columns(run.chosen)
    columns = {
        name: variants[name].to_numpy() if name in variants else blank(dtype, stop - start)
        for name, dtype in (VARIANT_COLUMNS | of_tests).items()
    }
    of_groups = [
        {name: blank(dtype, stop - start) for name, dtype in of_tests.items()}
        for _ in analysis.trait_groups
    ]
    keys = variant_keys(variants, run.options.seed) if analysis.batteries else np.empty(0, int)
    scores = {battery.name: Scores.untested(battery, keys) for battery in analysis.batteries}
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
            _record(scored, place.start + np.flatnonzero(chosen), [columns, *of_groups], scores)

    scan.result.write_rows(start, columns)
    GroupColumns(scan.result).write(0, chunk, of_groups)
    if scores:
        save_scores(scan, chunk, scores)
    return {
        "statuses": Counter(columns["status"].tolist()),
        "tests": summarise_tests(run.chosen.analytic, columns, start),
    }


def _record(
    scored: Scored, rows: Integers, columns: list[dict[str, Any]], scores: dict[str, Scores]
) -> None:
    """`columns` has those of all the traits, and then each group's."""
    columns[0]["status"][rows[~scored.testable]] = NOTHING_LEFT
    rows = rows[scored.testable]
    for own, found in zip(columns, [scored.columns, *scored.group_columns], strict=False):
        for name, values in found.items():
            own[name][rows] = values
    for battery, strata in scored.strata.items():
        scores[battery].strata[rows] = strata
        scores[battery].statistics[rows] = scored.statistics.get(battery, 0)


def variant_keys(variants: pd.DataFrame, seed: int) -> Integers:
    """Hash each variant with the seed. Its alleles and its row take no part."""
    names = pd.util.hash_array(variants["variant_id"].to_numpy(object), categorize=False)
    places = pd.util.hash_array(variants["position"].to_numpy(np.int64))
    return pd.util.hash_array((names ^ np.uint64(stream_key(seed))) + places)


def load_scores(scan: Scan, chunk: int, battery: str) -> Scores:
    return Scores(**_load(scan, chunk, f"{battery}/scores/"))


def load_census(scan: Scan, chunk: int, battery: str) -> dict[int, Census]:
    return unpack_censuses(_load(scan, chunk, f"{battery}/census/"))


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
    for battery, found in scores.items():
        census = pack_censuses(take_census(found.strata, found.statistics, rows, found.keys))
        arrays |= {f"{battery}/scores/{name}": values for name, values in vars(found).items()}
        arrays |= {f"{battery}/census/{name}": values for name, values in census.items()}
    save_arrays(_file(scan, chunk), **arrays)


def _load(scan: Scan, chunk: int, prefix: str) -> dict[str, Any]:
    return load_or_remake(_file(scan, chunk), partial(scan.score_chunk, scan, chunk), prefix)
