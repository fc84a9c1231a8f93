"""KING-robust kinship (Manichaikul et al. 2010), which needs no allele frequencies.

For two people, over the variants called in both, with H the smaller count of heterozygotes:
kinship = 1/2 - (sum of squared differences of the calls) / 4H.
"""

import hashlib
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.mixed.pairs import SECOND_DEGREE, Pairs
from daskgwas.study.relatedness.genotype_sample import GenotypeSample, spread

MOST_PAIRS = 5_000_000
_FEWEST_VARIANTS = 200
_TILE = 1024
_SCREEN_VARIANTS = 2048
_SCREEN_SLACK = 0.03
_PAIRS_AT_ONCE = 2048


@dataclass(frozen=True)
class Kinship:
    """The close pairs of a study, estimated or given.

    Attributes
    ----------
    cutoff
        The kinship above which a pair counts, or None if relatives could not be looked for.
    source
        The user's files, or nothing for an estimate.
    complete
        False if there are more than `MOST_PAIRS`, of which these are some.
    matrix
        All the relationships, if they were given so and a mixed model may need them.
    doubtful
        The pairs that look like first-degree relatives, but are below the cutoff.
    """

    pairs: Pairs
    cutoff: float | None
    source: str = ""
    complete: bool = True
    matrix: Floats | None = None
    doubtful: Pairs = field(default_factory=Pairs.join)

    @property
    def fingerprint(self) -> str:
        arrays = [*vars(self.pairs).values(), *([] if self.matrix is None else [self.matrix])]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def kinship_of(
    sample: GenotypeSample, first: Integers, others: GenotypeSample, second: Integers
) -> Floats:
    """Return the kinship of each pair, NaN where either has no heterozygote."""
    planes, other_planes = (
        [plane.view(np.uint64) for plane in (people.called, people.one, people.two)]
        for people in (sample, others)
    )
    kinship = np.empty(len(first))
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        called_a, one_a, two_a = (plane[first[part]] for plane in planes)
        called_b, one_b, two_b = (plane[second[part]] for plane in other_planes)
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
    first, second = _by_halves(sample[spread(len(sample), 200)])
    differences = (first - second)[np.triu_indices(len(first), 1)]
    differences = np.abs(differences[np.isfinite(differences)])
    if not len(differences):
        return np.inf
    # The 90th centile of |Z| is 1.645. Few pairs can agree by luck, hence the floor.
    return max(float(np.quantile(differences, 0.9)) / 1.645 / 2, 0.8 * sample.n_variants**-0.5)


def uncounted_relatives(sample: GenotypeSample, pairs: Pairs) -> float:
    """Estimate each person's relatives beyond the pairs, in second-degree equivalents.

    In a colony they are many, and each too distant to stand out. Pairs that look related on one
    half of the genome then do on the other too, which neither noise nor ancestry brings about.
    """
    if sample.n_variants < _FEWEST_VARIANTS:
        return 0.0
    people = spread(len(sample), 400)
    counted = pairs.among(people)
    others = np.triu(counted.matrix(counted.kinship, len(people)).toarray() == 0)
    first, second = (half[others] for half in _by_halves(sample[people]))
    again = np.concatenate([second[first > SECOND_DEGREE], first[second > SECOND_DEGREE]])
    again = again[np.isfinite(again)]
    if len(again) < len(people) or again.mean() < SECOND_DEGREE / 4:
        return 0.0
    return float(again.sum() / SECOND_DEGREE / (2 * others.sum()) * len(sample))


def _by_halves(sample: GenotypeSample) -> list[Floats]:
    """Return everyone's kinship on each half of the genome."""
    # The runs are so long that little LD joins the halves.
    odd = np.arange(sample.n_variants) * 8 // sample.n_variants % 2 == 1
    halves = (_Tile.of(sample.dosages()[:, half]) for half in (odd, ~odd))
    return [half.kinship(half) for half in halves]


def beyond_noise(error: float, n_samples: int, n_false: float = 0.01) -> float:
    """Return the kinship that `n_false` unrelated pairs would reach, at least second degree."""
    n_pairs = max(1, n_samples * (n_samples - 1) // 2)
    return max(SECOND_DEGREE, -NormalDist().inv_cdf(min(n_false / n_pairs, 0.002)) * error)


def can_tell(error: float, n_samples: int) -> bool:
    """Say whether even identical twins would stand out from the noise."""
    return beyond_noise(error, n_samples) <= 0.45


def credible_cutoff(pairs: Pairs, error: float, n_samples: int) -> float:
    """Return the kinship above which noise does not explain the pairs that a search found.

    One pair must stand out from all unrelated ones. Of many, one in twenty may be false.
    """
    threshold = beyond_noise(error, n_samples)
    for n_false in 2.0 ** np.arange(-2, 17):
        level = beyond_noise(error, n_samples, n_false)
        share = 1 - NormalDist().cdf(level / error)
        expected = max(0.25, share * n_samples * (n_samples - 1) / 2)
        if np.count_nonzero(pairs.kinship > level) >= 20 * expected:
            threshold = min(threshold, level)
    return threshold


def close_pairs(
    sample: GenotypeSample, threshold: float, others: GenotypeSample | None = None
) -> Pairs:
    """Find the pairs above a threshold, within a few thousand people or between them and `others`.

    All are screened by matrix products, and the best are measured.
    """
    within, others = others is None, sample if others is None else others
    screen = max(1, round(sample.n_variants / _SCREEN_VARIANTS))
    step = 1 if len(sample) <= _TILE else screen
    rows, found = _Tile.of(sample.dosages(step)), []
    for left in range(0, len(others), _TILE):
        columns = _Tile.of(others[left : left + _TILE].dosages(step))
        first, second = np.nonzero(rows.kinship(columns) > threshold - _SCREEN_SLACK)
        wanted = (first < second + left) | (not within)
        first, second = first[wanted], second[wanted] + left
        pairs = Pairs(first, second, kinship_of(sample, first, others, second))
        found.append(pairs[pairs.kinship > threshold])
    return Pairs.join(found)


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
