"""The sums behind variant QC, and the exact test of Hardy-Weinberg equilibrium."""

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.compiled import kernel

# PLINK 2's default: a dosage further than this from a whole number is no call.
_CALL_DISTANCE = 0.1


@kernel
def dosage_sums(dosages: Floats) -> Floats:
    """Return each variant's number of calls, and its sums of d, d² and max(0, 1 - |d - 1|)."""
    sums = np.empty((4, dosages.shape[0]))
    for variant in range(dosages.shape[0]):
        n, total, squares, ones = 0.0, 0.0, 0.0, 0.0
        for sample in range(dosages.shape[1]):
            value = dosages[variant, sample]
            called = value == value
            dosage = np.float64(value) if called else 0.0
            n += 1.0 if called else 0.0
            total += dosage
            squares += dosage * dosage
            ones += 1.0 - abs(dosage - 1.0)
        sums[0, variant], sums[1, variant] = n, total
        sums[2, variant], sums[3, variant] = squares, ones
    return sums


@kernel
def certain_calls(dosages: Floats, distance: float) -> tuple[Integers, Integers, Integers]:
    """Return calls, -1 where none is within `distance`, with each variant's count and sum."""
    calls = np.empty(dosages.shape, np.int8)
    counts, totals = np.empty(len(dosages), np.int64), np.empty(len(dosages), np.int64)
    for variant in range(dosages.shape[0]):
        count = total = 0
        for sample in range(dosages.shape[1]):
            dosage = dosages[variant, sample]
            nearest = np.int8(dosage > 0.5) + np.int8(dosage > 1.5)
            certain = abs(dosage - np.float32(nearest)) <= distance
            calls[variant, sample] = nearest if certain else -1
            count += certain
            total += int(nearest) if certain else 0
        counts[variant], totals[variant] = count, total
    return calls, counts, totals


def genotype_counts(dosages: Floats, haploid: Booleans | None) -> Integers:
    """Count the confident diploid calls of 0, 1 and 2 copies, as (variants, 3)."""
    if haploid is not None:
        dosages = np.where(haploid, np.nan, dosages)
    near = (np.abs(dosages - copies) <= _CALL_DISTANCE for copies in range(3))
    return np.column_stack([np.count_nonzero(calls, axis=1) for calls in near])


@kernel
def hardy_weinberg_p(counts: Integers) -> Floats:
    """Return the exact two-sided p-value (Wigginton et al. 2005) of each row of three counts."""
    p = np.ones(len(counts))
    for variant in range(len(counts)):
        observed = counts[variant, 1]
        n = counts[variant, 0] + observed + counts[variant, 2]
        rare = 2 * min(counts[variant, 0], counts[variant, 2]) + observed
        if rare == 0:
            continue
        # Chances of rare % 2, rare % 2 + 2, ... heterozygotes, outwards from the likeliest.
        chance = np.zeros(rare // 2 + 1)
        middle = min(rare * (2 * n - rare) // (4 * n), rare // 2)
        chance[middle] = 1.0
        for place in range(middle, rare // 2):
            mixed = rare % 2 + 2.0 * place
            pairs = (rare - mixed) * (2 * n - rare - mixed)
            chance[place + 1] = chance[place] * pairs / ((mixed + 2) * (mixed + 1))
        for place in range(middle, 0, -1):
            mixed = rare % 2 + 2.0 * place
            pairs = (rare - mixed + 2) * (2 * n - rare - mixed + 2)
            chance[place - 1] = chance[place] * mixed * (mixed - 1) / pairs
        as_unlikely = chance <= chance[observed // 2] * (1 + 1e-9)
        p[variant] = min(1.0, chance[as_unlikely].sum() / chance.sum())
    return p
