"""Principal components of pruned variants, fitted on unrelated people and projected onto all."""

from dataclasses import replace

import dask.array as da
import numpy as np

from daskgwas.arrays import Booleans
from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.genotype_matrices import allele_frequencies, prune, standardised
from daskgwas.stores.relatedness import PrincipalComponents
from daskgwas.study.cohort import Cohort
from daskgwas.study.people.covariates import MIN_RESIDUAL_DEGREES
from daskgwas.study.relatedness.genotype_sample import GenotypeSample, spread

_FITTED_CALLS, _PRUNING_PEOPLE, _TILE = 2**26, 1000, 1024
# With fewer, the components are those of a few loci, and would absorb their associations.
_FEWEST_VARIANTS, _DOUBTFUL_VARIANTS = 100, 1000


def principal_components(
    sample: GenotypeSample, related: Booleans, count: int, seed: int, findings: Findings
) -> PrincipalComponents:
    """Return scores of unit variance. The `related` would pass for ancestry, so are projected."""
    unrelated = np.flatnonzero(~related)
    kept = prune(sample[unrelated[spread(len(unrelated), _PRUNING_PEOPLE)]].dosages())
    if len(kept) < max(_FEWEST_VARIANTS, 2 * count) or len(unrelated) <= count:
        raise InputError(
            f"--pcs {count} needs more than the {len(kept):,} unlinked, common autosomal variants "
            f"and {len(unrelated):,} unrelated people here. Give the genotypes of the whole "
            "genome, ask for fewer, or give components as --covariates."
        )
    fitted = unrelated[spread(len(unrelated), _FITTED_CALLS // sample.n_variants)]
    matrix = sample[fitted].dosages()[:, kept]
    frequencies = allele_frequencies(matrix)
    matrix = standardised(matrix, frequencies)
    # Many steps, since the later components differ little in strength.
    _, sizes, axes = da.linalg.svd_compressed(
        da.from_array(matrix, chunks=-1, name=False),
        count,
        iterator="QR",
        n_power_iter=12,
        n_oversamples=30,
        seed=seed % 2**32,
    )
    sizes, axes = da.compute(sizes, axes, scheduler="synchronous")
    tiles = (sample[start : start + _TILE].dosages() for start in range(0, len(sample), _TILE))
    scores = np.vstack([standardised(tile[:, kept], frequencies) @ axes.T for tile in tiles])
    few = len(kept) < _DOUBTFUL_VARIANTS
    findings.note(
        "covariates",
        f"Principal components come from {len(kept):,} unlinked, common variants"
        f"{', which are few for telling ancestry' * few}. They were "
        f"fitted on {len(fitted):,} unrelated people and projected onto "
        f"{len(sample) - len(fitted):,} others.",
        warning=few,
    )
    return PrincipalComponents(
        scores / scores.std(axis=0, dtype=float),
        sizes.astype(float) ** 2 / np.vecdot(matrix, matrix).sum(dtype=float),
        np.isin(np.arange(len(sample)), fitted),
        len(kept),
    )


def with_components(cohort: Cohort, components: PrincipalComponents) -> Cohort:
    """Add them to the design. The fingerprint stays, since other hardware rounds them otherwise."""
    design = np.column_stack([cohort.design, components.scores])
    asked = f"--pcs {len(components.names)}"
    if cohort.trait_table["n_observed"].min() < design.shape[1] + MIN_RESIDUAL_DEGREES:
        fewest = cohort.trait_table.iloc[cohort.trait_table["n_observed"].argmin()]
        raise InputError(
            f"{asked} makes {design.shape[1]} design columns, too many for the "
            f"{fewest['n_observed']:,} people with {fewest['name']}. Ask for fewer."
        )
    if orthonormal_basis(design).shape[1] < design.shape[1] or not set(components.names).isdisjoint(
        cohort.design_names
    ):
        raise InputError(f"The covariates hold these components already. Omit them, or {asked}.")
    return replace(cohort, design=design, design_names=[*cohort.design_names, *components.names])
