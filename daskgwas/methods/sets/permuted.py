"""Tests of a set whose p-values come from its own permutations."""

from dataclasses import replace
from functools import partial

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.registry import find_method
from daskgwas.methods.resampling import transforms
from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.methods.sets.null_models import NullModel
from daskgwas.methods.sets.scores import SetScores
from daskgwas.models.design import residualise
from daskgwas.nulls.schemes.base import NullScheme
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.nulls.sets.draws import SetDraws, SetNull
from daskgwas.options.sets import SetMethodOptions
from daskgwas.statistics.set_powers import SET_POWERS, padded


def set_powers(options: SetMethodOptions) -> tuple[float, ...]:
    return tuple(sorted(set(options.gammas))) or SET_POWERS


def set_transform(
    method: PermutedSetMethod, options: SetMethodOptions, order: Integers
) -> transforms.Transform:
    """Return the traits of the single-variant test, arranged as `SetNull.of_tiles` takes them."""
    structure = options.working_correlation if method.genotype_model == "linear" else "independence"
    plain = transforms.working(structure)
    return replace(plain, name=f"set-{plain.name}", arrange=partial(_arranged, order))


def _arranged(order: Integers, columns: Floats) -> Floats:
    return padded(columns[order])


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
    ),
    PermutedSetMethod(
        name="gee-aspu",
        paper="Zhang et al. (2014)",
        summary="The same with GEE scores. With one trait it is aSPU over the variants",
        genotype_model="linear",
        review=find_method("gee-aspu").review,
    ),
)
