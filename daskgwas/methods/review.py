"""Whether the chosen tests and null suit a study."""

from collections.abc import Sequence

from daskgwas.errors import InputError
from daskgwas.methods.base import Method, StudyShape
from daskgwas.methods.resampling.base import ResamplingMethod
from daskgwas.options.methods import MethodOptions

# From these the Gaussian null agrees with permutation, as benchmarks/gaussian_null.py measures.
GAUSSIAN_SAMPLES = 2000
GAUSSIAN_MINOR_ALLELES = 100


def review_tests(
    methods: Sequence[Method], shape: StudyShape, options: MethodOptions, grouped: bool
) -> list[str]:
    """Return warnings, or raise `InputError`. `grouped` says that --permute-within is given."""
    warnings = [warning for method in methods for warning in method.review(shape, options)]
    analytic = [method.name for method in methods if not isinstance(method, ResamplingMethod)]
    if grouped and analytic:
        warnings.append(f"--permute-within does not apply to {', '.join(analytic)}.")
    if len(analytic) < len(methods):
        warnings += review_null(shape, options, grouped)
    return warnings


def review_rare_alleles(options: MethodOptions, fewest_alleles: float) -> list[str]:
    """Warn if the filters let through variants that are too rare for the Gaussian null."""
    if options.null == "gaussian" and fewest_alleles < GAUSSIAN_MINOR_ALLELES:
        return [
            "The Gaussian null is liberal for rare alleles at genome-wide levels. Pass --min-mac "
            f"{GAUSSIAN_MINOR_ALLELES}, and test rarer variants with --null permutation."
        ]
    return []


def review_null(shape: StudyShape, options: MethodOptions, grouped: bool) -> list[str]:
    if grouped and "permutation" not in options.null:
        raise InputError(
            f"--null {options.null} permutes nothing, so it cannot honour --permute-within. "
            "Use --null permutation, or add the groups to the covariates."
        )
    if options.null == "gaussian" and shape.n_samples < GAUSSIAN_SAMPLES:
        return [
            f"With {shape.n_samples:,} samples the Gaussian null can be far from its level, above "
            "all for rare alleles. --null permutation holds its level."
        ]
    if options.null == "paper-permutation" and shape.n_covariates > 1:
        return ["--null paper-permutation is conservative when the covariates affect the traits."]
    return []
