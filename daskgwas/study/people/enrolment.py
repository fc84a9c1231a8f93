"""Which genotyped people the lists and the tables leave, for a scan or an import."""

import numpy as np

from daskgwas.arrays import Booleans
from daskgwas.findings import Findings
from daskgwas.options.cohort import CohortOptions
from daskgwas.study.people import subsets
from daskgwas.study.people.id_rules import check_scopes
from daskgwas.study.people.matching import People
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.sources import Source, open_sources, refuse_absent_columns
from daskgwas.study.traits.cifti_maps import gather_maps


def enrol(
    options: CohortOptions, known: People, findings: Findings
) -> tuple[Roster, list[Source], list[Source]]:
    """Open the inputs. Return who is left, the traits and the covariate tables."""
    check_scopes(options, [*options.traits, *options.covariates, *options.keep, *options.remove])
    traits = open_sources(gather_maps(options.traits), "traits", options, known, findings)
    tables = open_sources(options.covariates, "covariates", options, known, findings)
    kept = subsets.open_lists(options.keep, "keep", known, options, findings)
    removed = subsets.open_lists(options.remove, "remove", known, options, findings)
    refuse_absent_columns([*traits, *tables, *kept, *removed])
    roster = Roster(known.names)
    roster.drop(known.withdrawn, "withdrawn (a negative ID)")
    if kept:
        roster.drop(~_in_any(kept, known), "not in --keep")
    roster.drop(_in_any(removed, known), "in --remove")
    if traits:
        roster.drop(~_in_any(traits, known), "no traits")
    for source in tables:
        roster.drop(~_in_any([source], known), f"not in {source.name}")
    return roster, traits, tables


def _in_any(sources: list[Source], known: People) -> Booleans:
    found = np.zeros(len(known.ids), dtype=bool)
    for source in sources:
        found[source.people] = True
    return found
