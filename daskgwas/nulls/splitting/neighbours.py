"""Tail curves that neighbouring strata share.

A statistic's log p changes smoothly with the shape of the residual, as the cumulants of a score
do. So only some strata, the anchors, need curves, and those between them interpolate.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.candidates import PValues, promised_error
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.nulls.tables.strata import kurtosis_strata

# Anchors are at most this many strata apart at first, and nearer where that does not serve.
GAPS = (11, 5, 3, 1)
# With fewer carriers than about this, the arrangements thin out and log p bends in the kurtosis.
_MANY_CARRIERS, _RARE_GAP = 25, 3
# At least this share of the anchors' disagreement counts as error.
_LEAST_DOUBT = 0.05
_MOST_ERRORS = 3.5


class Between(NamedTuple):
    """A stratum's two anchors, and how far it lies from the first to the second.

    `share` goes by its kurtosis, and `skewed_share` by the other measure of `shape_of`.
    """

    low: Any
    high: Any
    share: Any
    skewed_share: Any

    @classmethod
    def stacked(cls, places: Sequence["Between"]) -> "Between":
        """Return the places of several variants, with an array in each field."""
        return cls(*map(np.array, zip(*places, strict=True)))


def anchor_pairs(strata: Sequence[int], gap: int, n_samples: int) -> dict[int, tuple[int, int]]:
    """Choose anchors among ascending strata, and return the two around each of the others."""
    pairs, left = dict[int, tuple[int, int]](), list(strata)
    last_wide = int(kurtosis_strata(np.array(n_samples / _MANY_CARRIERS)))
    while len(left) > 2:
        furthest = min(left[0] + gap, max(last_wide, left[0] + _RARE_GAP))
        *inside, high = [each for each in left[1:] if each <= furthest] or left[1:2]
        pairs |= dict.fromkeys(inside, (left[0], high))
        left = left[len(inside) + 1 :]
    return pairs


def shape_of(members: Floats) -> Floats:
    """Return the kurtosis of (variants, samples) unit residuals, and another measure of shape.

    With strongly skewed traits, log p follows the other: the skewness plus the log kurtosis.
    """
    squares, n_samples = np.square(members), members.shape[1]
    kurtosis = np.vecdot(squares, squares).mean() * n_samples
    skewness = np.sqrt(np.square(np.vecdot(squares, members)).mean() * n_samples)
    return np.array([kurtosis, skewness + np.log(kurtosis)], dtype=np.float64)


def place_between(shapes: Mapping[int, Floats], stratum: int, low: int, high: int) -> Between:
    spans = np.maximum(shapes[high] - shapes[low], 1e-9)
    return Between(low, high, *((shapes[stratum] - shapes[low]) / spans).clip(0, 1).tolist())


def interpolated(low: PValues, high: PValues, place: Between) -> PValues:
    """Mix two anchors' p-values of the same variants. A vague one becomes an upper bound.

    Of the two shares it takes the one that gives the larger p, and the gap between them as error.
    """
    rise, shift = high.neglog10p - low.neglog10p, place.skewed_share - place.share
    share = np.where(rise * shift < 0, place.skewed_share, place.share)
    depth = low.neglog10p + share * rise
    error = np.hypot(
        np.hypot((1 - share) * low.log10_se, share * high.log10_se),
        np.maximum(np.abs(shift), _LEAST_DOUBT) * rise,
    )
    vague = (error > promised_error(depth)) & (depth < FLOOR)
    return PValues(
        np.where(vague, np.minimum(low.neglog10p, high.neglog10p), depth),
        error,
        low.bound | high.bound | vague,
        low.candidates + share[..., None] * (high.candidates - low.candidates),
        np.where(share > 0.5, high.winner, low.winner),
    )


def resolves(found: PValues) -> bool:
    """Say whether the only bounds are those that no curve could better."""
    return not (found.bound & (found.neglog10p < FLOOR)).any()


def agrees(found: PValues, own: PValues) -> bool:
    """Compare with a stratum's own table. Discrete traits, for one, give each stratum its steps."""
    errors = np.hypot(found.log10_se, own.log10_se)
    return bool((np.abs(found.neglog10p - own.neglog10p) < _MOST_ERRORS * errors).all())
