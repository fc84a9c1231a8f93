"""Tail curves that are put together from parts of others."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from daskgwas.arrays import Booleans, Floats
from daskgwas.nulls.splitting.tail_curve import TailCurve, refer, step_of


def spliced(near: TailCurve, far: TailCurve, reach: Floats, depth: float) -> TailCurve:
    """Follow `near` up to each candidate's `reach`, whose -log10 p is `depth`, and then `far`."""
    near, far = equally_long(near, far)
    within = _up_to(near.quantiles, reach)
    return replace(
        with_far_minima(near, far, depth),
        quantiles=_joined(within, near.quantiles, far.quantiles),
        errors=np.where(within, near.errors, far.errors),
    )


def with_far_minima(near: TailCurve, far: TailCurve, depth: float) -> TailCurve:
    """Take the nulls of the smallest p-values from `far`, beyond a candidate's `depth`."""
    near, far = equally_long(near, far)
    families, union = near.family_quantiles, near.union
    referred = max(refer(np.array(depth), null) for null in families)
    within = np.arange(near.n_steps) <= step_of(depth)
    return replace(
        near,
        family_quantiles=_joined(_up_to(families, depth), families, far.family_quantiles),
        union=_joined(_up_to(union, referred), union, far.union),
        overlap_errors=np.where(within, near.overlap_errors, far.overlap_errors),
    )


def with_panels(base: TailCurve, other: TailCurve, panels: Collection[int]) -> TailCurve:
    """Take some panels' candidates from `other`. With every panel come its minima too."""
    taken = np.isin(base.panels, list(panels))[:, None]
    if taken.all():
        return other
    base, other = equally_long(base, other)
    return replace(
        base,
        quantiles=np.where(taken, other.quantiles, base.quantiles),
        errors=np.where(taken, other.errors, base.errors),
    )


def equally_long(first: TailCurve, second: TailCurve) -> tuple[TailCurve, TailCurve]:
    return first.lengthened(second.n_steps), second.lengthened(first.n_steps)


def _up_to(quantiles: Floats, limits: ArrayLike) -> Booleans:
    """Mark the quantiles between which values up to the limits are interpolated."""
    n_below = (quantiles <= np.asarray(limits)[..., None]).sum(axis=-1, keepdims=True)
    return np.asarray((np.arange(quantiles.shape[-1]) <= n_below) & np.isfinite(quantiles))


def _joined(within: Booleans, near: Floats, far: Floats) -> Floats:
    return np.maximum.accumulate(np.where(within, near, far), axis=-1)
