"""From the options and the genotyped people to the cohort that a scan analyses."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.tables.reading import is_path
from daskgwas.options.cohort import CohortOptions
from daskgwas.study.cohort import Cohort
from daskgwas.study.connectomes.selection import select_edges
from daskgwas.study.errands import IN_PLACE, Errands
from daskgwas.study.limits import refuse_past_limit
from daskgwas.study.people import covariates, subsets, visits
from daskgwas.study.people.enrolment import enrol
from daskgwas.study.people.id_rules import rules_for
from daskgwas.study.people.matching import People
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.sources import Source, column_names
from daskgwas.study.people.variables import Variable, Variables
from daskgwas.study.traits.joined_traits import JoinedTraits, join_traits
from daskgwas.study.traits.missing_values import MissingCodes
from daskgwas.study.traits.trait_columns import choose_traits, refuse_wide_tables
from daskgwas.study.traits.trait_report import exclusion_table, report_exclusions, report_traits
from daskgwas.study.traits.trait_survey import (
    TraitSurvey,
    refuse_wrong_kinds,
    serial_digest,
    survey_traits,
)

# It starts a fingerprint that hashes the traits one by one. Others have their `serial_digest`.
BY_TRAIT = "by-trait:"


@dataclass(frozen=True)
class _Model:
    """The terms of the design, and the variables that they name."""

    terms: list[covariates.Term]
    variables: dict[str, Variable]

    def design(self, roster: Roster) -> covariates.Design:
        try:
            return covariates.build_design(self.terms, self.variables, roster.rows)
        except InputError as error:
            dropped = roster.departures()
            raise InputError(f"{error} Dropped:{dropped}" if dropped else str(error)) from None


def assemble_cohort(
    options: CohortOptions,
    genotype_samples: pd.DataFrame,
    *,
    dropped: Mapping[str, Integers] = MappingProxyType({}),
    extra_covariates: pd.DataFrame | None = None,
    errands: Errands = IN_PLACE,
    serial: bool = False,
) -> Cohort:
    """Match the inputs by ID, apply every exclusion, and build the design.

    Parameters
    ----------
    genotype_samples
        Text columns `iid` and `fid` ("" if none), and `sex` (0 unknown, 1 male, 2 female).
    dropped
        Further people to leave out: rows of `genotype_samples`, by reason.
    extra_covariates
        Variants to condition on, indexed by row of `genotype_samples`.
    errands
        Where to read large stores of traits.
    serial
        Make the fingerprint that simulations, and results up to release 0.4.0, hold.
    """
    if not options.traits:
        raise InputError("There are no traits. Give a table or a trait store with --traits.")
    conditions = subsets.parse_conditions(options.where)
    findings, codes = Findings(), MissingCodes.from_options(options)
    roster, trait_sources, covariate_sources = _match(options, genotype_samples, findings)
    codes.refuse_unknown_columns(column_names([*trait_sources, *covariate_sources]))
    traits, regions, named = choose_traits(trait_sources, options)
    traits = _chosen_edges(traits, regions, options, findings)
    trait_rows, covariate_rows = visits.select_visits(
        trait_sources, covariate_sources, options.session, roster, findings
    )
    sex = genotype_samples["sex"].to_numpy(int)
    columns = Variables(
        covariate_rows, trait_rows, sex, options.categorical, codes, roster, findings
    )
    subsets.apply_conditions(conditions, columns, roster)
    for reason, rows in dropped.items():
        roster.drop(np.asarray(rows, dtype=int), reason)
    terms = _terms(options, columns, covariate_sources, traits["name"] if named else ())
    model = _read_model(terms, columns, extra_covariates, roster)
    grouping = _read_grouping(options.permute_within, columns, roster)
    filtered = [str(columns.index.find(condition.column)) for condition in conditions]
    adjusted = [*model.variables, *(variable.name for variable in grouping)]
    columns.refuse_unused_categories([*adjusted, *filtered])
    traits = _without_covariates(traits, adjusted, filtered, named, options, findings)

    refuse_past_limit("people", len(roster.rows))
    refuse_past_limit("traits", len(traits))
    visits.refuse_repeats(trait_rows, options.session, roster)
    source, traits = join_traits(trait_rows, traits, roster, codes, findings, skip_text=not named)
    errands = errands.reading(source)
    source, traits, design, survey = _settle(
        source, traits, model, options, roster, findings, errands
    )
    described = Findings()
    errands.run("describe-traits", partial(_describe, source, traits["kind"], survey), described)

    visits.report_averages(trait_rows, roster, findings)
    findings.note("samples", roster.summary())
    groups = subsets.permutation_groups(grouping, roster.rows, findings)
    covariates.report_design(design, model.variables, roster, findings)
    findings.add(*described)
    ones = np.where(traits["kind"] == "binary", survey.traits["high"], np.nan)
    cohort = Cohort(
        sample_ids=list(source.people),
        genotype_rows=roster.rows,
        design=design.matrix,
        design_names=design.names,
        groups=groups,
        trait_table=traits.assign(n_observed=survey.traits["n_observed"]),
        traits=replace(source, ones=ones),
        regions=regions if (traits["region_a"] >= 0).any() else None,
        findings=findings,
        fingerprint="",
        n_complete_samples=int((survey.n_missing == 0).sum()),
        within_one=bool((survey.traits[["low", "high"]].abs() < 1).all(axis=None)),
    )
    if serial:
        (digest,) = errands.run_all("hash-traits", [partial(serial_digest, source)])
        return replace(cohort, fingerprint=_fingerprint(cohort, digest))
    digests = "".join(survey.traits["digest"])
    return replace(cohort, fingerprint=BY_TRAIT + _fingerprint(cohort, digests))


def _match(
    options: CohortOptions, samples: pd.DataFrame, findings: Findings
) -> tuple[Roster, list[Source], list[Source]]:
    """Open the inputs, and drop the people whom the lists or the tables leave out."""
    refuse_wide_tables(options.traits, options)
    known = People.genotyped(samples, rules_for(options, "genotypes"))
    roster, traits, tables = enrol(options, known, findings)
    for source in (*traits, *tables):
        _refuse_ambiguous(source, known, roster)
    return roster, traits, tables


def _refuse_ambiguous(source: Source, known: People, roster: Roster) -> None:
    assert source.match is not None
    shared = source.match.ambiguous
    if roster.present[shared].any():
        ids = sorted(set(known.ids[shared[roster.present[shared]]]))
        raise InputError(
            f"Several genotyped people have the ID {examples(ids)}, and {source.label} cannot "
            "tell them apart. Give both inputs family IDs (FID) that do, or --remove those IDs."
        )


def _chosen_edges(
    traits: pd.DataFrame, regions: pd.DataFrame | None, options: CohortOptions, findings: Findings
) -> pd.DataFrame:
    if not (options.brain_regions or options.networks):
        if options.edges != "within":
            raise InputError("--edges needs --brain-regions or --networks to choose the regions.")
        return traits
    kept = select_edges(traits, regions, options.brain_regions, options.networks, options.edges)
    findings.note("traits", f"The chosen regions keep {kept.sum():,} of {len(kept):,} traits.")
    return traits[kept].reset_index(drop=True)


def _terms(
    options: CohortOptions, columns: Variables, tables: Sequence[Source], traits: Iterable[str]
) -> list[covariates.Term]:
    tested = {name for name in traits if not name.isdecimal()}
    default = [name for table in tables for name in table.data_columns if name not in tested]
    return covariates.parse_terms(options.covariate_columns, columns.index, default)


def _read_model(
    terms: list[covariates.Term], columns: Variables, extra: pd.DataFrame | None, roster: Roster
) -> _Model:
    """Read the covariates, and drop the people who lack one."""
    names = list(dict.fromkeys(name for term in terms for name, _ in term))
    if len(names) > covariates.MAX_COLUMNS:
        raise InputError(
            f"There are {len(names):,} covariates, and the limit is {covariates.MAX_COLUMNS:,}. "
            "Choose some with --covariate-columns."
        )
    variables = {name: columns.read(name) for name in names}
    for name, variable in variables.items():
        if not columns.is_declared_category(name):
            covariates.refuse_labels(variable, roster.rows)
    for name, values in () if extra is None else extra.items():
        everyone = values.reindex(range(len(roster.present))).to_numpy(float)
        variables[name], terms = Variable(name, everyone, is_dosage=True), [*terms, ((name, 1),)]
    for name, variable in variables.items():
        if np.isnan(variable.values[roster.present]).all():
            raise InputError(
                f"The covariate {name} is missing for everyone who remains. Leave it out with "
                f"--covariate-columns.{roster.departures()}"
            )
        roster.drop(np.isnan(variable.values), f"{name} is missing")
    return _Model(terms, variables)


def _read_grouping(names: Sequence[str], columns: Variables, roster: Roster) -> list[Variable]:
    chosen = columns.index.select(names, "--permute-within")
    variables = [columns.read(name, as_category=True) for name in chosen]
    for variable in variables:
        roster.drop(np.isnan(variable.values), f"{variable.name} is missing")
    return variables


def _without_covariates(
    traits: pd.DataFrame,
    names: list[str],
    filtered: list[str],
    named: bool,
    options: CohortOptions,
    findings: Findings,
) -> pd.DataFrame:
    """Take the covariates out of a table that holds both them and the traits."""
    # DataFrames made from arrays all have the columns 0, 1, 2, whatever they hold.
    in_memory = options.covariates and not any(map(is_path, options.covariates))
    shared = traits["name"].isin([name for name in names if not (in_memory and name.isdecimal())])
    if shared.all():
        raise InputError(
            f"Every trait is also a covariate: {examples(traits['name'])}. Say which are which "
            "with --trait-columns and --covariate-columns."
        )
    if shared.any():
        text = f"Used as covariates, not as traits: {examples(traits['name'][shared])}."
        findings.note("traits", text, warning=named)
    if not named and (also := traits["name"].isin(filtered) & ~shared).any():
        findings.warn(
            "traits",
            f"Used in --where, and also tested as traits: {examples(traits['name'][also])}. "
            "Choose the traits with --trait-columns if that is not meant.",
        )
    return traits[~shared].reset_index(drop=True)


def _settle(
    source: JoinedTraits,
    traits: pd.DataFrame,
    model: _Model,
    options: CohortOptions,
    roster: Roster,
    findings: Findings,
    errands: Errands,
) -> tuple[JoinedTraits, pd.DataFrame, covariates.Design, TraitSurvey]:
    """Drop traits, then people, until nothing changes: either can leave the other untestable."""
    faults: dict[str, list[str]] = {}
    trait_limit = options.max_trait_missing
    person_limit = 0.0 if options.missing_traits == "complete" else options.max_person_missing
    if traits.empty:
        raise InputError("No column of the traits holds numbers. Check the table and --traits.")
    while True:
        design = model.design(roster)
        survey = survey_traits(source, design.basis, trait_limit, errands)
        usable = (survey.traits["fault"] == "").to_numpy()
        for fault, name in zip(survey.traits["fault"][~usable], source.names[~usable], strict=True):
            faults.setdefault(fault, []).append(name)
        if not usable.any():
            raise InputError(f"No trait is left to test:{exclusion_table(faults)}")
        rows, shares = roster.rows, survey.n_missing / usable.sum()
        roster.drop(rows[shares == 1], "every trait is missing")
        reason = f"more than {person_limit:g} of the traits are missing"
        roster.drop(rows[shares > person_limit], reason if person_limit else "a trait is missing")
        source = source.subset(roster.present[rows], usable)
        traits = traits[usable].reset_index(drop=True)
        if roster.present[rows].all():
            report_exclusions(faults, findings)
            kept = survey.traits[usable].reset_index(drop=True)
            return source, traits, design, replace(survey, traits=kept)
        # Each limit applies once, so that its cost is the one that was reported.
        trait_limit = person_limit = 1.0


def _describe(
    source: JoinedTraits, kinds: pd.Series, survey: TraitSurvey, findings: Findings
) -> None:
    refuse_wrong_kinds(source, kinds, survey)
    report_traits(source, kinds, survey, findings)


def _fingerprint(cohort: Cohort, traits_digest: str) -> str:
    content = [
        cohort.sample_ids,
        cohort.genotype_rows.tolist(),
        cohort.design_names,
        None if cohort.groups is None else cohort.groups.tolist(),
        cohort.trait_table.to_dict("list"),
        None if cohort.regions is None else cohort.regions.to_dict("list"),
        traits_digest,
    ]
    digest = hashlib.sha256(json.dumps(content).encode())
    digest.update((cohort.design + 0.0).tobytes())
    return digest.hexdigest()
