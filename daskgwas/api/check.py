"""Say what a scan would analyse and cost, without running it."""

from dataclasses import fields, replace
from typing import Any

from daskgwas.errors import InputError
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.sets import SetMethodOptions, SetOptions
from daskgwas.options.study import STUDY_GROUPS, StudyOptions
from daskgwas.options.trait_groups import TraitGroupOptions
from daskgwas.pipelines.planning.checking import check_cluster, check_scan, check_sets
from daskgwas.reporting.check_report import CheckReport

_OF_SETS = [*(entry.name for entry in fields(SetOptions)), "no_recode"]


def check(genotypes: Any, traits: Any, *, client: Any = None, **options: Any) -> CheckReport:
    """Check a study as `scan` would, and estimate its cost. Nothing is written.

    Parameters
    ----------
    genotypes, traits, client, **options
        As for `scan`, or, with `genes`, `sets` or `window`, as for `scan_sets`. `out` and `force`
        are accepted and have no effect.

    Returns
    -------
    CheckReport
        Print it to read it. Its attributes hold the people, the warnings and the estimates.

    Raises
    ------
    InputError
        If the scan would be refused. What was found before is attached as a note.

    Examples
    --------
    >>> len(daskgwas.check(**study, test="minp").sample_ids)
    120
    """
    report, objections = run_check(client, genotypes=genotypes, traits=traits, **options)
    if objections:
        error = InputError("\n".join(objections))
        error.add_note(f"\n{report}")
        raise error
    return report


def run_check(client: Any, **keywords: Any) -> tuple[CheckReport, list[str]]:
    """Return the report, and every reason why the scan would be refused."""
    for unused in ("out", "force"):
        keywords.pop(unused, None)
    cluster = ClusterOptions.take(keywords)
    about_cluster = check_cluster(cluster, client)
    of_sets = {name: keywords.pop(name) for name in _OF_SETS if name in keywords}
    objections: list[str] = []
    trait_groups = TraitGroupOptions.take(keywords)
    groups = [*STUDY_GROUPS, SetOptions, SetMethodOptions, TraitGroupOptions, ClusterOptions]
    if any(value is not None and value is not False for value in of_sets.values()):
        from daskgwas.pipelines.sets.preparation import SetScanOptions

        if trait_groups.trait_groups:
            raise InputError("A scan of sets takes no --trait-groups. Use --trait-columns.")
        keywords |= of_sets
        set_options = SetScanOptions.take(keywords)
        refuse_unknown(keywords, groups)
        study, cost = check_sets(set_options, cluster, client, objections)
    else:
        options = StudyOptions.take(keywords)
        refuse_unknown(keywords, groups)
        study, cost = check_scan(options, trait_groups, cluster, client, objections)
    study.findings.add(*about_cluster)
    cohort = study.cohort
    names = list(cohort.trait_table["name"])
    report = CheckReport(cohort.sample_ids, cohort.design_names, names, list(study.findings))
    if cost is not None:
        report = replace(
            report,
            core_hours=cost.core_seconds / 3600,
            memory_bytes=round(cost.memory),
            disk_bytes=round(cost.n_bytes),
            n_files=cost.n_files,
        )
    return report, objections
