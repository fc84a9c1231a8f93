"""Tail curves that neighbouring strata share.

A statistic's log p changes smoothly with the shape of the residual, as the cumulants of a score
do. So only some strata, the anchors, need curves, and those between them interpolate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.nulls.candidates import PValues, promised_error
from daskgwas.nulls.splitting.curve_joins import equally_long, with_far_minima
from daskgwas.nulls.splitting.runs import FLOOR
from daskgwas.nulls.splitting.tail_curve import STEP, TailCurve, depths_at, last_known
from daskgwas.nulls.splitting.tail_rounds import OVERLAP_SHARE
from daskgwas.nulls.tables.strata import kurtosis_strata

# Anchors are at most this many strata apart at first, and nearer where that does not serve.
GAPS = (11, 5, 3, 1)
# With fewer carriers than about this, the arrangements thin out and log p bends in the kurtosis.
_FEW_CARRIERS, _RARE_GAP = 25, 3
# At least this share of the anchors' disagreement counts as error.
_LEAST_DOUBT = 0.05
_MOST_ERRORS = 3.5
# The error where only one anchor's curve goes on, which makes any p-value a bound.
_UNKNOWN = 1.0
# The nulls of the smallest p-values rest on few draws for this last part of their -log10 p.
_THIN_END = 1.0


class Between(NamedTuple):
    """A stratum's two anchors, and how far it lies from the first to the second.

    `share` goes by its kurtosis, and `skewed_share` by the other measure of `shape_of`.
    """

    low: int
    high: int
    share: float
    skewed_share: float


def anchor_pairs(strata: Sequence[int], gap: int, n_samples: int) -> dict[int, tuple[int, int]]:
    """Choose anchors among ascending strata, and return the two around each of the others."""
    pairs, left = dict[int, tuple[int, int]](), list(strata)
    last_wide = int(kurtosis_strata(np.array(n_samples / _FEW_CARRIERS)))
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


def interpolated(low: TailCurve, high: TailCurve, place: Between) -> TailCurve:
    """Return the curve of a stratum between two anchors."""
    low, high = equally_long(low, high)
    rows = zip(low.quantiles, low.errors, high.quantiles, high.errors, strict=True)
    quantiles, errors = np.stack([_between(*row, place) for row in rows], axis=1, dtype=np.float32)
    # The minima hardly differ. Where the shorter curve's give out, the longer one's go on.
    share = min(max(place.share, 1e-6), 1 - 1e-6)
    mixed = replace(
        low,
        quantiles=quantiles,
        errors=errors,
        family_quantiles=(1 - share) * low.family_quantiles + share * high.family_quantiles,
        union=(1 - share) * low.union + share * high.union,
        overlap_errors=np.hypot((1 - share) * low.overlap_errors, share * high.overlap_errors),
    )
    shorter, longer = sorted((low, high), key=lambda curve: float(last_known(curve.union)))
    return with_far_minima(mixed, longer, max(0.0, float(last_known(shorter.union)) - _THIN_END))


def _between(
    low: Floats, low_errors: Floats, high: Floats, high_errors: Floats, place: Between
) -> Floats:
    """Return one candidate's quantiles and errors, from the mix of a statistic's two depths.

    Of the two shares it takes the one that gives the larger p, and the gap between them as error.
    """
    values, counts = np.unique(np.concatenate([low, high], dtype=np.float64), return_counts=True)
    # The depth jumps at a tie, which is therefore also approached from below.
    tied = values[(counts > 1) & np.isfinite(values)]
    values = np.sort(np.append(values[np.isfinite(values)], np.nextafter(tied, -np.inf)))
    first, second = depths_at(values, low), depths_at(values, high)
    rise, shift = second - first, place.skewed_share - place.share
    share = np.where(rise * shift < 0, place.skewed_share, place.share)
    depths, steps = first + share * rise, STEP * np.arange(len(low))
    variances = (
        np.square((1 - share) * np.interp(first, steps, low_errors))
        + np.square(share * np.interp(second, steps, high_errors))
        + np.square(max(abs(shift), _LEAST_DOUBT) * rise)
    )
    alone = values > min(last_known(low), last_known(high))
    errors = np.where(alone & (np.minimum(first, second) < FLOOR), _UNKNOWN, np.sqrt(variances))
    quantiles = np.interp(steps, depths, values, right=np.inf)
    return np.array([quantiles, np.interp(steps, depths, errors)])


def lacking_panels(curve: TailCurve, needed: Floats, known: Floats, own: PValues) -> set[int]:
    """Return the panels for which an interpolated curve does not serve its stratum.

    It must give the `needed` statistics the promised precision, and agree with the stratum's `own`
    table for the `known` ones. Discrete traits, for one, give each stratum its steps.
    """
    given = curve.p_values(needed)
    bounds = curve.estimates(needed[given.bound & (given.neglog10p < FLOOR)])
    loose = curve.overlap_part(bounds) > OVERLAP_SHARE * promised_error(bounds.neglog10p)
    if (bounds.bound | loose).any():
        return set(curve.panels.tolist())
    found = curve.estimates(known)
    errors = np.hypot(found.log10_se, own.log10_se)
    differs = np.abs(found.neglog10p - own.neglog10p) >= _MOST_ERRORS * errors
    return set(curve.panels[[*bounds.winner, *found.winner[differs]]].tolist())
