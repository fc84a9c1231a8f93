"""A few thousand common variants from across the genome, for judging kinship and ancestry."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.io.genotypes.chromosomes import SEX_AND_MITOCHONDRIAL
from daskgwas.models.genotypes import Genotypes
from daskgwas.study.genotypes.variant_selection import VariantSelection

N_VARIANTS = 8192

Blocks = Iterable[tuple[pd.DataFrame, Genotypes]]


@dataclass(frozen=True)
class GenotypeSample:
    """Calls in genome order, as (samples, bytes) with one bit for each variant.

    Attributes
    ----------
    haploid
        Who has haploid calls on X where others have not, or None if nobody has.
    """

    called: NDArray[np.uint8]
    one: NDArray[np.uint8]
    two: NDArray[np.uint8]
    n_variants: int
    haploid: Booleans | None = None

    @classmethod
    def of(cls, blocks: Sequence[Integers], n_samples: int) -> "GenotypeSample":
        """Pack blocks of (variants, samples) calls, negative where missing."""
        return _Packer(n_samples).add(*blocks).finish(None)

    def __len__(self) -> int:
        return len(self.called)

    def __getitem__(self, people: Any) -> "GenotypeSample":
        haploid = None if self.haploid is None else self.haploid[people]
        planes = self.called[people], self.one[people], self.two[people]
        return GenotypeSample(*planes, self.n_variants, haploid)

    def dosages(self, step: int = 1) -> Floats:
        """Return every `step`-th variant as (samples, variants), NaN where missing."""
        called, one, two = (
            np.unpackbits(plane, axis=1, count=self.n_variants)[:, ::step]
            for plane in (self.called, self.one, self.two)
        )
        return np.where(called, one + 2 * two, np.float32(np.nan))


class _Packer:
    def __init__(self, n_samples: int) -> None:
        self.waiting = np.empty((0, n_samples), np.int8)
        self.packed: list[NDArray[np.uint8]] = []
        self.n_variants = 0

    def add(self, *blocks: Integers) -> "_Packer":
        self.n_variants += sum(map(len, blocks))
        calls = np.concatenate([self.waiting, *blocks])
        whole, self.waiting = np.split(calls, [len(calls) // 64 * 64])
        self.packed.append(np.packbits([whole >= 0, whole == 1, whole == 2], axis=1))
        return self

    def finish(self, haploid: Booleans | None) -> GenotypeSample:
        n_variants = self.n_variants
        # Whole 64-bit words are counted fastest.
        self.add(np.full((-n_variants % 64, self.waiting.shape[1]), -1, np.int8))
        called, one, two = (
            np.ascontiguousarray(np.concatenate([part[plane] for part in self.packed]).T)
            for plane in range(3)
        )
        return GenotypeSample(called, one, two, n_variants, haploid)


def spread(n_items: int, n_chosen: int) -> Integers:
    """Choose evenly among items, with the first and the last."""
    return np.linspace(0, n_items - 1, min(n_items, n_chosen)).round().astype(int)


def sample_genotypes(
    read: Callable[[int], Blocks], n_samples: int, selection: VariantSelection
) -> GenotypeSample:
    """Keep the common, well-called autosomal variants of those that `read(size)` yields."""
    sample, n_read = _pack(read(N_VARIANTS), n_samples, selection)
    if sample.n_variants < N_VARIANTS / 2 < n_read:
        # Most imputed variants are rare.
        oversampling = min(16, N_VARIANTS / max(1, sample.n_variants))
        sample, _ = _pack(read(int(oversampling * N_VARIANTS)), n_samples, selection)
    return sample


def _pack(
    blocks: Blocks, n_samples: int, selection: VariantSelection
) -> tuple[GenotypeSample, int]:
    packer, haploid, n_read = _Packer(n_samples), np.zeros(n_samples, dtype=bool), 0
    for variants, genotypes in blocks:
        n_read += len(variants)
        chromosome = variants["chromosome"]
        packer.add(_common_calls(genotypes[~chromosome.isin(SEX_AND_MITOCHONDRIAL).to_numpy()]))
        if genotypes.haploid is not None:
            tested_on_x = (chromosome == "X").to_numpy() & selection.selects(variants)
            haploid |= genotypes.haploid[tested_on_x].any(axis=0)
    return packer.finish(haploid if 0 < haploid.sum() < n_samples else None), n_read


def _common_calls(genotypes: Genotypes) -> Integers:
    nearest = np.rint(genotypes.dosages)
    certain = np.abs(genotypes.dosages - nearest) <= 0.2
    calls = np.where(certain, nearest, -1).astype(np.int8)
    n_called = certain.sum(axis=1)
    frequency = calls.clip(0).sum(axis=1) / np.maximum(1, 2 * n_called)
    return calls[(n_called >= 0.8 * calls.shape[1]) & (np.abs(frequency - 0.5) <= 0.45)]
