"""Tail curves that neighbouring strata share.

A statistic's log p is nearly linear in the residual's kurtosis, as the fourth cumulant of a score
is. So only some strata, the anchors, need curves, and those between them interpolate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.candidates import PValues, promised_error
from daskgwas.nulls.splitting.runs import FLOOR

# Anchors are at most this many strata apart.
_WIDEST_GAP = 3
# This share of the anchors' disagreement counts as error. It is the bias of a straight line, were
# log p linear in the logarithm of the kurtosis instead.
_CURVATURE = 0.05
_MOST_ERRORS = 3.5


class Between(NamedTuple):
    """A stratum's two anchors, and how far it lies from the first to the second."""

    low: int
    high: int
    share: float


def anchor_pairs(strata: Sequence[int]) -> dict[int, tuple[int, int]]:
    """Choose anchors among ascending strata, and return the two around each of the others."""
    pairs, left = dict[int, tuple[int, int]](), list(strata)
    while len(left) > 2:
        *inside, high = [each for each in left[1:] if each <= left[0] + _WIDEST_GAP] or left[1:2]
        pairs |= dict.fromkeys(inside, (left[0], high))
        left = left[len(inside) + 1 :]
    return pairs


def mean_kurtosis(members: Floats) -> float:
    """Of (variants, samples) unit residuals."""
    return float(np.square(np.square(members, dtype=np.float64)).mean() * members.shape[1] ** 2)


def interpolated(low: PValues, high: PValues, share: float) -> PValues:
    """Mix two anchors' p-values of the same variants. A vague one becomes an upper bound."""
    depth = low.neglog10p + share * (high.neglog10p - low.neglog10p)
    error = np.hypot(
        np.hypot((1 - share) * low.log10_se, share * high.log10_se),
        _CURVATURE * (high.neglog10p - low.neglog10p),
    )
    vague = (error > promised_error(depth)) & (depth < FLOOR)
    return PValues(
        np.where(vague, np.minimum(low.neglog10p, high.neglog10p), depth),
        error,
        low.bound | high.bound | vague,
        low.candidates + share * (high.candidates - low.candidates),
        high.winner if share > 0.5 else low.winner,
    )


def resolves(found: PValues) -> bool:
    """Say whether the only bounds are those that no curve could better."""
    return not (found.bound & (found.neglog10p < FLOOR)).any()


def agrees(found: PValues, own: PValues) -> bool:
    """Compare with a stratum's own table. Discrete traits, for one, give each stratum its steps."""
    errors = np.hypot(found.log10_se, own.log10_se)
    return bool((np.abs(found.neglog10p - own.neglog10p) < _MOST_ERRORS * errors).all())
