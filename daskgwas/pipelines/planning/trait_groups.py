"""Add the groups of traits to a prepared study, once the tests have accepted each."""

import hashlib
import json
from dataclasses import replace

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.methods.base import StudyShape
from daskgwas.options.trait_groups import TraitGroupOptions
from daskgwas.pipelines.planning.preparation import PreparedStudy
from daskgwas.study.traits.trait_groups import find_trait_groups


def with_trait_groups(study: PreparedStudy, options: TraitGroupOptions) -> PreparedStudy:
    groups = find_trait_groups(options.trait_groups, study.cohort, study.findings)
    return replace(study, trait_groups=groups)


def review_trait_groups(study: PreparedStudy) -> None:
    """Refuse a group that a test cannot take. Any doubt about one holds of the whole too."""
    for name, traits in study.trait_groups.items():
        try:
            study.chosen.review(_shape(study, traits))
        except InputError as error:
            raise InputError(f"For the group {name!r} of --trait-groups: {error}") from None


def groups_identity(study: PreparedStudy) -> dict[str, str]:
    """Return their fingerprint under their flag. A scan without groups leaves no mark."""
    listed = [(name, traits.tolist()) for name, traits in study.trait_groups.items()]
    fingerprint = hashlib.sha256(json.dumps(listed).encode()).hexdigest()
    return {"--trait-groups": fingerprint} if listed else {}


def _shape(study: PreparedStudy, traits: Integers) -> StudyShape:
    table, shape = study.cohort.trait_table.iloc[traits], study.shape
    return replace(
        shape,
        n_traits=len(table),
        n_binary=int((table["kind"] == "binary").sum()),
        n_incomplete_traits=int((table["n_observed"] < shape.n_samples).sum()),
    )
