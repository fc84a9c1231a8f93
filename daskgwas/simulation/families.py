"""Twins, siblings and lone people: how they inherit genes, and how their traits agree."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.options.simulation import FamilyOptions


@dataclass(frozen=True)
class Families:
    """Sibships whose members are consecutive. Fraternal twins are siblings like any other.

    Attributes
    ----------
    eldest
        The first member of each person's family.
    genome
        The first person with each one's genome, who is someone else only for an identical twin.
    heritability, household
        The shares of variance, for all traits or each, that follow kinship and the family.
    """

    eldest: Integers
    genome: Integers
    heritability: Floats | float
    household: float

    @classmethod
    def of(cls, n_samples: int, options: FamilyOptions) -> "Families | None":
        """Put people in identical pairs, and in sibships of two and three. None if nobody is."""
        n_identical = int(options.identical_twins * n_samples / 2 + 1e-9)
        sibships = np.resize([2, 2, 3], n_samples)
        sibships = sibships[sibships.cumsum() <= options.siblings * n_samples + 1e-9]
        if not len(sizes := np.concatenate([np.full(n_identical, 2), sibships])):
            return None
        sizes = np.append(sizes, np.ones(n_samples - sizes.sum(), dtype=int))
        eldest, people = np.repeat(sizes.cumsum() - sizes, sizes), np.arange(n_samples)
        genome = np.where(people < 2 * n_identical, eldest, people)
        return cls(eldest, genome, options.heritability, options.household)

    @property
    def pairs(self) -> Pairs:
        people = np.arange(len(self.eldest))
        seconds = [people[people - gap >= self.eldest] for gap in (1, 2)]
        first, second = np.concatenate([seconds[0] - 1, seconds[1] - 2]), np.concatenate(seconds)
        return Pairs(first, second, np.where(self.genome[first] == self.genome[second], 0.5, 0.25))

    def inherit(self, rng: np.random.Generator, haplotypes: Booleans) -> Booleans:
        """Pass on one parent's genes, given independent (loci, variants, samples) haplotypes.

        Those of a family's first two members serve as that parent's two.
        """
        has_siblings = np.bincount(self.eldest)[self.eldest] > 1
        choices = rng.integers(2, size=(len(haplotypes), 1, len(self.eldest)), dtype=np.int8)
        return np.take_along_axis(
            haplotypes, self.eldest + choices[..., self.genome] * has_siblings, 2
        )

    def drop_genes(self, rng: np.random.Generator, calls: Floats) -> Floats:
        """Turn (variants, samples) calls of unrelated people into those of the families."""
        first = rng.random(calls.shape, dtype=np.float32) < calls / 2
        halves = (self.inherit(rng, half[:, None])[:, 0] for half in (first, calls > first))
        return np.add(*halves, dtype=calls.dtype)

    def resemble(self, noise: Floats) -> Floats:
        """Mix independent, centred (samples, traits) rows so that relatives resemble each other.

        Each trait keeps its variance, and each row stays mostly its own.
        """
        size = np.bincount(self.eldest)[self.eldest, None]
        identical = np.bincount(self.genome)[self.genome, None] > 1
        correlation = np.where(identical, 1, 0.5) * self.heritability + self.household
        totals = np.zeros_like(noise)
        np.add.at(totals, self.eldest, noise)
        means = totals[self.eldest] / size
        between, within = np.sqrt(1 + (size - 1) * correlation), np.sqrt((1 - correlation).clip(0))
        return between * means + within * (noise - means)
