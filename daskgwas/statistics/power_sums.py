"""Sums of powered scores (Pan et al. 2014), for a block of variants or of draws."""

from collections.abc import Sequence

import numpy as np

from daskgwas.arrays import Floats, Integers

DEFAULT_POWERS = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, np.inf)

# Scores are made this many at a time, so that the sums read them from the cache.
_ROWS = 512
_COLUMNS = 448


def power_codes(powers: Sequence[float]) -> Integers:
    """Return the powers as the kernels take them, with 0 for infinity."""
    return np.array([0 if power == np.inf else power for power in powers], dtype=np.int64)


def power_exponents(powers: Sequence[float]) -> Floats:
    """Return the exponent that takes each norm to its sum: 1 for the largest absolute score."""
    return np.where(np.isinf(powers), 1.0, powers)


def power_sums(vectors: Floats, tiles: Sequence[Floats], powers: Sequence[float]) -> Floats:
    """Sum the powered scores `vectors @ traits` over the traits.

    Parameters
    ----------
    vectors
        (vectors, samples).
    tiles
        The (samples, traits) matrix, cut along the traits. Its dtype is that of the product.
    powers
        Whole numbers, or infinity for the largest absolute score.

    Returns
    -------
    (vectors, powers), in float64. Odd powers keep their sign.

    Examples
    --------
    >>> power_sums(np.array([[1.0, -2.0]]), [np.eye(2)], [1, 2, 3, np.inf])
    array([[-1.,  5., -7.,  2.]])
    """
    from daskgwas.statistics import power_kernels

    highest = int(max([8, *(power for power in powers if power < np.inf)]))
    accumulate = power_kernels.add_eight_powers if highest == 8 else power_kernels.add_any_powers
    # Column 0 holds the largest absolute score, and column γ the sum of the γ-th powers.
    sums = np.zeros((len(vectors), highest + 1))
    for tile in tiles:
        vectors = np.ascontiguousarray(vectors, dtype=tile.dtype)
        buffer = np.empty(_ROWS * _COLUMNS, dtype=tile.dtype)
        for first in range(0, len(vectors), _ROWS):
            rows = vectors[first : first + _ROWS]
            for start in range(0, tile.shape[1], _COLUMNS):
                columns = tile[:, start : start + _COLUMNS]
                scores = buffer[: len(rows) * columns.shape[1]].reshape(len(rows), -1)
                np.matmul(rows, columns, out=scores)
                accumulate(scores, sums[first : first + _ROWS])
    return sums[:, power_codes(powers)]


def sums_to_norms(sums: Floats, exponents: Floats) -> Floats:
    """Return |SPU(γ)|^(1/γ) in float32 from (vectors, powers) absolute sums. `**` is slower."""
    # Higher powers were summed in float64, and may not fit in less.
    dtype = np.float32 if exponents.max() <= 8 else np.float64
    with np.errstate(divide="ignore"):
        logs = np.log(sums.astype(dtype)) * (1 / exponents).astype(dtype)
    return np.exp(logs.astype(np.float32, copy=False))
