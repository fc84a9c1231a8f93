"""Twins, siblings and lone people: how they inherit genes, and how their traits agree."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.mixed.pairs import Pairs


@dataclass(frozen=True)
class Families:
    """Sibships whose members are consecutive. Fraternal twins are siblings like any other.

    Attributes
    ----------
    eldest
        The first member of each person's family.
    genome
        The first person with each one's genome, who is someone else only for an identical twin.
    """

    eldest: Integers
    genome: Integers

    @classmethod
    def of(cls, n_samples: int, identical: float, siblings: float) -> "Families":
        """Put these shares of people in identical pairs, and in sibships of two and three."""
        n_identical = int(identical * n_samples / 2 + 1e-9)
        sibships = np.resize([2, 2, 3], n_samples)
        sibships = sibships[sibships.cumsum() <= siblings * n_samples + 1e-9]
        sizes = np.concatenate([np.full(n_identical, 2), sibships])
        sizes = np.append(sizes, np.ones(n_samples - sizes.sum(), dtype=int))
        eldest, people = np.repeat(sizes.cumsum() - sizes, sizes), np.arange(n_samples)
        return cls(eldest, np.where(people < 2 * n_identical, eldest, people))

    @property
    def pairs(self) -> Pairs:
        people = np.arange(len(self.eldest))
        seconds = [people[people - gap >= self.eldest] for gap in (1, 2)]
        first, second = np.concatenate([seconds[0] - 1, seconds[1] - 2]), np.concatenate(seconds)
        return Pairs(first, second, np.where(self.genome[first] == self.genome[second], 0.5, 0.25))

    def inherit(self, rng: np.random.Generator, haplotypes: Integers) -> Integers:
        """Pass on one parent's genes, given independent (loci, variants, samples) haplotypes.

        Those of a family's first two members serve as that parent's two.
        """
        has_siblings = np.bincount(self.eldest)[self.eldest] > 1
        choices = rng.integers(2, size=(len(haplotypes), 1, len(self.eldest)), dtype=np.int8)
        return np.take_along_axis(
            haplotypes, self.eldest + choices[..., self.genome] * has_siblings, 2
        )

    def resemble(self, noise: Floats, heritability: Floats | float, household: float) -> Floats:
        """Mix independent (samples, traits) rows so that relatives correlate as these shares say.

        Each trait keeps its variance, and each row stays mostly its own.
        """
        size = np.bincount(self.eldest)[self.eldest, None]
        identical = np.bincount(self.genome)[self.genome, None] > 1
        correlation = np.where(identical, 1, 0.5) * heritability + household
        totals = np.zeros_like(noise)
        np.add.at(totals, self.eldest, noise)
        means = totals[self.eldest] / size
        between, within = np.sqrt(1 + (size - 1) * correlation), np.sqrt((1 - correlation).clip(0))
        return between * means + within * (noise - means)
