"""Reasons to refuse a test for a study, or to doubt it. Each names a test that works."""

from daskgwas.errors import InputError
from daskgwas.methods.base import StudyShape

# Tests that hold a (traits, traits) matrix for each variant with a missing call.
MOST_TRAITS_IN_A_MATRIX = 2000


def require_complete_traits(name: str, shape: StudyShape, instead: str = "pom-aspu") -> None:
    if shape.n_incomplete_traits:
        raise InputError(
            f"{name} needs every trait in every sample, and {shape.n_incomplete_traits:,} of the "
            f"{shape.n_traits:,} traits have missing values. --missing-traits complete would keep "
            f"{shape.n_complete_samples:,} of {shape.n_samples:,} samples. Pass it, or use "
            f"--test {instead}, which takes the values that are there."
        )


def require_unrelated(what: str, shape: StudyShape, instead: str) -> None:
    if shape.mixed_model:
        raise InputError(
            f"{what} cannot allow for relatives. With --mixed-model, use {instead}. Or drop the "
            "relatives with --unrelated."
        )


def require_samples(name: str, shape: StudyShape, per_trait: int = 1) -> None:
    """Refuse unless the residual degrees of freedom exceed `per_trait` for each trait."""
    needed = per_trait * shape.n_traits
    if shape.residual_df <= needed:
        raise InputError(
            f"{name} cannot test {shape.n_traits:,} traits with {shape.n_samples:,} samples: it "
            f"needs more than {needed:,} residual degrees of freedom, and the covariates leave "
            f"{shape.residual_df:,}. Choose fewer traits, or use --test pom-aspu, which works with "
            "more traits than samples."
        )


def require_at_most(name: str, shape: StudyShape, limit: int, instead: str = "pom-aspu") -> None:
    if shape.n_traits > limit:
        raise InputError(
            f"{name} takes at most {limit:,} traits, and the study has {shape.n_traits:,}. "
            f"Choose fewer traits, or use --test {instead}."
        )


def liberal_fit(name: str, shape: StudyShape, instead: str) -> list[str]:
    return [
        f"{name} is liberal: its p-values are too small, the more so with many traits, few samples "
        f"({shape.n_traits:,} and {shape.n_samples:,} here) and rare alleles. "
        f"Confirm its findings with --test {instead}."
    ]


def large_sample_doubts(name: str, shape: StudyShape) -> list[str]:
    """Doubt a chi-square that ignores the degrees of freedom of the traits and covariates."""
    exact = shape.n_traits < shape.residual_df and not (shape.n_binary or shape.n_incomplete_traits)
    instead = "manova" if exact else "pom-aspu"
    doubts = few_samples(name, shape, instead)
    if shape.n_covariates - 1 > 0.04 * shape.n_samples:
        doubts.append(
            f"{name} can be liberal with {shape.n_covariates - 1:,} covariate columns for "
            f"{shape.n_samples:,} samples, since it does not allow for the degrees of freedom that "
            f"they take. --test {instead} does."
        )
    return doubts


def few_samples(name: str, shape: StudyShape, instead: str) -> list[str]:
    if 5 * shape.n_traits <= shape.residual_df:
        return []
    return [
        f"{name} assumes many more samples than traits, and is conservative with "
        f"{shape.n_samples:,} samples for {shape.n_traits:,} traits. --test {instead} is not."
    ]


def binary_as_numbers(name: str, shape: StudyShape) -> list[str]:
    if not shape.n_binary:
        return []
    return [
        f"{name} treats the binary traits ({shape.n_binary:,}) as numbers, and is liberal where a "
        "covariate affects both their prevalence and a variant. --test gee-score and --test "
        "gee-aspu model them by logistic regression."
    ]
