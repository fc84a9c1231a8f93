"""Least squares of a block of variants on the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.thin import kernels

# Enough for BLAS to reach its speed, and few enough to stay in the cache.
_ROWS, _SAMPLES = 128, 1024
_LARGEST_SHARE = 0.9


@dataclass(frozen=True)
class LinearFit:
    """Each variant's fit among the people with a call.

    Attributes
    ----------
    heterozygote
        At least the probability of one copy, as the kernels take it.
    basis
        (samples, columns), in float32.
    centred
        (variants, samples), and 0 where missing. Residuals take its place.
    missing
        The flat indexes of the missing calls.
    counts
        (variants, 3): the expected numbers of people with 0, 1 and 2 copies.
    slopes
        (variants, columns).
    explained
        The sum of squares of the fitted values.
    trusted
        False where the covariates may explain so much that float32 would lose the rest.
    """

    dosages: Floats
    heterozygote: Floats
    basis: Floats
    centred: Floats
    missing: Integers
    counts: Floats
    slopes: Floats
    explained: Floats
    trusted: Booleans

    @classmethod
    def of(cls, genotypes: Genotypes, basis: Floats) -> Self:
        dosages = np.ascontiguousarray(genotypes.dosages)
        cap = genotypes.heterozygote if genotypes.haploid is None else genotypes.one_copy()
        heterozygote = dosages if cap is None else np.ascontiguousarray(cap, np.float32)
        centred, narrow = np.empty_like(dosages), np.ascontiguousarray(basis, np.float32)
        counts, squares = kernels.centre(dosages, heterozygote, centred)
        products = (centred @ narrow).astype(np.float64)
        slopes, missing = products.copy(), np.flatnonzero(np.isnan(dosages))
        kernels.solve_among_called(missing, np.ascontiguousarray(basis), slopes)
        # The slopes' squares are at least what they explain, and far more if they are unstable.
        trusted = (np.vecdot(slopes, slopes) < _LARGEST_SHARE * squares) & (squares > 1e-6)
        explained = np.vecdot(slopes, products)
        return cls(
            dosages, heterozygote, narrow, centred, missing, counts, slopes, explained, trusted
        )

    def residuals(self) -> Floats:
        for rows, samples, tile in fitted_tiles(self.slopes, self.basis):
            self.centred[rows, samples] -= tile
        self.centred.put(self.missing, 0)
        return self.centred


def normalise(vectors: Floats, basis: Floats, moments: Floats) -> None:
    """Project each row off the basis and scale it to unit length, in place."""
    if basis.size:
        narrow = basis.astype(np.float32)
        for rows, samples, tile in fitted_tiles(vectors @ narrow, narrow):
            vectors[rows, samples] -= tile
    kernels.scale_rows(vectors, moments)


def fitted_tiles(slopes: Floats, basis: Floats) -> Iterator[tuple[slice, slice, Floats]]:
    """Yield `slopes @ basis.T` in tiles, with their rows and samples. All share one buffer."""
    slopes, buffer = slopes.astype(np.float32), np.empty(_ROWS * _SAMPLES, np.float32)
    for start in range(0, len(basis), _SAMPLES):
        for first in range(0, len(slopes), _ROWS):
            rows, samples = slice(first, first + _ROWS), slice(start, start + _SAMPLES)
            left, right = slopes[rows], basis[samples]
            tile = buffer[: len(left) * len(right)].reshape(len(left), -1)
            yield rows, samples, np.matmul(left, right.T, out=tile)
