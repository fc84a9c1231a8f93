"""From a scan's options to the study that it analyses. Nothing is written here."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.findings import Findings
from daskgwas.methods.base import StudyShape
from daskgwas.methods.chosen import ChosenTests
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.imports.genotype_input import GenotypeInput, open_genotypes
from daskgwas.stores.genotype_source import GenotypeSource
from daskgwas.stores.study import tile_width
from daskgwas.study.assemble import assemble_cohort
from daskgwas.study.cohort import Cohort
from daskgwas.study.column_lists import expand_files
from daskgwas.study.people.shuffling import shuffled_order
from daskgwas.study.relatedness import ancestry, relatives
from daskgwas.study.relatedness.genotype_sample import sample_genotypes
from daskgwas.study.relatedness.kinship import kinship_error


@dataclass(frozen=True)
class PreparedStudy:
    """A study ready to be scanned.

    Attributes
    ----------
    donors
        Under --shuffle, the position in the cohort of the person whose genotypes each one gets.
    """

    options: StudyOptions
    genotypes: GenotypeInput
    cohort: Cohort
    shape: StudyShape
    findings: Findings
    donors: Integers | None = None

    @property
    def chosen(self) -> ChosenTests:
        return ChosenTests(self.options.methods, self.cohort.groups is not None)

    def source(self, store: Path) -> GenotypeSource:
        """Return the cohort's genotypes, once the import stages for its rows are done."""
        source = self.genotypes.source(self.cohort.genotype_rows, store)
        return source if self.donors is None else source.select_samples(self.donors)


def prepare_study(options: StudyOptions, objections: list[str] | None = None) -> PreparedStudy:
    """Read and check the inputs. Any refusal comes before a result is touched.

    Given `objections`, a refusal that leaves the study whole is added to it instead of raised.
    """
    genotypes = open_genotypes(options.variants)
    own = Findings()
    cohort = assemble_cohort(options.cohort, genotypes.samples)
    variants = _conditioning_variants(options, genotypes, cohort, own)
    if variants is not None:
        cohort = assemble_cohort(options.cohort, genotypes.samples, extra_covariates=variants)
    cohort = _examine_genotypes(options, genotypes, cohort, variants, own, objections)
    findings = Findings()
    findings.add(*genotypes.findings, *cohort.findings, *own)
    shape, within_one = _survey_traits(cohort)
    if "pom-daspu" in options.methods.test and within_one and not shape.correlations:
        findings.warn(
            "traits",
            "pom-daspu takes the traits as correlations, so every test of this scan uses their "
            "Fisher z.",
        )
        cohort = replace(cohort, trait_table=cohort.trait_table.assign(kind="correlation"))
        shape = replace(shape, correlations=True)
    passing = max(genotypes.filter.min_mac, 2 * shape.n_samples * genotypes.filter.min_maf)
    for warning in ChosenTests(options.methods).scheme.doubts_of_rare_alleles(passing):
        findings.warn("tests", warning)
    donors = None
    if options.adjustment.shuffle:
        donors = shuffled_order(shape.n_samples, cohort.groups, options.methods.seed, findings)
    return PreparedStudy(options, genotypes, cohort, shape, findings, donors)


def _conditioning_variants(
    options: StudyOptions, genotypes: GenotypeInput, cohort: Cohort, findings: Findings
) -> pd.DataFrame | None:
    """Return the dosages of the --condition variants, as covariates."""
    names = list(dict.fromkeys(expand_files(options.adjustment.condition)))
    if not names:
        return None
    variants, found = genotypes.find_variants(cohort.genotype_rows, names)
    for name, allele in zip(names, variants["effect_allele"], strict=True):
        findings.note("covariates", f"Conditioned on {name}, as copies of allele {allele}.")
    columns = [f"variant {name}" for name in names]
    return pd.DataFrame(found.dosages.T, index=cohort.genotype_rows, columns=columns, dtype=float)


def _examine_genotypes(
    options: StudyOptions,
    genotypes: GenotypeInput,
    cohort: Cohort,
    variants: pd.DataFrame | None,
    findings: Findings,
    objections: list[str] | None,
) -> Cohort:
    """Judge relatives, sex and ancestry, and return the cohort that --unrelated leaves."""
    rows, choices = cohort.genotype_rows, options.adjustment
    read = partial(genotypes.spread_sample, rows)
    sample = sample_genotypes(read, len(rows), genotypes.filter.selection)
    error = kinship_error(sample)
    if not choices.kinship:
        pairs = relatives.estimate_pairs(sample, error, choices, findings)
    else:
        pairs = relatives.read_pairs(choices.kinship, genotypes.samples, rows, findings)
    surplus = relatives.surplus_relatives(pairs)
    try:
        relatives.judge_relatives(pairs, surplus, cohort.sample_ids, choices, findings)
    except relatives.ManyRelatives as refusal:
        if objections is None:
            raise
        findings.warn("relatives", str(refusal))
        objections.append("Many people are close relatives. Pass --unrelated or --allow-relatives.")
    if choices.unrelated and len(surplus):
        cohort = _without(rows[surplus], cohort, options, genotypes.samples, variants)
        sample = sample[np.searchsorted(rows, cohort.genotype_rows)]
    ancestry.check_sex(cohort, sample, findings)
    related = np.isin(cohort.genotype_rows, rows[surplus])
    ancestry.check_ancestry(cohort, sample, error, related, _unweighted_tests(options), findings)
    return cohort


def _without(
    surplus: Integers,
    cohort: Cohort,
    options: StudyOptions,
    samples: pd.DataFrame,
    variants: pd.DataFrame | None,
) -> Cohort:
    assemble = partial(assemble_cohort, options.cohort, samples, extra_covariates=variants)
    dropped = {"related to someone who is kept (--unrelated)": surplus}
    smaller = assemble(dropped=dropped)
    # If a trait goes too, people who lacked it come back, and their kinship is unknown.
    if len(returned := np.setdiff1d(smaller.genotype_rows, cohort.genotype_rows)):
        return assemble(dropped=dropped | {"traits are missing": returned})
    return smaller


def _unweighted_tests(options: StudyOptions) -> list[str]:
    """Name the tests that take every person's traits to be equally noisy."""
    chosen = ChosenTests(options.methods)
    return [name for name in options.methods.test if name not in chosen.weighted]


def _survey_traits(cohort: Cohort) -> tuple[StudyShape, bool]:
    """Return the study's shape, and whether every trait could be a correlation."""
    n_samples, n_columns = cohort.design.shape
    kinds = cohort.trait_table["kind"]
    complete = np.ones(n_samples, dtype=bool)
    within_one = bool(kinds.isin(["quantitative", "correlation"]).all())
    width = tile_width(n_samples)
    for start in range(0, len(kinds), width):
        values = cohort.traits.read(start, min(start + width, len(kinds)))
        complete &= ~np.isnan(values).any(axis=1)
        within_one = within_one and not (np.abs(values) >= 1).any()
    shape = StudyShape(
        n_samples,
        n_columns,
        len(kinds),
        n_binary=int((kinds == "binary").sum()),
        n_incomplete_traits=int((cohort.trait_table["n_observed"] < n_samples).sum()),
        n_complete_samples=int(complete.sum()),
        correlations=bool((kinds == "correlation").all()),
    )
    return shape, within_one
