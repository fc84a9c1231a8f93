"""Which genotyped people the lists and the tables leave, for a scan or an import."""

import numpy as np

from daskgwas.findings import Findings
from daskgwas.options.cohort import CohortOptions
from daskgwas.study.people import subsets
from daskgwas.study.people.matching import People
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.sources import Source


def enrol(
    options: CohortOptions,
    known: People,
    traits: list[Source],
    tables: list[Source],
    findings: Findings,
) -> Roster:
    roster = Roster(known.names)
    roster.drop(known.withdrawn, "withdrawn (a negative ID)")
    if options.keep:
        listed = subsets.listed_people(options.keep, "keep", known, options, findings)
        roster.drop(~listed, "not in --keep")
    listed = subsets.listed_people(options.remove, "remove", known, options, findings)
    roster.drop(listed, "in --remove")
    everyone = np.arange(len(known.ids))
    if traits:
        with_traits = np.concatenate([source.people for source in traits])
        roster.drop(~np.isin(everyone, with_traits), "no traits")
    for source in tables:
        roster.drop(~np.isin(everyone, source.people), f"not in {source.name}")
    return roster
