"""Which variants share a table of permutations.

The null depends on a variant mainly through the skewness and kurtosis of its residuals. One table
for all would be several times too liberal for rare alleles.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers

STRATUM_WIDTH = 0.15
# The first stratum is this much narrower, so that it spans no more skewness than the next.
_FIRST_CUT = 0.6
N_MEMBERS = 64
UNTESTED = -1


def effective_carriers(unit: Floats) -> Floats:
    """Return the samples over each unit residual's kurtosis: for a rare allele, its carriers."""
    return np.asarray(1 / np.square(np.square(unit)).sum(axis=-1))


def shape_strata(skewness: Floats, kurtosis: Floats) -> Integers:
    """Return each residual's stratum. Its allele's sign takes no part.

    Kurtosis alone would join allele frequencies of 0.15 and 0.5, whose tails differ widely on a
    skewed trait. So a residual counts as the two-level one of its skewness, whose kurtosis is
    1 + skewness², unless its own is more than 1 above that.

    >>> shape_strata(np.array([0.0, 0.2, 1.0, 0.0]), np.array([2.0, 1.5, 2.0, 6.0]))
    array([ 0,  0,  5, 11], dtype=int16)
    """
    return kurtosis_strata(np.maximum(1 + np.square(skewness), kurtosis - 1))


def kurtosis_strata(kurtosis: Floats) -> Integers:
    return np.floor(np.log(np.maximum(kurtosis, 1)) / STRATUM_WIDTH + _FIRST_CUT).astype(np.int16)


@dataclass(frozen=True)
class Census:
    """What a stratum's table needs to know of its variants. Censuses of blocks merge exactly.

    Attributes
    ----------
    largest
        The largest statistic of each candidate, which gives the smallest p-value.
    rows, keys
        The variants with the smallest keys, whose residuals the table permutes.
    """

    n_variants: int
    largest: Floats
    rows: Integers
    keys: Integers


def take_census(
    strata: Integers, statistics: Floats, rows: Integers, keys: Integers
) -> dict[int, Census]:
    """Describe each stratum of a block. `keys` are hashes of each variant and the seed."""
    censuses = {}
    for stratum in np.unique(strata[strata != UNTESTED]).tolist():
        inside = np.flatnonzero(strata == stratum)
        whole = Census(len(inside), statistics[inside].max(axis=0), rows[inside], keys[inside])
        censuses[stratum] = merge([whole])
    return censuses


def merge(censuses: Iterable[Census]) -> Census:
    censuses = list(censuses)
    rows = np.concatenate([census.rows for census in censuses])
    keys = np.concatenate([census.keys for census in censuses])
    # The sort is stable and rows come in order, so equal keys keep the earlier variant.
    chosen = np.argsort(keys, kind="stable")[:N_MEMBERS]
    return Census(
        sum(census.n_variants for census in censuses),
        np.stack([census.largest for census in censuses]).max(axis=0),
        rows[chosen],
        keys[chosen],
    )


def pack_censuses(censuses: dict[int, Census]) -> dict[str, Any]:
    """Return the censuses of some strata as a few arrays."""
    each = censuses.values()
    return {
        "strata": list(censuses),
        "n_variants": [one.n_variants for one in each],
        "largest": [one.largest for one in each],
        "n_members": np.array([len(one.rows) for one in each], dtype=int),
        "rows": np.concatenate([one.rows for one in each] or [np.empty(0, int)]),
        "keys": np.concatenate([one.keys for one in each] or [np.empty(0, int)]),
    }


def unpack_censuses(arrays: dict[str, Any]) -> dict[int, Census]:
    rows, keys = (np.split(arrays[name], arrays["n_members"].cumsum()) for name in ("rows", "keys"))
    fields = zip(arrays["n_variants"].tolist(), arrays["largest"], rows, keys, strict=False)
    return {int(n): Census(*own) for n, own in zip(arrays["strata"], fields, strict=True)}
