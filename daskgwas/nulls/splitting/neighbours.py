"""Tail curves that neighbouring strata share.

A statistic's log p is nearly linear in the residual's kurtosis, as the fourth cumulant of a score
is. So only some strata, the anchors, need curves, and those between them interpolate.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.candidates import PValues, promised_error
from daskgwas.nulls.splitting.runs import FLOOR

# Anchors are at most this many strata apart at first, and nearer where that does not serve.
GAPS = (9, 3, 1)
_LEAST_DOUBT = 0.05
_MOST_ERRORS = 3.5


class Between(NamedTuple):
    """A stratum's two anchors, and how far it lies from the first to the second.

    `doubt` is the error of that `share`: the part of their disagreement that counts as error.
    """

    low: Any
    high: Any
    share: Any
    doubt: Any

    @classmethod
    def stacked(cls, places: Sequence["Between"]) -> "Between":
        """Return the places of several variants, with an array in each field."""
        return cls(*map(np.array, zip(*places, strict=True)))


def anchor_pairs(strata: Sequence[int], gap: int) -> dict[int, tuple[int, int]]:
    """Choose anchors among ascending strata, and return the two around each of the others."""
    pairs, left = dict[int, tuple[int, int]](), list(strata)
    while len(left) > 2:
        *inside, high = [each for each in left[1:] if each <= left[0] + gap] or left[1:2]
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
    """Place a stratum by its kurtosis, and doubt that as far as the other measure differs."""
    spans = np.maximum(shapes[high] - shapes[low], 1e-9)
    share, other = ((shapes[stratum] - shapes[low]) / spans).clip(0, 1).tolist()
    return Between(low, high, share, max(_LEAST_DOUBT, abs(share - other)))


def interpolated(low: PValues, high: PValues, place: Between) -> PValues:
    """Mix two anchors' p-values of the same variants. A vague one becomes an upper bound."""
    share = np.asarray(place.share)
    depth = low.neglog10p + share * (high.neglog10p - low.neglog10p)
    error = np.hypot(
        np.hypot((1 - share) * low.log10_se, share * high.log10_se),
        place.doubt * (high.neglog10p - low.neglog10p),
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
