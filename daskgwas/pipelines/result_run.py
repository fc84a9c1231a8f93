"""Start or resume a result, run its stages, and finish it. Both kinds of scan go through here."""

import logging
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import daskgwas
from daskgwas.findings import Finding
from daskgwas.options.base import flag_name
from daskgwas.options.cluster import ClusterOptions
from daskgwas.pipelines.planning.cost import is_small
from daskgwas.pipelines.planning.preparation import PreparedStudy
from daskgwas.pipelines.verify import require_intact, verified
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.resuming import claimed_store, differences, refuse_changes
from daskgwas.runtime.runner import ready_to_run, remove_partial_files, run_pipeline
from daskgwas.runtime.stage import Steps
from daskgwas.stores import layout
from daskgwas.stores.study import write_study
from daskgwas.study.genotypes.variant_qc import VariantFilter

logger = logging.getLogger(__name__)

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "zarr")


@dataclass(frozen=True)
class Plan:
    """One scan.

    Attributes
    ----------
    stages
        Picklable. Yields the stages that follow the import, and returns the result's summary.
    options
        All the options, for the record.
    identity
        What decides the result beyond the study: each option's value under its flag, and a
        fingerprint for each further input under its description.
    """

    study: PreparedStudy
    variant_filter: VariantFilter
    stages: Callable[[Run], Steps[dict[str, Any]]]
    options: Mapping[str, Any]
    identity: Mapping[str, Any]

    @property
    def inputs(self) -> dict[str, Any]:
        options = self.study.options
        # The other options act through the fingerprints.
        settings = options.methods.describe() | {"shuffle": options.adjustment.shuffle}
        return {
            "the genotypes": self.study.genotypes.fingerprint,
            "the samples, traits or covariates": self.study.cohort.fingerprint,
            "the variant filters": self.variant_filter.fingerprint,
            **{flag_name(name): value for name, value in settings.items()},
            **self.study.record.identity,
            **self.identity,
        }


def run_plan(plan: Plan, out: Path, cluster: ClusterOptions, client: Any, force: bool) -> bool:
    """Return whether the result is complete, as opposed to submitted or previewed."""
    out = out.absolute()
    for finding in plan.study.findings:
        if finding.warning:
            logger.warning(finding.text)
    if not ready_to_run(cluster, client):
        return False
    genotypes = plan.study.genotypes
    inputs = [*plan.options.values(), [file.name for file in genotypes.files]]
    with claimed_store(out, "result", partial(_can_resume, out, plan), force, inputs) as resumed:
        if not resumed:
            _start(out, plan)
        elif layout.store_attributes(out)["complete"]:
            require_intact(out)
            logger.info(f"{out} is already complete.")
            return True
        pipeline = partial(_pipeline, out, plan, cluster.trait_memory)
        return run_pipeline(pipeline, cluster, out / "work", client, partial(is_small, plan.study))


def add_findings(run: Run, *findings: Finding) -> None:
    """Record and print what the stages found, once."""
    group = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    new = [finding for finding in findings if asdict(finding) not in group.attrs["findings"]]
    for finding in new:
        logger.log(logging.WARNING if finding.warning else logging.INFO, finding.text)
    group.attrs["findings"] = [*group.attrs["findings"], *map(asdict, new)]


def _can_resume(out: Path, plan: Plan, stored: dict[str, Any]) -> bool:
    layout.open_store(out, "result", unfinished=True)
    changed = differences(stored["inputs"], plan.inputs)
    absent = sorted(stored["inputs"].keys() - plan.inputs.keys())
    changed += [name for name in absent if name in ("--pcs", "--mixed-model")]
    if set(absent) - set(changed):
        changed.append("the kind of scan")
    if not stored["complete"] and stored["versions"]["daskgwas"] != daskgwas.__version__:
        changed.append("the version of daskgwas")
    refuse_changes(out, "scan", changed)
    return True


def _start(out: Path, plan: Plan) -> None:
    cohort = plan.study.cohort
    group = layout.create_store(out, "result")
    group.create_group("work")
    write_study(
        group,
        sample_ids=cohort.sample_ids,
        design=cohort.design,
        design_names=cohort.design_names,
        groups=cohort.groups,
        trait_table=cohort.trait_table,
        read_traits=cohort.traits.read,
        regions=cohort.regions,
    )
    plan.study.keep(group["study"])
    versions = {"daskgwas": daskgwas.__version__} | {name: version(name) for name in _LIBRARIES}
    group.update_attributes(
        {
            "tests": list(dict.fromkeys(plan.options["test"])),
            "options": dict(plan.options),
            "inputs": plan.inputs,
            "versions": versions,
            "trait_origins": cohort.traits.origins,
            "build": plan.study.genotypes.build,
            "chr_set": plan.study.genotypes.chr_set,
            "findings": [asdict(finding) for finding in plan.study.findings],
        }
    )


def _pipeline(out: Path, plan: Plan, trait_memory: float) -> Steps[None]:
    if layout.store_attributes(out)["complete"]:
        return
    study, copy = plan.study, out / "genotypes"
    yield from study.genotypes.import_stages(study.cohort.genotype_rows, copy, out / "work")
    run = Run(out, study.options.methods, study.source(copy), plan.variant_filter, trait_memory)
    root = layout.open_store(out, "result", mode="r+", unfinished=True)
    root["study"].attrs["genotypes"] = run.genotypes.describe(out)
    summary = yield from verified(partial(plan.stages, run), run.path, run.work)
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    layout.mark_complete(root, summary=summary)
    shutil.rmtree(run.scratch, ignore_errors=True)
    remove_partial_files(run.path)
