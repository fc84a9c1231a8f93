"""Warnings about structure in the genotypes or the traits that a scan would not allow for."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.errors import examples
from daskgwas.findings import Findings
from daskgwas.models.adjustment import fisher_z
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.genotype_matrices import standardised
from daskgwas.study.cohort import Cohort
from daskgwas.study.errands import Errands
from daskgwas.study.relatedness.genotype_sample import GenotypeSample, spread

_PEOPLE = 600
_AXES = 3
_FEWEST_DF = 20
_STRUCTURE = 2.0
# With a larger error the variants are a few haplotype blocks, which would pass for ancestries.
_ONE_LOCUS = 0.08
_VARIANCE_RATIO, _MISSING_GAP = 1.5, 0.3
_SMALLEST_GROUP = 8
_TRAIT_RUNS, _RUN_LENGTH = 3, 128

Groups = dict[str, tuple[Booleans, Booleans]]


def check_sex(cohort: Cohort, sample: GenotypeSample, findings: Findings) -> None:
    """Warn if some people have haploid calls, and the covariates do not say who."""
    if sample.haploid is None:
        return
    male = sample.haploid - sample.haploid.mean()
    left = residualise(male, orthonormal_basis(cohort.design))
    if left @ left > 0.2 * (male @ male):
        findings.warn(
            "covariates",
            f"{sample.haploid.sum():,} people have haploid calls on X, coded 0 or 2, and sex is "
            "not a covariate. Traits that differ by sex can then seem associated. Add sex.",
        )


def check_ancestry(
    cohort: Cohort,
    sample: GenotypeSample,
    error: float,
    related: Booleans,
    unweighted_tests: Sequence[str],
    findings: Findings,
    errands: Errands,
) -> None:
    """Look for unadjusted structure, and for traits that differ in spread or in missingness.

    `error` is that of a kinship, which measures how many independent variants the sample holds.
    Families would pass for ancestry, so the `related` are left out of the axes.
    """
    groups = dict(_design_groups(cohort))
    people = np.flatnonzero(~related)
    people = people[spread(len(people), _PEOPLE)]
    # The noise of an axis's strength is sqrt(2 / the independent variants in half the sample).
    least = max(_STRUCTURE, 1 + 6 * 2.3 * error)
    ancestry: Groups = {}
    if error < _ONE_LOCUS and len(people) > _FEWEST_DF:
        halves = _relationships(sample[people])
        _warn_of_structure(halves, cohort.design[people], least, findings)
        axes, strengths = _axes(halves, np.ones((len(people), 1)))
        for number in np.flatnonzero(strengths > least):
            high = _two_clusters(axes[:, number])
            sides = (np.isin(np.arange(len(sample)), people[side]) for side in (high, ~high))
            ancestry[f"ancestry (genotype axis {number + 1})"] = (next(sides), next(sides))
    if ancestry or groups:
        compare = partial(_compare_traits, cohort, ancestry, groups, unweighted_tests)
        errands.reading(cohort.traits).run("compare-groups", compare, findings)


def _compare_traits(
    cohort: Cohort,
    ancestry: Groups,
    groups: Groups,
    unweighted_tests: Sequence[str],
    findings: Findings,
) -> None:
    traits, binary = some_traits(cohort)
    # Within groups, permutation moves no value from a site that has it to one that lacks it.
    _warn_of_missingness(traits, ancestry | (groups if cohort.groups is None else {}), findings)
    if unweighted_tests and not binary.all():
        spreads = _spreads(traits[:, ~binary], cohort.design)
        _warn_of_variance(spreads, ancestry | groups, unweighted_tests, findings)


def _relationships(sample: GenotypeSample) -> tuple[Floats, Floats]:
    """Return the genomic relationship matrix of each half of the variants."""
    first, second = np.array_split(standardised(sample.dosages()), 2, axis=1)
    return (first @ first.T).astype(float), (second @ second.T).astype(float)


def _axes(halves: tuple[Floats, Floats], design: Floats) -> tuple[Floats, Floats]:
    """Find principal axes in one half of the genome, and measure them in the other.

    An axis's strength is the factor by which the chi-square of a trait along it is inflated.
    LD and chance make large eigenvalues too, but those do not carry over.
    """
    basis = orthonormal_basis(design)
    first, second = (residualise(residualise(half, basis).T, basis) for half in halves)
    axes = np.linalg.eigh(first)[1][:, ::-1][:, :_AXES]
    average = np.trace(second) / (len(design) - basis.shape[1])
    return axes, np.einsum("ij,ij->j", axes, second @ axes) / max(average, 1e-12)


def _warn_of_structure(
    halves: tuple[Floats, Floats], design: Floats, least: float, findings: Findings
) -> None:
    if len(design) - design.shape[1] < _FEWEST_DF:
        return
    if (strength := _axes(halves, design)[1].max()) > least:
        findings.warn(
            "covariates",
            "The genotypes show population structure that the covariates leave unadjusted: along "
            f"its main axis they vary {strength:.1f} times as much as on average. A trait that "
            "follows ancestry would give false associations. Pass --pcs 10 to add principal "
            "components to the covariates.",
        )


def _two_clusters(axis: Floats) -> Booleans:
    """Split people where the variance between the two sides is greatest."""
    ordered = np.sort(axis - axis.mean())
    sizes = np.arange(1, len(axis))
    between = np.cumsum(ordered)[:-1] ** 2 / (sizes * (len(axis) - sizes))
    return axis - axis.mean() > ordered[between.argmax()]


def _design_groups(cohort: Cohort) -> Iterator[tuple[str, tuple[Booleans, Booleans]]]:
    """Yield the members and the others of each category in the design, such as a site."""
    for name, column in zip(cohort.design_names, cohort.design.T, strict=True):
        if len(np.unique(column)) == 2:
            yield name, (column == column.max(), column == column.min())


def some_traits(cohort: Cohort) -> tuple[Floats, Booleans]:
    """Read a few runs of traits as they are scanned, and say which are binary."""
    n_traits = len(cohort.trait_table)
    starts = _RUN_LENGTH * spread(-(-n_traits // _RUN_LENGTH), _TRAIT_RUNS)
    runs = [(int(start), min(int(start) + _RUN_LENGTH, n_traits)) for start in starts]
    traits = np.hstack([cohort.traits.read(*run) for run in runs])
    kinds = np.concatenate([cohort.trait_table["kind"][slice(*run)] for run in runs])
    traits[:, kinds == "correlation"] = fisher_z(traits[:, kinds == "correlation"])
    return traits, kinds == "binary"


def _spreads(traits: Floats, design: Floats) -> Floats:
    """Return each person's mean squared residual over standardised traits, or NaN."""
    basis, observed = orthonormal_basis(design), ~np.isnan(traits)
    filled = np.where(observed, traits - np.nanmean(traits, axis=0), 0)
    squares = np.where(observed, residualise(filled, basis) ** 2, 0)
    squares *= observed.sum(axis=0) / np.maximum(squares.sum(axis=0), 1e-300)
    weight = observed.sum(axis=1) * (1 - np.sum(basis**2, axis=1))
    return squares.sum(axis=1) / np.where(weight > 1e-6, weight, np.nan)


