"""Everything that can be said of a scan before it runs. Nothing is written."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError, RunError
from daskgwas.findings import Finding
from daskgwas.methods.chosen import ChosenTests
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.study import StudyOptions
from daskgwas.options.trait_groups import TraitGroupOptions
from daskgwas.pipelines.planning import memory
from daskgwas.pipelines.planning.cost import Cost, scan_cost, set_cost, warn_of_own_draws
from daskgwas.pipelines.planning.preparation import PreparedStudy, prepare_study
from daskgwas.pipelines.planning.resampling_cost import expected_loci
from daskgwas.pipelines.planning.trait_groups import review_trait_groups, with_trait_groups
from daskgwas.runtime.progress import duration
from daskgwas.runtime.runner import ready_to_run
from daskgwas.study.genotypes.variant_qc import OK, VariantFilter, describe_status
from daskgwas.study.genotypes.variant_stream import VariantStream

if TYPE_CHECKING:
    from daskgwas.pipelines.sets.preparation import SetScanOptions

Checked = tuple[PreparedStudy, Cost | None]


def check_cluster(cluster: ClusterOptions, client: Any) -> list[Finding]:
    """Refuse a faulty cluster file. A machine without the batch system can still check a study."""
    _cores(cluster, client)
    try:
        ready_to_run(cluster, client)
    except (InputError, RunError) as error:
        if client is not None:
            raise
        return [Finding("cost", str(error), warning=True)]
    return []


def check_scan(
    options: StudyOptions,
    groups: TraitGroupOptions,
    cluster: ClusterOptions,
    client: Any,
    objections: list[str],
) -> Checked:
    """Add to `objections` whatever would stop the scan. Without a scan to run there is no cost."""
    ChosenTests(options.methods).require_known()
    study = prepare_study(options, cluster, client, objections=objections)
    study = with_trait_groups(study, groups)
    n_variants, n_tested = _count_variants(study, study.genotypes.filter, objections)
    n_before = len(objections)
    for method in study.chosen.methods:
        with _objecting(objections):
            warnings = study.chosen.only(method).review(study.shape)
            for warning in warnings:
                study.findings.warn("tests", warning)
            if not warnings:
                study.findings.note("tests", f"{method.name} suits this study.")
    if len(objections) == n_before:
        with _objecting(objections):
            review_trait_groups(study)
    _recommend_omnibus(study)
    with _objecting(objections):
        memory.review_memory(study, memory.scan_memory(study, cluster), cluster, client)
    if len(objections) > n_before or not n_tested:
        return study, None
    cost = scan_cost(study, cluster, n_variants, n_tested)
    _report_cost(study, cost, cluster, client, expected_loci(study))
    warn_of_own_draws(study, cost)
    return study, cost


def check_sets(
    options: "SetScanOptions", cluster: ClusterOptions, client: Any, objections: list[str]
) -> Checked:
    """Do as `check_scan` does, for a scan of sets."""
    from daskgwas.methods.sets.cost import review_sizes
    from daskgwas.methods.sets.outcomes import SetRows
    from daskgwas.pipelines.sets.preparation import review_study
    from daskgwas.study.genotypes.sets import for_species, read_definition, resolve_sets

    definition = read_definition(options.sets)
    study = prepare_study(options.study, cluster, client, objections=objections)
    genotypes, findings = study.genotypes, study.findings
    definition = for_species(definition, options.sets, genotypes.chr_set)
    _count_variants(study, genotypes.filter.for_sets(options.study.variants), objections)
    files = genotypes.aligned(study.cohort.genotype_rows)
    stream = VariantStream(files, genotypes.n_variants, genotypes.build)
    with _objecting(objections):
        sizes = resolve_sets(definition, stream, findings).sizes()
        rows = SetRows.of(options.methods, list(study.cohort.trait_table["name"]))
        warnings = review_study(study, options.methods)
        for warning in warnings + review_sizes(rows, sizes, study.shape.n_samples):
            findings.warn("tests", warning)
        for name in () if warnings else options.methods.test:
            findings.note("tests", f"{name} suits this study.")
        memory.review_memory(study, memory.set_memory(study, rows, cluster), cluster, client)
        cost = set_cost(study, rows, cluster, stream.n_variants, sizes)
        _report_cost(study, cost, cluster, client)
        return study, cost
    return study, None


@contextmanager
def _objecting(objections: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if str(error) not in objections:
            objections.append(str(error))


def _count_variants(
    study: PreparedStudy, variant_filter: VariantFilter, objections: list[str]
) -> tuple[int, int]:
    if not study.genotypes.lists_quickly:
        study.genotypes.review_selection(study.findings)
    counts = study.genotypes.count_statuses(study.cohort.genotype_rows, variant_filter)
    removed = {status: n for status, n in counts.statuses.items() if status != OK and n}
    lines = [
        f"\n  {n:>11,}  {describe_status(status)}{_threshold(status, variant_filter)}"
        for status, n in sorted(removed.items(), key=lambda item: -item[1])
    ]
    total = f"{counts.n_tested:,} of {counts.n_variants:,} variants pass the filters"
    text = f"{total}." if counts.exact else f"About {total}, judging by an even sample."
    study.findings.note("variants", text + (" Removed:" if lines else "") + "".join(lines))
    if not counts.n_tested and counts.exact:
        objections.append("No variant can be tested. Check the filters, or pass --no-qc.")
    return counts.n_variants, counts.n_tested


def _threshold(status: str, variant_filter: VariantFilter) -> str:
    value = variant_filter.thresholds.get(status.replace("low_", "min_"))
    return f" {value:g}" if value else ""


def _recommend_omnibus(study: PreparedStudy) -> None:
    """The figures are those of benchmarks/omnibus_power.py."""
    chosen = study.chosen
    if (
        study.shape.n_traits > 1
        and "omnibus" not in chosen.options.test
        and not chosen.scheme.as_published
    ):
        study.findings.note(
            "tests",
            "--test omnibus is recommended. It also finds effects that run against the traits' "
            "correlation: on real traits, pom-aspu needed on average 2 to 5 times its squared "
            "effect for the same power, and mostest 1 to 6 times.",
        )


def _report_cost(
    study: PreparedStudy, cost: Cost, cluster: ClusterOptions, client: Any, n_loci: int = 0
) -> None:
    time = f"{cost.core_seconds / 3600:,.{3 if cost.core_seconds < 3600 else 1}f} core-hours"
    if cores := _cores(cluster, client):
        time += f", or {duration(cost.core_seconds / cores)} on {cores:,} core{'s' * (cores > 1)}"
    allowance = f", allowing for {n_loci} strong {'loci' if n_loci > 1 else 'locus'}" * (n_loci > 0)
    study.findings.note(
        "cost",
        f"Estimates for processors like this one{allowance}. Associations add time.\n"
        f"  time    {time}\n"
        f"  memory  {memory.size_text(cost.memory)} for each worker\n"
        f"  disk    {memory.size_text(cost.n_bytes)} in {cost.n_files:,} files",
    )


def _cores(cluster: ClusterOptions, client: Any) -> int | None:
    if client is not None or cluster.scheduler:
        return None
    if cluster.cluster is None:
        return memory.local_workers(cluster)
    from daskgwas.runtime.clusters.cluster_file import read_cluster_file

    file = read_cluster_file(cluster.cluster)
    return file.jobs * file.cores
