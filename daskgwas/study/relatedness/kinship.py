"""KING-robust kinship (Manichaikul et al. 2010), which needs no allele frequencies.

For two people, over the variants called in both, with H the smaller count of heterozygotes:
kinship = 1/2 - (sum of squared differences of the calls) / 4H.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.study.relatedness.genotype_sample import GenotypeSample, spread

SECOND_DEGREE = 2**-3.5
FIRST_DEGREE = 2**-2.5
IDENTICAL = 2**-1.5

MOST_PAIRS = 5_000_000
_FEWEST_VARIANTS = 200
_TILE = 1024
_SCREEN_VARIANTS = 2048
_SCREEN_SLACK = 0.03
_PAIRS_AT_ONCE = 2048


@dataclass(frozen=True)
class Pairs:
    """Related pairs, as positions among the samples. Past `MOST_PAIRS` the search stops."""

    first: Integers
    second: Integers
    kinship: Floats

    def __len__(self) -> int:
        return len(self.kinship)


def kinship_of(sample: GenotypeSample, first: Integers, second: Integers) -> Floats:
    """Return the kinship of each pair, NaN where either has no heterozygote."""
    planes = [plane.view(np.uint64) for plane in (sample.called, sample.one, sample.two)]
    kinship = np.empty(len(first))
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        called_a, one_a, two_a = (plane[first[part]] for plane in planes)
        called_b, one_b, two_b = (plane[second[part]] for plane in planes)
        both = called_a & called_b
        opposite = _count((two_a ^ two_b) & both & ~(one_a | one_b))
        squares = 4 * opposite + _count((one_a ^ one_b) & both)
        fewest = np.minimum(_count(one_a & both), _count(one_b & both))
        kinship[part] = 0.5 - squares / np.where(fewest > 0, 4 * fewest, np.nan)
    return kinship


def _count(words: Integers) -> Integers:
    return np.bitwise_count(words).sum(axis=1, dtype=np.int64)


def kinship_error(sample: GenotypeSample) -> float:
    """Estimate the standard error of a kinship, from how two halves of the genome disagree.

    With LD this is far more than the number of variants suggests.
    """
    if sample.n_variants < _FEWEST_VARIANTS:
        return np.inf
    dosages = sample[spread(len(sample), 200)].dosages()
    # The runs are so long that little LD joins the halves.
    odd = np.arange(sample.n_variants) * 8 // sample.n_variants % 2 == 1
    halves = (_Tile.of(dosages[:, half]) for half in (odd, ~odd))
    first, second = (half.kinship(half) for half in halves)
    differences = (first - second)[np.triu_indices(len(dosages), 1)]
    differences = np.abs(differences[np.isfinite(differences)])
    if not len(differences):
        return np.inf
    # The 90th centile of |Z| is 1.645. Few pairs can agree by luck, hence the floor.
    return max(float(np.quantile(differences, 0.9)) / 1.645 / 2, 0.8 * sample.n_variants**-0.5)


def beyond_noise(error: float, n_samples: int, n_false: float = 0.01) -> float:
    """Return the kinship that `n_false` unrelated pairs would reach, at least second degree."""
    n_pairs = max(1, n_samples * (n_samples - 1) // 2)
    return max(SECOND_DEGREE, -NormalDist().inv_cdf(min(n_false / n_pairs, 0.002)) * error)


def credible_pairs(sample: GenotypeSample, error: float) -> tuple[Pairs, float]:
    """Return the close pairs that noise does not explain, and the threshold that this takes.

    One pair must stand out from all unrelated ones. Of many, one in twenty may be false.
    """
    n_samples = len(sample)
    lowest = beyond_noise(error, n_samples, 100_000)
    pairs = close_pairs(sample, lowest)
    threshold = beyond_noise(error, n_samples)
    for n_false in 2.0 ** np.arange(-2, 17):
        level = beyond_noise(error, n_samples, n_false)
        share = 1 - NormalDist().cdf(level / error)
        expected = max(0.25, share * n_samples * (n_samples - 1) / 2)
        if np.count_nonzero(pairs.kinship > level) >= 20 * expected:
            threshold = min(threshold, level)
    close = (pairs.kinship > threshold) | (len(pairs) > MOST_PAIRS)
    return Pairs(pairs.first[close], pairs.second[close], pairs.kinship[close]), threshold


def close_pairs(sample: GenotypeSample, threshold: float) -> Pairs:
    """Find the pairs above a threshold: screen all by matrix products, then measure the best."""
    n_samples = len(sample)
    step = 1 if n_samples <= _TILE else max(1, round(sample.n_variants / _SCREEN_VARIANTS))
    found: list[tuple[Integers, Integers, Floats]] = []
    for top in range(0, n_samples, 4 * _TILE):
        rows = _Tile.of(sample[top : top + 4 * _TILE].dosages(step))
        for left in range(top, n_samples, _TILE):
            columns = _Tile.of(sample[left : left + _TILE].dosages(step))
            first, second = np.nonzero(rows.kinship(columns) > threshold - _SCREEN_SLACK)
            ordered = first + top < second + left
            first, second = first[ordered] + top, second[ordered] + left
            kinship = kinship_of(sample, first, second)
            close = kinship > threshold
            found.append((first[close], second[close], kinship[close]))
            if sum(len(part[0]) for part in found) > MOST_PAIRS:
                return Pairs(*map(np.concatenate, zip(*found, strict=True)))
    return Pairs(*map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True)
class _Tile:
    """Some people's calls less one, with means for missing calls: one product gives kinship."""

    calls: Floats
    squares: Floats
    heterozygotes: Floats

    @classmethod
    def of(cls, dosages: Floats) -> "_Tile":
        calls = dosages - np.float32(1)
        missing = np.isnan(calls)
        called = np.maximum(1, (~missing).sum(axis=1))
        heterozygotes = (calls == 0).sum(axis=1) * calls.shape[1] / called
        if missing.any():
            means = np.nansum(calls, axis=0) / np.maximum(1, (~missing).sum(axis=0))
            np.copyto(calls, means, where=missing, casting="same_kind")
        heterozygotes = np.where(heterozygotes > 0, heterozygotes, np.nan).astype(np.float32)
        return cls(calls, np.einsum("ij,ij->i", calls, calls), heterozygotes)

    def kinship(self, other: "_Tile") -> Floats:
        values = self.calls @ other.calls.T
        values -= self.squares[:, None] / 2
        values -= other.squares / 2
        values /= np.minimum.outer(2 * self.heterozygotes, 2 * other.heterozygotes)
        values += 0.5
        return values
