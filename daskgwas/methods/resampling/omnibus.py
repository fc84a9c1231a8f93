"""Tests on combinations of the traits, which find effects that run against their correlation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.methods.base import StudyShape
from daskgwas.methods.resampling.aspu import chosen_powers
from daskgwas.methods.resampling.base import Candidate, ResamplingMethod, powers_of
from daskgwas.methods.resampling.transforms import TRAITS, Mixing, Transform
from daskgwas.models.panels import recipes
from daskgwas.nulls.schemes.base import NullScheme, find_scheme
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.models.adjustment import TraitTile

PANELS = {
    "traits": TRAITS,
    "whitened": Mixing(TRAITS, recipes.whitened_panel, narrow=True).named("omnibus-whitened"),
    "partial": Mixing(TRAITS, recipes.partial_panel).named("omnibus-partial"),
}


def omnibus_candidates(on_traits: Sequence[float]) -> list[Candidate]:
    """The whitened panel's columns are principal components, so only its SPU(2) means much."""
    powers = {"traits": on_traits, "whitened": (2.0,), "partial": (1.0, 2.0, 4.0, np.inf)}
    return [
        replace(each, label=f"{panel}:{each.label}", choices={"panel": panel, **each.choices})
        for panel, transform in PANELS.items()
        for each in powers_of(transform, powers[panel])
    ]


def _ranked(weighs: bool, tile: "TraitTile", scheme: NullScheme) -> Floats:
    return replace(tile, scale="rank", weights=tile.weights if weighs else None).adjusted


def _mostest(options: MethodOptions) -> list[Candidate]:
    ranked = Transform("ranked", partial(_ranked, options.sample_weights == "on"))
    mixing = Mixing(ranked, recipes.mostest_panel, narrow=True, evens=False)
    return [Candidate(mixing.named("mostest"), 2.0, "2")]


def _mahalanobis(length: Floats, df: int) -> Floats:
    return df * length**2


def review_null(name: str, shape: StudyShape, options: MethodOptions) -> list[str]:
    if find_scheme(options.null).as_published:
        raise InputError(
            f"--null {options.null} is a procedure of the aSPU papers, which do not have {name}. "
            "Use --null permutation, or --test pom-aspu."
        )
    return []


def _review_mostest(shape: StudyShape, options: MethodOptions) -> list[str]:
    warnings = review_null("mostest", shape, options)
    if shape.n_binary and options.sample_weights != "on":
        warnings.append(
            "mostest is liberal for binary traits where a covariate affects both their prevalence "
            "and a variant. Pass --sample-weights on, or use --test omnibus."
        )
    return warnings


METHODS = [
    ResamplingMethod(
        name="omnibus",
        paper="after Kim and Pan (2017)",
        summary="pom-aspu that also adapts over whitened and partial traits. Recommended",
        model="pom",
        candidates=lambda options: omnibus_candidates(chosen_powers(options)),
        review=partial(review_null, "omnibus"),
    ),
    ResamplingMethod(
        name="mostest",
        paper="van der Meer et al. (2020)",
        summary="MOSTest: the Mahalanobis length of the rank-normalised traits' z-scores",
        model="linear",
        candidates=_mostest,
        from_candidate=_mahalanobis,
        classical=True,
        review=_review_mostest,
    ),
]
