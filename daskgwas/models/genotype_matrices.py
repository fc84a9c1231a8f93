"""Standardised genotypes, for relationship matrices and principal components."""

import numpy as np

from daskgwas.arrays import Floats, Integers

_WINDOW, _HIGHEST_R2 = 128, 0.2


def allele_frequencies(dosages: Floats) -> Floats:
    """Of (samples, variants) dosages, NaN where missing."""
    return np.nansum(dosages, axis=0) / np.maximum(1, 2 * (~np.isnan(dosages)).sum(axis=0))


def standardised(dosages: Floats, frequencies: Floats | None = None) -> Floats:
    """Centre (samples, variants) and divide by their binomial deviation. A missing call is 0."""
    frequencies = allele_frequencies(dosages) if frequencies is None else frequencies
    scales = np.sqrt(np.maximum(2 * frequencies * (1 - frequencies), 0.02))
    values = np.subtract(dosages, 2 * frequencies, dtype=np.float32)
    values /= scales.astype(np.float32)
    return np.nan_to_num(values, copy=False)


def prune(dosages: Floats) -> Integers:
    """Keep each of (samples, variants) unless it has r² above 0.2 with a recent kept one."""
    unit = standardised(dosages).T.copy()
    lengths = np.linalg.norm(unit, axis=1, keepdims=True)
    unit /= np.where(lengths > 0, lengths, 1)
    kept = lengths[:, 0] > 0
    for start in range(0, len(unit), _WINDOW):
        first, stop = max(0, start - _WINDOW), start + _WINDOW
        linked = np.square(unit[start:stop] @ unit[first:stop].T) > _HIGHEST_R2
        for variant, links in enumerate(linked, start):
            kept[variant] &= not (links[: variant - first] & kept[first:variant]).any()
    return np.flatnonzero(kept)
