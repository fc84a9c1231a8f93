"""A few thousand common variants from across the genome, for judging kinship and ancestry."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from daskgwas.arrays import Booleans, Floats, Integers, Texts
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
    chromosomes
        That of each variant.
    haploid
        Who has haploid calls on X where others have not, or None if nobody has.
    """

    called: NDArray[np.uint8]
    one: NDArray[np.uint8]
    two: NDArray[np.uint8]
    chromosomes: Texts
    haploid: Booleans | None = None

    @classmethod
    def of(cls, blocks: Sequence[Integers], n_samples: int) -> "GenotypeSample":
        """Pack blocks of one chromosome's (variants, samples) calls, negative where missing."""
        chromosomes = np.full(sum(map(len, blocks)), "1", dtype=object)
        return _Packer(n_samples).add(*blocks).finish(chromosomes, None)

    @property
    def n_variants(self) -> int:
        return len(self.chromosomes)

    def __len__(self) -> int:
        return len(self.called)

    def __getitem__(self, people: Any) -> "GenotypeSample":
        haploid = None if self.haploid is None else self.haploid[people]
        planes = self.called[people], self.one[people], self.two[people]
        return GenotypeSample(*planes, self.chromosomes, haploid)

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

    def add(self, *blocks: Integers) -> "_Packer":
        calls = np.concatenate([self.waiting, *blocks])
        whole, self.waiting = np.split(calls, [len(calls) // 64 * 64])
        # `np.packbits` is slow along any axis but the last.
        packed = np.zeros((3, len(whole) // 8, whole.shape[1]), np.uint8)
        for bit in range(8):
            packed += packed
            packed |= np.array([whole[bit::8] >= 0, whole[bit::8] == 1, whole[bit::8] == 2])
        self.packed.append(packed)
        return self

    def finish(self, chromosomes: Texts, haploid: Booleans | None) -> GenotypeSample:
        # Whole 64-bit words are counted fastest.
        self.add(np.full((-len(chromosomes) % 64, self.waiting.shape[1]), -1, np.int8))
        called, one, two = (
            np.ascontiguousarray(np.concatenate([part[plane] for part in self.packed]).T)
            for plane in range(3)
        )
        return GenotypeSample(called, one, two, chromosomes, haploid)


def spread(n_items: int, n_chosen: int) -> Integers:
    """Choose evenly among items, with the first and the last."""
    return np.linspace(0, n_items - 1, min(n_items, n_chosen)).round().astype(int)


def sample_genotypes(
    read: Callable[[int], Blocks], n_samples: int, selection: VariantSelection, size: int
) -> GenotypeSample:
    """Keep the common, well-called autosomal variants of those that `read(size)` yields."""
    sample, n_read = _pack(read(size), n_samples, selection)
    if sample.n_variants < size / 2 < n_read:
        # Most imputed variants are rare.
        oversampling = min(16, size / max(1, sample.n_variants))
        sample, _ = _pack(read(int(oversampling * size)), n_samples, selection)
    return sample


def _pack(
    blocks: Blocks, n_samples: int, selection: VariantSelection
) -> tuple[GenotypeSample, int]:
    packer, haploid, n_read = _Packer(n_samples), np.zeros(n_samples, dtype=bool), 0
    chromosomes, positions = list[str](), list[int]()
    for variants, genotypes in blocks:
        n_read += len(variants)
        chromosome = variants["chromosome"]
        calls, common = _common_calls(genotypes)
        kept = common & ~chromosome.isin(SEX_AND_MITOCHONDRIAL).to_numpy()
        packer.add(calls[kept])
        chromosomes += chromosome[kept].tolist()
        positions += variants["position"][kept].tolist()
        if genotypes.haploid is not None:
            tested_on_x = (chromosome == "X").to_numpy() & selection.selects(variants)
            haploid |= genotypes.haploid[tested_on_x].any(axis=0)
    some_haploid = haploid if 0 < haploid.sum() < n_samples else None
    sample = packer.finish(np.array(chromosomes, dtype=object), some_haploid)
    return _in_genome_order(sample, pd.Series(positions, dtype=float)), n_read


def _in_genome_order(sample: GenotypeSample, positions: pd.Series) -> GenotypeSample:
    """LD is allowed for between neighbours. A variant without a position stays beside its own."""
    chromosomes = pd.factorize(sample.chromosomes)[0]
    placed = positions.where(positions > 0).groupby(chromosomes).ffill().fillna(0)
    order = np.lexsort([placed, chromosomes])
    if (np.diff(order) > 0).all():
        return sample
    for plane in (sample.called, sample.one, sample.two):
        for people in np.array_split(plane, len(plane) // 1024 + 1):
            bits = np.unpackbits(people, axis=1)
            bits[:, : len(order)] = bits[:, order]
            people[:] = np.packbits(bits, axis=1)
    return replace(sample, chromosomes=sample.chromosomes[order])


def _common_calls(genotypes: Genotypes) -> tuple[Integers, Booleans]:
    """Return the calls, -1 where uncertain, and which variants are common and well called."""
    from daskgwas.statistics.allele_counts import certain_calls

    calls, n_called, copies = certain_calls(np.ascontiguousarray(genotypes.dosages), 0.2)
    frequency = copies / np.maximum(1, 2 * n_called)
    return calls, (n_called >= 0.8 * calls.shape[1]) & (np.abs(frequency - 0.5) <= 0.45)
