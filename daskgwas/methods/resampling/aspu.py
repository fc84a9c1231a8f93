"""Adaptive sums of powered scores: Kim and Pan (2017) and Zhang et al. (2014)."""

from dataclasses import replace
from functools import partial

from daskgwas.errors import InputError
from daskgwas.methods.base import StudyShape
from daskgwas.methods.resampling import transforms
from daskgwas.methods.resampling.base import Candidate, ResamplingMethod, powers_of
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.power_sums import DEFAULT_POWERS

DEFAULT_THRESHOLDS = tuple(step / 10 for step in range(10))

_KIM_PAN = "Kim and Pan (2017)"
_ZHANG = "Zhang et al. (2014)"
_SCORE = Candidate(transforms.WHITENED, 2.0, "score", {"gamma": "score"})


def chosen_powers(options: MethodOptions) -> tuple[float, ...]:
    return tuple(sorted(set(options.gammas))) or DEFAULT_POWERS


def _plain(options: MethodOptions) -> list[Candidate]:
    return powers_of(transforms.TRAITS, chosen_powers(options))


def _thresholded(options: MethodOptions) -> list[Candidate]:
    return [
        replace(
            each,
            label=f"{each.label}@{threshold:g}",
            choices={**each.choices, "threshold": threshold},
            family=each.label,
        )
        for threshold in sorted(set(options.thresholds)) or DEFAULT_THRESHOLDS
        for each in powers_of(transforms.thresholded(threshold), chosen_powers(options))
    ]


def _working(options: MethodOptions, standardise: bool = False) -> list[Candidate]:
    return powers_of(
        transforms.working(options.working_correlation, standardise), chosen_powers(options)
    )


def _review_daspu(shape: StudyShape, options: MethodOptions) -> list[str]:
    if not shape.correlations:
        raise InputError(
            "pom-daspu thresholds correlations, and these traits are not correlations between "
            "-1 and 1. Use pom-aspu, or import the connectomes as r."
        )
    return []


def _review_inverse(name: str, instead: str, shape: StudyShape) -> None:
    if shape.n_traits >= shape.residual_df:
        raise InputError(
            f"{name} cannot invert the covariance of {shape.n_traits:,} traits with "
            f"{shape.residual_df:,} residual degrees of freedom. Reduce the traits, or use "
            f"{instead}."
        )


def _review_pom_score(shape: StudyShape, options: MethodOptions) -> list[str]:
    _review_inverse("pom-aspu-sco", "pom-aspu", shape)
    return []


def _review_gee(shape: StudyShape, options: MethodOptions) -> list[str]:
    if options.working_correlation == "unstructured":
        instead = "gee-aspu with another --working-correlation"
        _review_inverse("An unstructured working correlation", instead, shape)
    return []


def _review_gee_score(shape: StudyShape, options: MethodOptions) -> list[str]:
    _review_inverse("gee-aspu-sco", "gee-aspu", shape)
    return []


METHODS = [
    ResamplingMethod(
        name="pom-aspu",
        paper=_KIM_PAN,
        summary="Adaptive sum of powered scores. Works with more traits than people",
        model="pom",
        candidates=_plain,
    ),
    ResamplingMethod(
        name="pom-daspu",
        paper=_KIM_PAN,
        summary="pom-aspu that also adapts over thresholds on a connectome's correlations",
        model="pom",
        candidates=_thresholded,
        review=_review_daspu,
    ),
    ResamplingMethod(
        name="pom-aspu-sco",
        paper=_KIM_PAN,
        summary="pom-aspu with the score statistic as a further candidate",
        model="pom",
        candidates=lambda options: [*_plain(options), _SCORE],
        review=_review_pom_score,
    ),
    ResamplingMethod(
        name="gee-aspu",
        paper=_ZHANG,
        summary="Adaptive sum of powered GEE scores",
        model="linear",
        candidates=_working,
        review=_review_gee,
    ),
    ResamplingMethod(
        name="gee-aspuw",
        paper=_ZHANG,
        summary="gee-aspu on scores divided by their standard errors",
        model="linear",
        candidates=partial(_working, standardise=True),
        review=_review_gee,
    ),
    ResamplingMethod(
        name="gee-aspu-sco",
        paper=_ZHANG,
        summary="gee-aspu with the score statistic as a further candidate",
        model="linear",
        candidates=lambda options: [*_working(options), _SCORE],
        review=_review_gee_score,
    ),
]
