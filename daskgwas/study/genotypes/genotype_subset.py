"""Which people an import of genotypes keeps."""

import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.options.base import flag_name
from daskgwas.options.cohort import CohortOptions
from daskgwas.study.people import subsets, visits
from daskgwas.study.people.enrolment import enrol
from daskgwas.study.people.id_rules import rules_for
from daskgwas.study.people.matching import People
from daskgwas.study.people.variables import Variables
from daskgwas.study.traits.missing_values import MissingCodes


def choose_people(options: CohortOptions, samples: pd.DataFrame, findings: Findings) -> Integers:
    """Return the rows of those whom the lists, the tables and the conditions leave.

    Unlike a scan, this needs no traits, and keeps people with missing values.
    """
    if not (options.traits or options.covariates or options.keep or options.remove):
        for name in ("id_column", "session_column", "session"):
            if getattr(options, name):
                raise InputError(f"{flag_name(name)} is about a table, and none is given.")
    conditions = subsets.parse_conditions(options.where)
    known = People.genotyped(samples, rules_for(options, "genotypes"))
    roster, traits, tables = enrol(options, known, findings)
    if conditions or options.session:
        trait_rows, table_rows = (
            visits.select_visits(traits or tables, tables, options.session, roster, findings)
            if traits or tables
            else ([], [])
        )
        sex, codes = samples["sex"].to_numpy(int), MissingCodes.from_options(options)
        columns = Variables(table_rows, trait_rows, sex, (), codes, roster, findings)
        subsets.apply_conditions(conditions, columns, roster)
    if not roster.present.all():
        findings.note(
            "samples",
            f"Importing {len(roster.rows):,} of {len(samples):,} genotyped people. "
            f"Left out:{roster.departures()}",
        )
    return roster.rows
