"""What a mixed model does: whiten the genotypes and the traits, each by its own covariance.

With K the covariance of a genotype between people and V that of a trait, the tests take
r' = K^(-1/2) r and X' = V^(-1/2) X. K gives every score the right variance, whatever the trait's
heritability. V gains power, and removes the resemblance between rows of X that would inflate rare
alleles. The statistics and their nulls then run as they do for unrelated people.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.design import nonzero_lengths, orthonormal_basis, residualise

# No direction counts as less variable than this, so none is stretched without bound.
SMALLEST_EIGENVALUE = 0.1

# From (vectors, samples) to (vectors, rows). It may overwrite its argument.
Whitener = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class MixedModel(ABC):
    """Whitens `samples` into `rows`, of which there are fewer if identical twins are merged.

    Attributes
    ----------
    design
        (samples, columns) that span the covariates and the intercept.
    """

    design: Floats

    @property
    def row_samples(self) -> Integers:
        """The sample that each row stands for."""
        return np.arange(len(self.design))

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal (rows, columns) that span a constant and the whitened covariates."""
        whitened = self.whiten_genotypes(np.array(self.design.T, order="C")).T
        return orthonormal_basis(np.column_stack([np.ones(len(whitened)), whitened]))

    @abstractmethod
    def whiten_genotypes(self, residuals: Floats) -> Floats:
        """Map (variants, samples) to (variants, rows), in their dtype and in place if it can.

        The result is still to be projected off `basis`.
        """

    @abstractmethod
    def trait_whiteners(self, columns: Floats) -> Iterator[tuple[Integers, Whitener]]:
        """Yield those of some adjusted (samples, columns) that share a V, with its V^(-1/2)."""

    def whiten_traits(self, columns: Floats) -> Floats:
        """Map adjusted (samples, columns), 0 where missing, to (rows, columns) off `basis`.

        Each column keeps its variance, so the statistics weigh the traits as before.
        """
        whitened = np.empty((len(self.basis), columns.shape[1]))
        for chosen, whiten in self.trait_whiteners(columns):
            whitened[:, chosen] = residualise(whiten(columns.T[chosen]).T, self.basis)
        share_of_df = np.subtract(*self.basis.shape) / np.subtract(*self.design.shape)
        wanted = np.linalg.norm(columns, axis=0) * np.sqrt(share_of_df)
        whitened *= wanted / nonzero_lengths(whitened)
        return whitened
