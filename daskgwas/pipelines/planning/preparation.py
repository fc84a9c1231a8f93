"""From a scan's options to the study that it analyses. Nothing is written here."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.findings import Findings
from daskgwas.methods.base import StudyShape
from daskgwas.methods.chosen import ChosenTests
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.errands import DaskErrands
from daskgwas.pipelines.imports.genotype_input import GenotypeInput, open_genotypes
from daskgwas.pipelines.planning.kept_study import (
    Record,
    file_stamps,
    has_serial_fingerprint,
    kept_study,
    study_key,
)
from daskgwas.pipelines.relatedness.examination import Examination, Genetics
from daskgwas.stores import layout
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.relatedness import write_relatedness
from daskgwas.study.assemble import assemble_cohort
from daskgwas.study.cohort import Cohort
from daskgwas.study.column_lists import expand_files
from daskgwas.study.people.shuffling import shuffled_order
from daskgwas.study.relatedness.given_kinship import read_kinship


@dataclass(frozen=True)
class PreparedStudy:
    """A study ready to be scanned.

    Attributes
    ----------
    genetics
        None for a study that was taken back from its result, which has them.
    trait_groups
        Each group's places among the traits, by its name.
    """

    options: StudyOptions
    genotypes: GenotypeInput
    cohort: Cohort
    findings: Findings
    record: Record
    genetics: Genetics | None = None
    trait_groups: dict[str, Integers] = field(default_factory=dict)

    @property
    def shape(self) -> StudyShape:
        return StudyShape(**self.record.shape)

    @property
    def grouped_traits(self) -> int:
        """The traits of all the groups, each as often as it occurs."""
        return sum(map(len, self.trait_groups.values()))

    @property
    def chosen(self) -> ChosenTests:
        return ChosenTests(self.options.methods, self.cohort.groups is not None)

    def source(self, store: Path) -> GenotypeStore:
        """Return the cohort's genotypes, once the import stages for its rows are done."""
        source = self.genotypes.source(self.cohort.genotype_rows, store)
        if not self.options.adjustment.shuffle:
            return source
        return source.select_samples(_donors(self.options, self.cohort, Findings()))

    def keep(self, study: Any) -> None:
        """Add to a result's `study` group what a rerun need not find again."""
        assert self.genetics is not None
        write_relatedness(study, *self.genetics)
        layout.write_array(study, "genotype_row", ["sample"], self.cohort.genotype_rows)
        study.attrs["preparation"] = asdict(self.record)


def prepare_study(
    options: StudyOptions,
    cluster: ClusterOptions | None = None,
    client: Any = None,
    earlier: Path | None = None,
    objections: list[str] | None = None,
) -> PreparedStudy:
    """Read and check the inputs. Any refusal comes before a result is touched.

    Parameters
    ----------
    cluster, client
        Where to read large stores of traits, and to examine the genotypes of many people.
    earlier
        A result that may hold this very study, which is then taken from it.
    objections
        If given, a refusal that leaves the study whole is added to it instead of raised.
    """
    # `check`, which gathers objections, submits no job.
    with DaskErrands(cluster or ClusterOptions(), client, objections is None) as errands:
        return _prepare(options, errands, earlier, objections)


