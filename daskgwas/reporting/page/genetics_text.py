"""The methods paragraph's sentences on principal components and the mixed model."""

from collections.abc import Iterator

import numpy as np

from daskgwas.models.mixed.pairs import IDENTICAL
from daskgwas.stores.study import StoredStudy
from daskgwas.study.wording import counted


def genetics_sentences(study: StoredStudy) -> Iterator[str]:
    found = study.relatedness
    if found and found.components:
        yield (
            "A mixed model for families whitened the genotype residuals by twice the kinship, and "
            "the traits by their covariance between relatives. On average over the traits, "
            f"{found.components.genetic:.0%} of variance followed kinship and a further "
            f"{found.components.household:.0%} was common to close relatives."
        )
        if n_twins := np.count_nonzero(found.pairs.kinship > IDENTICAL):
            pairs = counted(int(n_twins), "pair")
            yield f"Identical twins ({pairs}) were averaged into one observation each."
    elif found and found.model:
        shares = np.quantile(study.genetics.heritabilities(), [0.5, 0, 1])
        spread = f" at the median, from {shares[1]:.1f} to {shares[2]:.1f}" * int(
            np.ptp(shares) > 0
        )
        yield (
            "A mixed model for densely related samples whitened the genotype residuals and the "
            "traits by a genomic relationship matrix"
            f"{' that left out the tested chromosome' * bool(found.left_out)}. Each trait had its "
            f"own heritability, which was {shares[0]:.1f}{spread}."
        )
    if components := study.principal_components:
        n_fitted, n_samples = int(components.fitted.sum()), len(components.fitted)
        projected = f" and projected onto the other {n_samples - n_fitted:,}" * (
            n_fitted < n_samples
        )
        yield (
            f"Principal components of {components.n_variants:,} common variants, pruned to r² ≤ "
            f"0.2, were fitted on {n_fitted:,} unrelated samples{projected}."
        )
