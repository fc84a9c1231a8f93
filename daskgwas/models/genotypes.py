"""A block of genotypes, as every model sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats


@dataclass(frozen=True)
class Genotypes:
    """Genotypes of a block of variants. Every array is (variants, samples).

    Attributes
    ----------
    dosages
        Copies of the counted allele, from 0 to 2, and NaN where missing. A haploid call is 0 or 2.
    heterozygote
        The probability of one copy. None, or NaN in places, where the source has none.
    haploid
        Which calls are haploid. None where all are diploid.
    """

    dosages: Floats
    heterozygote: Floats | None = None
    haploid: Booleans | None = None

    def __len__(self) -> int:
        return len(self.dosages)

    def __getitem__(self, index: Any) -> "Genotypes":
        """Index every array alike. The index must keep both axes."""
        return Genotypes(
            self.dosages[index],
            None if self.heterozygote is None else self.heterozygote[index],
            None if self.haploid is None else self.haploid[index],
        )

    def one_copy(self) -> Floats:
        """Return the probability of a heterozygote.

        A dosage alone is split between its two nearest genotypes, or between 0 and 2 if haploid.
        """
        one = 1 - np.abs(self.dosages - 1)
        if self.heterozygote is not None:
            one = np.fmin(one, self.heterozygote)
        return one if self.haploid is None else np.where(self.haploid, 0, one)

    def probabilities(self) -> Floats:
        """Return P(0), P(1) and P(2) as (variants, 3, samples), all zero where missing."""
        probabilities = np.empty((len(self), 3, self.dosages.shape[1]))
        none, one, two = probabilities.transpose(1, 0, 2)
        one[:] = self.one_copy()
        np.subtract(self.dosages, one, out=two)
        two /= 2
        np.subtract(1, one, out=none)
        none -= two
        np.copyto(probabilities, 0.0, where=np.isnan(self.dosages)[:, None, :])
        return probabilities.clip(0, 1, out=probabilities)

    def best_guess(self) -> "Genotypes":
        """Return the most probable calls."""
        calls = self.probabilities().argmax(axis=1).astype(self.dosages.dtype)
        calls[np.isnan(self.dosages)] = np.nan
        return Genotypes(calls, None, self.haploid)
