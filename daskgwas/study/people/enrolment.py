"""Which genotyped people the lists and the tables leave, for a scan or an import."""

import numpy as np
import pandas as pd

from daskgwas.findings import Findings
from daskgwas.options.cohort import CohortOptions
from daskgwas.study.people import subsets
from daskgwas.study.people.matching import People
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.sources import Source


def enrol(
    options: CohortOptions,
    samples: pd.DataFrame,
    known: People,
    traits: list[Source],
    tables: list[Source],
    findings: Findings,
) -> Roster:
    roster = Roster(known.names)
    roster.drop(known.withdrawn, "withdrawn (a negative ID)")
    if options.keep is not None:
        listed = subsets.listed_people(options.keep, samples, "keep", options, findings)
        roster.drop(~listed, "not in --keep")
    if options.remove is not None:
        listed = subsets.listed_people(options.remove, samples, "remove", options, findings)
        roster.drop(listed, "in --remove")
    everyone = np.arange(len(samples))
    if traits:
        with_traits = np.concatenate([source.people for source in traits])
        roster.drop(~np.isin(everyone, with_traits), "no traits")
    for source in tables:
        roster.drop(~np.isin(everyone, source.people), f"not in {source.name}")
    return roster
