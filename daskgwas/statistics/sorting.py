"""Sorting that also says where each value came from."""

import numpy as np

from daskgwas.arrays import Floats, Integers


def sorted_with_order(values: Floats) -> tuple[Floats, Integers]:
    """Return values that are not negative in ascending order as float32, and their places.

    Such floats sort as their bits do. So each is packed with its place into one integer, which
    sorts several times faster than `argsort`.

    >>> sorted_with_order(np.array([2.5, 0.0, 1.0]))
    (array([0. , 1. , 2.5], dtype=float32), array([1, 2, 0]))
    """
    packed = values.astype(np.float32).view(np.int32).astype(np.int64) << 32
    packed |= np.arange(len(values))
    packed.sort()
    return (packed >> 32).astype(np.int32).view(np.float32), packed & 0xFFFFFFFF
