"""Tests of a set whose p-values come from its own permutations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.registry import find_method
from daskgwas.methods.resampling import transforms
from daskgwas.methods.resampling.base import Candidate, powers_of
from daskgwas.methods.resampling.omnibus import omnibus_candidates
from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.methods.sets.null_models import NullModel
from daskgwas.methods.sets.scores import SetScores
from daskgwas.models.design import residualise
from daskgwas.nulls.schemes.base import NullScheme
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.nulls.sets.draws import SetDraws, SetNull
from daskgwas.options.methods import MethodOptions
from daskgwas.options.sets import SetMethodOptions
from daskgwas.statistics.set_powers import SET_POWERS


def set_powers(options: SetMethodOptions) -> tuple[float, ...]:
    return tuple(sorted(set(options.gammas))) or SET_POWERS


def set_name(plain: transforms.Transform) -> str:
    return f"set-{plain.name}"


def arranged(plain: transforms.Transform, order: Integers) -> transforms.Transform:
    """Have a panel stored as `SetNull.of_panels` takes it."""
    return replace(plain, name=set_name(plain), arrange=partial(_arrange, order))


def _arrange(order: Integers, columns: Floats) -> Floats:
    return columns[order]


def _plain(options: MethodOptions, powers: Sequence[float]) -> list[Candidate]:
    return powers_of(transforms.TRAITS, powers)


def _working(options: MethodOptions, powers: Sequence[float]) -> list[Candidate]:
    return powers_of(transforms.working(options.working_correlation), powers)


def goeman_statistic(scores: SetScores) -> Floats:
    expected = scores.model.dispersion * scores.information.sum()
    return (np.square(scores.scores).sum(axis=0) - expected) / 2


def goeman_null(
    model: NullModel, column: int, groups: Integers | None, scheme: NullScheme
) -> SetNull:
    """Permute against Pearson residuals, which have the same variance in everyone."""
    pearson = model.residuals[:, column, None] / np.sqrt(model.weights)[:, None]
    own_groups = None if groups is None else groups[model.people]
    studentised = STUDENTISED if scheme.permutes else scheme
    return SetNull.of_traits(pearson, model.weighted_basis, (2.0,), own_groups, studentised)


def goeman_draws(scores: SetScores, null: SetNull, independent: bool) -> SetDraws:
    weighted = scores.adjusted * np.sqrt(scores.model.weights)
    vectors = residualise(weighted.T, scores.model.weighted_basis).T
    norms = np.linalg.norm(vectors, axis=1)
    return SetDraws(null, vectors / norms[:, None], norms, independent)


METHODS = (
    PermutedSetMethod(
        name="goeman",
        paper="Goeman et al. (2006)",
        summary="Goeman's test: the sum of squared scores, referred to permutations",
    ),
    PermutedSetMethod(
        name="pom-aspu",
        paper="Kim and Pan (2017)",
        summary="All the traits at once, adapting over powers across variants and across traits",
        genotype_model="pom",
        over_traits=_plain,
    ),
    PermutedSetMethod(
        name="omnibus",
        paper="after Kim and Pan (2017)",
        summary="pom-aspu that also adapts over whitened and partial traits. Recommended",
        genotype_model="pom",
        over_traits=lambda options, powers: omnibus_candidates(powers),
        review=find_method("omnibus").review,
    ),
    PermutedSetMethod(
        name="gee-aspu",
        paper="Zhang et al. (2014)",
        summary="The same with GEE scores. With one trait it is aSPU over the variants",
        genotype_model="linear",
        over_traits=_working,
        review=find_method("gee-aspu").review,
    ),
)