def _prepare(
    options: StudyOptions, errands: DaskErrands, earlier: Path | None, objections: list[str] | None
) -> PreparedStudy:
    genotypes, choices = open_genotypes(options.variants), options.adjustment
    stamps = file_stamps(options)
    keys = [study_key(options, genotypes.fingerprint, stamps)] if stamps else []
    if kept := kept_study(earlier, keys):
        return PreparedStudy(options, genotypes, *kept)

    own, given, serial = Findings(), None, has_serial_fingerprint(earlier)
    assemble = partial(
        assemble_cohort, options.cohort, genotypes.samples, errands=errands, serial=serial
    )
    cohort = assemble()
    variants = _conditioning_variants(options, genotypes, cohort, own)
    if variants is not None:
        assemble = partial(assemble, extra_covariates=variants)
        cohort = assemble()
    if choices.kinship:
        people = genotypes.samples, cohort.genotype_rows
        given = read_kinship(choices.kinship, *people, choices.mixed_model, own)
    kinship = given and given.fingerprint
    keys.append(study_key(options, genotypes.fingerprint, cohort.fingerprint, kinship))
    if kept := kept_study(earlier, keys):
        return PreparedStudy(options, genotypes, *kept)

    examination = Examination(options, genotypes, errands, own, objections)
    cohort, genetics = examination.examine(cohort, given, partial(_without, cohort, assemble))
    findings = Findings()
    findings.add(*genotypes.findings, *cohort.findings, *own)
    cohort = _for_the_tests(options, genotypes, cohort, findings)
    # An option that is not given leaves no mark, as in the results of earlier releases.
    identity = {"--pcs": choices.pcs, "--mixed-model": choices.mixed_model and (kinship or True)}
    record = Record(
        keys,
        cohort.fingerprint,
        {name: value for name, value in identity.items() if value},
        asdict(_shape(cohort, genetics.relatedness.model)),
        len(findings.items),
    )
    return PreparedStudy(options, genotypes, cohort, findings, record, genetics)


def _for_the_tests(
    options: StudyOptions, genotypes: GenotypeInput, cohort: Cohort, findings: Findings
) -> Cohort:
    """Add what the tests and the null say of the study, and let pom-daspu have correlations."""
    kinds = set(cohort.trait_table["kind"])
    possible = cohort.within_one and kinds <= {"quantitative", "correlation"}
    if "pom-daspu" in options.methods.test and possible and kinds != {"correlation"}:
        findings.warn(
            "traits",
            "pom-daspu takes the traits as correlations, so every test of this scan uses their "
            "Fisher z.",
        )
        cohort = replace(cohort, trait_table=cohort.trait_table.assign(kind="correlation"))
    passing = max(genotypes.filter.min_mac, 2 * len(cohort.design) * genotypes.filter.min_maf)
    for warning in ChosenTests(options.methods).scheme.doubts_of_rare_alleles(passing):
        findings.warn("tests", warning)
    if options.adjustment.shuffle:
        _donors(options, cohort, findings)
    return cohort


def _donors(options: StudyOptions, cohort: Cohort, findings: Findings) -> Integers:
    """Return the position of the person whose genotypes each one gets under --shuffle."""
    return shuffled_order(len(cohort.design), cohort.groups, options.methods.seed, findings)


def _conditioning_variants(
    options: StudyOptions, genotypes: GenotypeInput, cohort: Cohort, findings: Findings
) -> pd.DataFrame | None:
    """Return the dosages of the --condition variants, as covariates."""
    names = list(dict.fromkeys(expand_files(options.adjustment.condition)))
    if not names:
        return None
    variants, found = genotypes.read_named(cohort.genotype_rows, names)
    for name, allele in zip(names, variants["effect_allele"], strict=True):
        findings.note("covariates", f"Conditioned on {name}, as copies of allele {allele}.")
    columns = [f"variant {name}" for name in names]
    return pd.DataFrame(found.dosages.T, index=cohort.genotype_rows, columns=columns, dtype=float)


def _without(cohort: Cohort, assemble: Callable[..., Cohort], surplus: Integers) -> Cohort:
    dropped = {"related to someone who is kept (--unrelated)": surplus}
    smaller = assemble(dropped=dropped)
    # If a trait goes too, people who lacked it come back, and their kinship is unknown.
    if len(returned := np.setdiff1d(smaller.genotype_rows, cohort.genotype_rows)):
        return assemble(dropped=dropped | {"traits are missing": returned})
    return smaller


def _shape(cohort: Cohort, mixed_model: str | None) -> StudyShape:
    (n_samples, n_columns), kinds = cohort.design.shape, cohort.trait_table["kind"]
    return StudyShape(
        n_samples,
        n_columns,
        len(kinds),
        n_binary=int((kinds == "binary").sum()),
        n_incomplete_traits=int((cohort.trait_table["n_observed"] < n_samples).sum()),
        n_complete_samples=cohort.n_complete_samples,
        correlations=bool((kinds == "correlation").all()),
        mixed_model=mixed_model,
    )
