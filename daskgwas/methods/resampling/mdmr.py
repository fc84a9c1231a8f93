"""Multivariate distance matrix regression, as Zhang et al. (2014) compare it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.methods import objections
from daskgwas.methods.base import StudyShape, VariantBlock
from daskgwas.methods.resampling.base import Candidate, ResamplingMethod
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.models.distances import GowerFactor, gower_factor
from daskgwas.nulls.schemes.base import NullScheme, find_scheme
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.models.adjustment import TraitTile

MOST_SAMPLES_FOR_MANHATTAN = 5000


def _factor(tile: "TraitTile", distance: str, basis: Floats) -> GowerFactor:
    traits = tile.traits
    if tile.scale != "none":
        from daskgwas.models.adjustment import normal_scores, regress_out

        traits = normal_scores(traits) if tile.scale == "rank" else traits
        deviations = tile.deviations(regress_out(traits, tile.basis))
        traits = traits[:, deviations > 0] / deviations[deviations > 0]
    return gower_factor(traits, distance, basis, tile.weights)


def _build(distance: str, tile: "TraitTile", scheme: NullScheme) -> Floats:
    basis = tile.basis[:, :1] if scheme.keeps_covariates else tile.basis
    return _factor(tile, distance, basis).factor


def _candidates(options: MethodOptions) -> list[Candidate]:
    build = partial(_build, options.distance)
    return [Candidate(Transform(options.distance, build, whole=True), 2.0, "2")]


def _pseudo_f(tile: "TraitTile", options: MethodOptions) -> Callable[[VariantBlock], Floats]:
    gower = _factor(tile, options.distance, tile.basis)
    return lambda block: gower.pseudo_f(
        block.residuals("linear").unit, np.isnan(block.genotypes.dosages)
    )


def _review(shape: StudyShape, options: MethodOptions) -> list[str]:
    objections.require_unrelated("mdmr", shape, "--test gee-aspu")
    objections.require_complete_traits("mdmr", shape, "gee-aspu")
    if options.distance == "manhattan" and not find_scheme(options.null).permutes:
        raise InputError(
            f"mdmr with Manhattan distances has no {options.null} null. "
            "Use --null permutation, or --distance euclidean."
        )
    if options.distance == "manhattan" and shape.n_samples > MOST_SAMPLES_FOR_MANHATTAN:
        raise InputError(
            f"mdmr with Manhattan distances takes at most {MOST_SAMPLES_FOR_MANHATTAN:,} samples, "
            f"not {shape.n_samples:,}. Use --distance euclidean, or gee-aspu."
        )
    return objections.binary_as_numbers("mdmr", shape)


METHODS = [
    ResamplingMethod(
        name="mdmr",
        paper="Zhang et al. (2014)",
        summary="Pseudo-F on the distances between people's traits",
        model="linear",
        candidates=_candidates,
        statistic=_pseudo_f,
        review=_review,
    )
]