def _warn_of_variance(
    spreads: Floats, groups: Groups, tests: Sequence[str], findings: Findings
) -> None:
    uneven = []
    for name, sides in groups.items():
        first, second = (spreads[side & (spreads > 0)] for side in sides)
        if min(len(first), len(second)) < _SMALLEST_GROUP:
            continue
        log_ratio = abs(np.log(first.mean() / second.mean()))
        relative = np.concatenate([first / first.mean(), second / second.mean()])
        error = relative.std() * np.sqrt(1 / len(first) + 1 / len(second))
        if log_ratio > max(np.log(_VARIANCE_RATIO), 4 * error):
            uneven.append(f"{name} ({np.exp(log_ratio):.1f}-fold)")
    if uneven:
        findings.warn(
            "tests",
            f"The traits' variance differs by {examples(uneven)}. With these options "
            f"{examples(tests)} cannot allow for that, and variants whose frequency differs "
            "in the same way get wrong p-values. Pass --sample-weights on.",
        )


def _warn_of_missingness(traits: Floats, groups: Groups, findings: Findings) -> None:
    missing = np.isnan(traits)
    missing = missing[:, missing.any(axis=0)]
    uneven = []
    for name, sides in groups.items():
        sizes = [np.count_nonzero(side) for side in sides]
        if min(sizes) < _SMALLEST_GROUP or not missing.size:
            continue
        first, second = (missing[side].mean(axis=0) for side in sides)
        overall = (first * sizes[0] + second * sizes[1]) / sum(sizes)
        error = np.sqrt(overall * (1 - overall) * (1 / sizes[0] + 1 / sizes[1]))
        gaps = np.abs(first - second) * (np.abs(first - second) > 5 * error)
        if gaps[worst := gaps.argmax()] > _MISSING_GAP:
            uneven.append(f"{name} ({first[worst]:.0%} against {second[worst]:.0%})")
    if uneven:
        findings.warn(
            "traits",
            f"Some traits are missing unevenly by {examples(uneven)}. Where allele frequencies "
            "differ in the same way, p-values can be too small. Drop those traits with "
            "--max-trait-missing, or pass --missing-traits complete.",
        )
