"""Start or resume any kind of result, run its stages, and finish it."""

import logging
import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import daskgwas
from daskgwas.findings import Finding, Findings
from daskgwas.options.base import flag_name
from daskgwas.options.cluster import ClusterOptions
from daskgwas.pipelines.imports.trait_copy import copy_stages, copy_traits
from daskgwas.pipelines.planning.cost import is_small
from daskgwas.pipelines.planning.kept_study import COHORT_INPUT
from daskgwas.pipelines.planning.preparation import PreparedStudy
from daskgwas.pipelines.scan.group_summaries import group_summaries
from daskgwas.pipelines.verify import require_intact, verified
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.progress import recorded_stages
from daskgwas.runtime.resuming import claimed_store, differences, refuse_changes
from daskgwas.runtime.runner import ready_to_run, remove_partial_files, run_pipeline
from daskgwas.runtime.stage import MOST_MARKERS, Steps, Summary
from daskgwas.stores import layout
from daskgwas.stores.cifti_template import write_template
from daskgwas.stores.study import write_study, write_trait_groups
from daskgwas.study.genotypes.variant_qc import VariantFilter
from daskgwas.study.traits.cifti_maps import find_template

logger = logging.getLogger(__name__)

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "zarr")


class ResultPlan(Protocol):
    """What makes a result: a scan's `Plan`, or a meta-analysis. It can be pickled."""

    @property
    def findings(self) -> Findings: ...

    @property
    def options(self) -> Mapping[str, Any]: ...

    @property
    def inputs(self) -> dict[str, Any]:
        """What must be the same for a run to resume, under names that users know."""

    @property
    def files(self) -> list[str]:
        """Inputs that the options do not name. They are kept from harm."""

    def is_small(self) -> bool:
        """Whether it takes too little time to start processes for."""

    def write_study(self, root: Any) -> dict[str, Any]:
        """Write the `study` group, and return further attributes of the result."""

    def steps(self, out: Path, trait_memory: float) -> Steps[Summary]:
        """Yield every stage, and return the result's summary."""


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
            COHORT_INPUT: self.study.cohort.fingerprint,
            "the variant filters": self.variant_filter.fingerprint,
            **{flag_name(name): value for name, value in settings.items()},
            **self.study.record.identity,
            **self.identity,
        }

    @property
    def findings(self) -> Findings:
        return self.study.findings

    @property
    def files(self) -> list[str]:
        return [file.name for file in self.study.genotypes.files]

    def is_small(self) -> bool:
        return is_small(self.study)

    def write_study(self, root: Any) -> dict[str, Any]:
        cohort, genotypes = self.study.cohort, self.study.genotypes
        write_study(
            root,
            sample_ids=cohort.sample_ids,
            design=cohort.design,
            design_names=cohort.design_names,
            groups=cohort.groups,
            trait_table=cohort.trait_table,
            regions=cohort.regions,
        )
        if not cohort.traits.large_stores:
            copy_traits(cohort, Path(root.store.root))
        self.study.keep(root["study"])
        write_template(root.store.root, find_template(self.study.options.cohort.traits))
        write_trait_groups(root["study"], self.study.trait_groups)
        return {
            "trait_origins": cohort.traits.origins,
            "build": genotypes.build,
            "chr_set": genotypes.chr_set,
        }

    def steps(self, out: Path, trait_memory: float) -> Steps[Summary]:
        study, copy = self.study, out / "genotypes"
        yield from copy_stages(study.cohort, out)
        yield from study.genotypes.import_stages(study.cohort.genotype_rows, copy, out / "work")
        run = Run(out, study.options.methods, study.source(copy), self.variant_filter, trait_memory)
        root = layout.open_store(out, "result", mode="r+", unfinished=True)
        root["study"].attrs["genotypes"] = run.genotypes.describe(out)
        summary = yield from verified(partial(self.stages, run), run.path, run.work)
        return summary | (yield from group_summaries(run))


def run_plan(
    plan: ResultPlan, out: Path, cluster: ClusterOptions, client: Any, force: bool
) -> bool:
    """Return whether the result is complete, as opposed to submitted or previewed."""
    out = out.absolute()
    plan.findings.log_warnings()
    if not ready_to_run(cluster, client):
        return False
    inputs = [*plan.options.values(), plan.files]
    with claimed_store(out, "result", partial(_can_resume, out, plan), force, inputs) as resumed:
        if not resumed:
            _start(out, plan)
        elif layout.store_attributes(out)["complete"]:
            require_intact(out)
            logger.info(f"{out} is already complete.")
            return True
        pipeline = partial(_pipeline, out, plan, cluster.trait_memory)
        return run_pipeline(pipeline, cluster, out / "work", client, plan.is_small)


def add_findings(run: Run, *findings: Finding) -> None:
    """Record and print what the stages found, once."""
    group = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    new = [finding for finding in findings if asdict(finding) not in group.attrs["findings"]]
    for finding in new:
        finding.log()
    group.attrs["findings"] = [*group.attrs["findings"], *map(asdict, new)]


def _can_resume(out: Path, plan: ResultPlan, stored: dict[str, Any]) -> bool:
    layout.open_store(out, "result", unfinished=True)
    changed = differences(stored["inputs"], plan.inputs)
    absent = sorted(stored["inputs"].keys() - plan.inputs.keys())
    changed += [name for name in absent if name in ("--pcs", "--mixed-model", "--trait-groups")]
    if set(absent) - set(changed):
        changed.append("the kind of scan")
    if not stored["complete"] and stored["versions"]["daskgwas"] != daskgwas.__version__:
        changed.append("the version of daskgwas")
    refuse_changes(out, "scan", changed)
    if isinstance(plan, Plan):
        plan.study.genotypes.refuse_edits_since(out / "genotypes")
    return True


def _start(out: Path, plan: ResultPlan) -> None:
    group = layout.create_store(out, "result")
    group.create_group("work")
    described = plan.write_study(group)
    versions = {"daskgwas": daskgwas.__version__} | {name: version(name) for name in _LIBRARIES}
    group.update_attributes(
        {
            "tests": list(dict.fromkeys(plan.options["test"])),
            "options": dict(plan.options),
            "inputs": plan.inputs,
            "versions": versions,
            **described,
            "findings": [asdict(finding) for finding in plan.findings],
        }
    )


def _pipeline(out: Path, plan: ResultPlan, trait_memory: float) -> Steps[None]:
    if layout.store_attributes(out)["complete"]:
        return
    summary = yield from plan.steps(out, trait_memory)
    root = layout.open_store(out, "result", mode="r+", unfinished=True)
    layout.mark_complete(root, summary=summary)
    shutil.rmtree(out / "work" / "scratch", ignore_errors=True)
    if sum(stage["n_tasks"] for stage in recorded_stages(out / "work").values()) > MOST_MARKERS:
        shutil.rmtree(out / "work" / "done", ignore_errors=True)
    remove_partial_files(out)
