"""The memory that a scan's worker needs, and the memory that it would get."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.options.cluster import ClusterOptions
from daskgwas.pipelines.planning.preparation import PreparedStudy
from daskgwas.stores.study import tile_width

if TYPE_CHECKING:
    from daskgwas.methods.sets.outcomes import SetRows

_MB = 2**20
_INTERPRETER = 300 * _MB
# Arrays of the same size that are alive together.
_TILE_COPIES, _TRAIT_COPIES, _GENOTYPE_COPIES, _MATRIX_COPIES = 7, 6, 10, 7
# A group's statistics and tables in one task. Past 128 groups, the tasks take fewer variants.
_GROUP_BYTES = 6 * _MB
# Importing distributed takes longer than a small scan, whose arrays fit anywhere.
_SMALL_ARRAYS = 1024 * _MB


def size_text(n_bytes: float) -> str:
    for unit, size in (("TB", 2**40), ("GB", 2**30)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{max(1, n_bytes / _MB):,.0f} MB"


def scan_memory(study: PreparedStudy, cluster: ClusterOptions) -> float:
    """Return the bytes that a worker with one core needs at its peak."""
    chosen = study.chosen
    whole = bool(chosen.analytic) or chosen.scheme.as_published
    return _worker_memory(study, chosen.transforms, whole, cluster)


def set_memory(study: PreparedStudy, rows: "SetRows", cluster: ClusterOptions) -> float:
    """Return the bytes that a worker with one core needs at its peak, in a scan of sets."""
    return _worker_memory(study, rows.transforms, bool(rows.one_trait), cluster)


def _worker_memory(
    study: PreparedStudy, panels: Sequence[Transform], whole: bool, cluster: ClusterOptions
) -> float:
    """Panels are read by tile. With `whole`, some test holds all the traits."""
    n_samples, n_traits = study.shape.n_samples, study.shape.n_traits
    whole |= any(each.whole for each in panels)
    n_narrow = sum(bool(each.mixing and each.mixing.narrow) for each in panels)
    narrow = n_samples * min(n_samples, n_traits) * n_narrow
    wide = n_samples * n_traits * (len(panels) - n_narrow)
    grouped = n_samples * study.grouped_traits
    kept = min(cluster.trait_memory * _MB, 4 * (wide + narrow + grouped * len(panels)))
    adjusting = 8 * n_samples * min(n_traits, tile_width(n_samples)) * _TILE_COPIES
    adjusting += 8 * narrow * _TRAIT_COPIES
    block = min(max(2**21, 256 * n_samples), n_samples * (study.genotypes.n_variants or 2**30))
    scoring = 4 * block * _GENOTYPE_COPIES
    held = 8 * (n_samples * n_traits * _TRAIT_COPIES + 3 * min(n_samples, n_traits) ** 2) * whole
    held += 8 * grouped * _TRAIT_COPIES * whole + min(len(study.trait_groups), 128) * _GROUP_BYTES
    held += 4 * n_samples**2 * _MATRIX_COPIES * (study.shape.mixed_model == "dense")
    return _INTERPRETER + kept + held + max(adjusting, scoring)


def review_memory(
    study: PreparedStudy, needed: float, cluster: ClusterOptions, client: Any = None
) -> None:
    """Refuse a study that one worker cannot hold, and warn if all of them together cannot."""
    if client is not None or cluster.scheduler:
        return
    n_workers = local_workers(cluster)
    is_large = n_workers * (needed - _INTERPRETER) > _SMALL_ARRAYS
    limit, source = _job_memory(cluster.cluster) if cluster.cluster else machine_memory(is_large)
    shape = study.shape
    if needed > limit:
        raise InputError(
            f"With {shape.n_samples:,} people and {shape.n_traits:,} traits, these tests need "
            f"about {size_text(needed)} for each worker, and {source} allows {size_text(limit)}. "
            "Ask for more memory, choose fewer traits, or lower --trait-memory. Unlike the "
            "analytic tests, pom-aspu holds only some of the traits at a time."
        )
    if not cluster.cluster and n_workers * needed > limit:
        study.findings.warn(
            "cost",
            f"{n_workers:,} workers may need {size_text(n_workers * needed)}, and {source} allows "
            f"{size_text(limit)}. If memory runs out, resume with --workers {limit // needed:.0f}.",
        )


def local_workers(cluster: ClusterOptions) -> int:
    from daskgwas.runtime.clusters.local import usable_cores

    return cluster.workers or usable_cores()


def _job_memory(path: str) -> tuple[float, str]:
    from dask.utils import parse_bytes

    from daskgwas.runtime.clusters.cluster_file import read_cluster_file

    job = read_cluster_file(path).job
    return parse_bytes(job["memory"]) / (job.get("processes") or 1), path


def machine_memory(ask_dask: bool = True) -> tuple[float, str]:
    """Return the bytes that this process and its children may use, and what sets that limit."""
    limits = [(limit, "this Slurm job") for limit in _slurm_limits() if limit]
    if ask_dask:
        from distributed.system import memory_limit

        limits.append((memory_limit(), "this machine"))
    return min(limits, default=(math.inf, ""))


def _slurm_limits() -> Iterator[float]:
    def number(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdigit() else 0

    yield number("SLURM_MEM_PER_NODE") * _MB
    yield number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE") * _MB
