"""What a scan will cost: operation counts, times the measured speed of this machine."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from daskgwas.arrays import Integers
from daskgwas.methods.resampling.base import band_size, batteries
from daskgwas.options.cluster import ClusterOptions
from daskgwas.pipelines.planning.kernel_speed import KernelSpeed, product_seconds
from daskgwas.pipelines.planning.memory import review_memory, scan_memory, set_memory
from daskgwas.pipelines.planning.preparation import PreparedStudy
from daskgwas.pipelines.planning.resampling_cost import (
    OWN_DRAWS,
    OWN_SECONDS,
    battery_seconds,
    count_strata,
)
from daskgwas.pipelines.scan.blocks import chunk_size
from daskgwas.runtime.blas import one_blas_thread
from daskgwas.runtime.progress import duration
from daskgwas.runtime.stage import MOST_MARKERS
from daskgwas.stores.result import VARIANT_COLUMNS, chunks_per_file
from daskgwas.stores.study import tile_width

if TYPE_CHECKING:
    from daskgwas.methods.sets.outcomes import SetRows

# Fitted to the scans of benchmarks/check_speed.py.
_START_SECONDS = 3.0
_ROW_SECONDS = 8e-6
_TRAIT_VALUE_SECONDS = 3e-7
_GENOTYPE_SECONDS = 8e-9
_TEXT_GENOTYPE_SECONDS = 1.5e-7
_NOMINAL_PRODUCT_SECONDS = 2.3e-11
_VARIANT_BYTES, _TEST_BYTES, _CANDIDATE_BYTES = 15.0, 16.0, 3.5
# A group of traits keeps its outcomes with fewer digits.
_GROUP_SHARE = 0.5
_FIXED_BYTES, _FIXED_FILES = 100_000, 70
_POOLED_DRAWS, _SMALL_SECONDS = 1.5e6, 20
_LONG_SECONDS = 3600
_DENSE_MODELS = 23


@dataclass(frozen=True)
class Cost:
    """Processor time, a worker's memory, and the finished result's bytes and files."""

    core_seconds: float
    memory: float
    n_bytes: float
    n_files: int


def review_cost(study: PreparedStudy, cluster: ClusterOptions, client: Any = None) -> None:
    """Refuse a scan that cannot fit in memory, and warn of one that may be needlessly long."""
    review_memory(study, scan_memory(study, cluster), cluster, client)
    n_variants = study.genotypes.n_variants or math.inf
    nominal = OWN_SECONDS + OWN_DRAWS * _nominal_seconds(study)
    if study.chosen.own_draws and n_variants * nominal > _LONG_SECONDS / 4:
        counts = study.genotypes.count_statuses(study.cohort.genotype_rows)
        cost = scan_cost(study, cluster, counts.n_variants, counts.n_tested)
        if cost.core_seconds > _LONG_SECONDS:
            warn_of_own_draws(study, cost)


def is_small(study: PreparedStudy) -> bool:
    """Guess, without timing anything, whether a few threads would end a scan in seconds."""
    n_variants = study.genotypes.estimated_variants() or math.inf
    if study.chosen.own_draws:
        products = n_variants * OWN_DRAWS
    else:
        products = n_variants + _POOLED_DRAWS * bool(study.chosen.resampling)
    return products * _nominal_seconds(study) < _SMALL_SECONDS


def _nominal_seconds(study: PreparedStudy) -> float:
    """For one variant or draw, in the whole and in every group of traits."""
    width = study.shape.n_traits + study.grouped_traits + 200 * (1 + len(study.trait_groups))
    return study.shape.n_samples * width * 5e-11


def warn_of_own_draws(study: PreparedStudy, cost: Cost) -> None:
    if study.chosen.own_draws:
        study.findings.warn(
            "cost",
            "With --no-pooling, --permute-within or a paper's null, each variant takes thousands "
            f"of its own draws: about {duration(cost.core_seconds)} of one core. A quicker way "
            "is to scan without them, and repeat the best variants with --extract.",
        )


def scan_cost(
    study: PreparedStudy,
    cluster: ClusterOptions,
    n_variants: int,
    n_tested: int,
) -> Cost:
    """Estimate a scan with as many loci as `expected_loci` guesses."""
    options, shape, methods = study.options.methods, study.shape, study.chosen.methods
    grouped, n_groups = batteries(study.chosen.resampling, options), len(study.trait_groups)
    seconds = _reading_seconds(study, n_variants, n_tested)
    with one_blas_thread():
        speed = KernelSpeed.of(shape, options)
        seconds += n_tested * sum(map(speed.analytic, study.chosen.analytic))
        if n_groups:
            typical = replace(shape, n_traits=math.ceil(study.grouped_traits / n_groups))
            each = map(KernelSpeed.of(typical, options).analytic, study.chosen.analytic)
            seconds += n_tested * n_groups * sum(each)
        seconds += sum(battery_seconds(study, battery, speed, n_tested) for battery in grouped)

    tests = [test for battery in grouped for test in battery.tests]
    n_candidates = sum(len(test.columns) for test in tests if test.method.adaptive)
    n_strata = 0 if study.chosen.own_draws else count_strata(study, n_tested)
    n_bytes = n_variants * _VARIANT_BYTES + n_strata * n_candidates * 6000
    outcome = len(methods) * _TEST_BYTES + n_candidates * _CANDIDATE_BYTES
    n_bytes += n_tested * outcome * (1 + _GROUP_SHARE * n_groups)
    sizes = (n_variants, shape.n_samples, shape.n_traits)
    quick = study.chosen.closed_form
    n_chunks = -(
        -n_variants
        // chunk_size(*sizes, study.chosen.own_draws, cluster.chunk_size, quick, n_groups)
    )
    n_columns = sum(len(method.columns(options)) + 1 for method in methods)
    n_columns = len(VARIANT_COLUMNS) + n_columns * (1 + math.ceil(n_groups / band_size(n_groups)))
    n_markers = 2 * n_chunks + (14 + 6 * n_groups) * n_strata * len(grouped)
    n_files = (n_chunks // chunks_per_file(n_chunks) + 1) * n_columns
    n_files += n_markers if n_markers <= MOST_MARKERS else 0
    memory = scan_memory(study, cluster)
    return _with_study(study, n_variants, Cost(seconds, memory, n_bytes, n_files))


def set_cost(
    study: PreparedStudy, rows: "SetRows", cluster: ClusterOptions, n_variants: int, sizes: Integers
) -> Cost:
    """Estimate a scan of sets of these sizes that finds nothing."""
    from daskgwas.methods.sets.cost import nominal_seconds

    with one_blas_thread():
        slowness = product_seconds() / _NOMINAL_PRODUCT_SECONDS
    shape = study.shape
    n_models = min(shape.n_traits, 1 + shape.n_binary + shape.n_incomplete_traits)
    by_set = nominal_seconds(rows, sizes[sizes > 0], shape.n_samples, n_models)
    seconds = slowness * float(by_set.sum())
    seconds += _reading_seconds(study, n_variants, 0)
    n_rows = len(sizes) * len(rows.labels)
    n_bytes = n_rows * (_VARIANT_BYTES + _TEST_BYTES * len(rows.methods))
    n_files = (2 + n_rows // 16_384) * (6 + 8 * len(rows.methods)) + 32
    return _with_study(
        study, n_variants, Cost(seconds, set_memory(study, rows, cluster), n_bytes, n_files)
    )


def _reading_seconds(study: PreparedStudy, n_variants: int, n_tested: int) -> float:
    """Count all but the tests: starting, adjusting the traits, reading, QC and writing."""
    genotypes, shape = study.genotypes, study.shape
    n_read = n_tested if genotypes.filter.selection and n_tested else n_variants
    seconds = _START_SECONDS + n_variants * _ROW_SECONDS
    seconds += shape.n_samples * (
        shape.n_traits * _TRAIT_VALUE_SECONDS + n_read * _GENOTYPE_SECONDS
    )
    if genotypes.n_variants is None or (genotypes.stored is None and genotypes.coding != "calls"):
        each = _TEXT_GENOTYPE_SECONDS if genotypes.n_variants is None else _GENOTYPE_SECONDS
        seconds += n_read * len(genotypes.samples) * each
    return seconds


def _with_study(study: PreparedStudy, n_variants: int, cost: Cost) -> Cost:
    """Add the result's copies of the traits and, unless they are a store, of the genotypes."""
    shape = study.shape
    n_bytes = cost.n_bytes + _FIXED_BYTES + 6 * shape.n_samples * shape.n_traits
    n_files = cost.n_files + _FIXED_FILES + 3 * (shape.n_traits // tile_width(shape.n_samples))
    if study.genotypes.stored is None:
        copy = study.genotypes.estimated_store(shape.n_samples, n_variants)
        n_bytes, n_files = n_bytes + copy.estimated_bytes, n_files + copy.estimated_files
    seconds = cost.core_seconds
    if shape.mixed_model == "dense":
        # Each chromosome's matrix is decomposed and kept, and whitens its variants and the traits.
        vectors = n_variants + _DENSE_MODELS * (shape.n_traits + 2 * shape.n_samples)
        seconds += 4 * shape.n_samples**2 * vectors * _NOMINAL_PRODUCT_SECONDS
        n_bytes += 4 * shape.n_samples**2 * _DENSE_MODELS
    return Cost(seconds, cost.memory, n_bytes, n_files)
