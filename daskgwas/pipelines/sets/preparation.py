"""From the options of a scan of sets to its study and its sets. Nothing is written here."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.sets.base import OneTraitMethod
from daskgwas.methods.sets.review import DoubtfulTraits, review_set_tests
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.options.base import flag_name
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.sets import UNUSED_BY_SETS, SetMethodOptions, SetOptions
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.planning.preparation import PreparedStudy, prepare_study
from daskgwas.stores.study import tile_width
from daskgwas.study.cohort import Cohort
from daskgwas.study.genotypes.sets import SetDefinition, for_species, read_definition


@dataclass(frozen=True)
class SetScanOptions:
    study: StudyOptions
    methods: SetMethodOptions
    sets: SetOptions

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> Self:
        """Build every group from its own keywords, and remove those from `keywords`."""
        sets, methods = SetOptions.take(keywords), SetMethodOptions.take(keywords)
        ChosenTests(methods).require_known()
        return cls(replace(StudyOptions.take(keywords), methods=methods), methods, sets)


def prepare_sets(
    options: SetScanOptions, cluster: ClusterOptions, client: Any, earlier: Path | None
) -> tuple[PreparedStudy, SetDefinition]:
    definition = read_definition(options.sets)
    study = prepare_study(options.study, cluster, client, earlier)
    for warning in review_study(study, options.methods):
        study.findings.warn("tests", warning)
    return study, for_species(definition, options.sets, study.genotypes.chr_set)


def review_study(study: PreparedStudy, options: SetMethodOptions) -> list[str]:
    """Return warnings about the tests of sets, or raise `InputError`."""
    chosen = study.chosen
    analytic = any(isinstance(method, OneTraitMethod) for method in chosen.methods)
    # A study that was taken back from its result has these warnings already.
    traits = _survey(study.cohort) if analytic and study.genetics else DoubtfulTraits()
    warnings = review_set_tests(chosen, study.shape, traits)
    usual = SetMethodOptions()
    unused = [name for name in UNUSED_BY_SETS if getattr(options, name) != getattr(usual, name)]
    return warnings + [f"{flag_name(name)} changes nothing in a scan of sets." for name in unused]


def _survey(cohort: Cohort) -> DoubtfulTraits:
    names, kinds = (cohort.trait_table[column].to_numpy() for column in ("name", "kind"))
    survey, basis = DoubtfulTraits(), orthonormal_basis(cohort.design)
    width = tile_width(len(basis))
    for start in range(0, len(names), width):
        stop = min(start + width, len(names))
        tile = TraitTile(cohort.traits.read(start, stop), kinds[start:stop], basis)
        survey.add(names[start:stop], tile)
    return survey
