"""Genotypes as the integers that a store holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.genotypes import Genotypes

Coding = Literal["calls", "dosages", "probabilities"]
CODINGS: tuple[Coding, ...] = ("calls", "dosages", "probabilities")

MISSING_CALL = -1
MISSING_DOSAGE = 65_535
# PLINK 2's grid, so that the same dosages become the same integers from every format.
DOSAGE_UNIT = 16_384


@dataclass(frozen=True)
class CodedGenotypes:
    """The fields of `Genotypes`, each (variants, samples).

    `values` is int8 for calls. Dosages and `heterozygote` are uint16, in steps of 1/16,384.
    """

    values: Integers
    heterozygote: Integers | None = None
    haploid: Booleans | None = None

    @classmethod
    def from_dosages(
        cls, dosages: Floats, heterozygote: Floats | None = None, haploid: Booleans | None = None
    ) -> "CodedGenotypes":
        return cls(_code(dosages), None if heterozygote is None else _code(heterozygote), haploid)

    @classmethod
    def missing(cls, shape: tuple[int, int], coding: Coding) -> "CodedGenotypes":
        if coding == "calls":
            return cls(np.full(shape, MISSING_CALL, np.int8))
        values = np.full(shape, MISSING_DOSAGE, np.uint16)
        return cls(values, values.copy() if coding == "probabilities" else None)

    @classmethod
    def concatenate(cls, blocks: Sequence["CodedGenotypes"]) -> "CodedGenotypes":
        """Stack blocks of one coding."""
        if len(blocks) == 1:
            return blocks[0]
        heterozygotes = [block.heterozygote for block in blocks if block.heterozygote is not None]
        haploid = None
        if any(block.haploid is not None for block in blocks):
            haploid = np.concatenate([block._haploid_calls() for block in blocks])
        values = np.concatenate([block.values for block in blocks])
        return cls(values, np.concatenate(heterozygotes) if heterozygotes else None, haploid)

    @property
    def coding(self) -> Coding:
        if self.values.dtype == np.int8:
            return "calls"
        return "dosages" if self.heterozygote is None else "probabilities"

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "CodedGenotypes":
        return self._map(lambda array: array[rows])

    def columns(self, positions: Integers) -> "CodedGenotypes":
        """Keep these samples, in the order given."""
        if np.array_equal(positions, np.arange(self.values.shape[1])):
            return self
        return self._map(lambda array: array.take(positions, axis=1))

    def placed(self, index: Any, shape: tuple[int, int]) -> "CodedGenotypes":
        """Put this block at `index` of a larger one in which all else is missing."""
        larger = self.missing(shape, self.coding)
        larger.values[index] = self.values
        if larger.heterozygote is not None and self.heterozygote is not None:
            larger.heterozygote[index] = self.heterozygote
        if self.haploid is None:
            return larger
        haploid = np.zeros(shape, bool)
        haploid[index] = self.haploid
        return CodedGenotypes(larger.values, larger.heterozygote, haploid)

    def widened(self, coding: Coding) -> "CodedGenotypes":
        """Recode as a kind that holds at least as much."""
        if coding == self.coding:
            return self
        values = _code(_decode(self.values)) if self.coding == "calls" else self.values
        unknown = np.full_like(values, MISSING_DOSAGE) if coding == "probabilities" else None
        return CodedGenotypes(values, unknown, self.haploid)

    def decode(self) -> Genotypes:
        """Return float32 dosages, NaN where missing."""
        return Genotypes(
            _decode(self.values),
            None if self.heterozygote is None else _decode(self.heterozygote),
            self.haploid if self.haploid is not None and self.haploid.any() else None,
        )

    def _haploid_calls(self) -> Booleans:
        return np.zeros(self.values.shape, bool) if self.haploid is None else self.haploid

    def _map(self, function: Any) -> "CodedGenotypes":
        heterozygote = None if self.heterozygote is None else function(self.heterozygote)
        haploid = None if self.haploid is None else function(self.haploid)
        return CodedGenotypes(function(self.values), heterozygote, haploid)


def _code(values: Floats) -> Integers:
    steps = np.rint(values.clip(0, 2) * np.float32(DOSAGE_UNIT))
    return np.fmin(steps, MISSING_DOSAGE, out=steps).astype(np.uint16)


def _decode(codes: Integers) -> Floats:
    values = codes.astype(np.float32, order="C")
    if codes.dtype == np.int8:
        missing = codes == MISSING_CALL
    else:
        missing = codes == MISSING_DOSAGE
        values *= np.float32(1 / DOSAGE_UNIT)
    values.put(np.flatnonzero(missing), np.nan)
    return values
