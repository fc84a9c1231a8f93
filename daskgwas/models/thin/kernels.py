"""The passes over a block of variants that lie between its products with the covariates.

`heterozygote` caps the probability of one copy, as in `Genotypes.one_copy`. NaN caps nothing.
"""

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.residual_kernels import solve
from daskgwas.statistics.compiled import inlined, kernel, larger

# The covariates' part of a log odds is cut off here, so that float32 holds the odds.
FURTHEST = np.float32(30)
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_SERIES = tuple(np.float32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1, 1))


@inlined
def _shares(dosage: np.float32, heterozygote: np.float32) -> tuple[np.float32, ...]:
    """Return the probabilities of 0, 1 and 2 copies, all zero for a missing call."""
    one = _ONE - abs(dosage - _ONE)
    one = heterozygote if heterozygote < one else one
    two = (dosage - one) * _HALF
    return (_ONE - one - two, one, two) if dosage == dosage else (_ZERO, _ZERO, _ZERO)


@inlined
def _exp_of_minus(x: float) -> np.float32:
    """The library's exp does not vectorise, so square a short series six times."""
    t = larger(-larger(x, -FURTHEST), -FURTHEST) * np.float32(1 / 64)
    e = _SERIES[0]
    for order in range(1, len(_SERIES)):
        e = e * t + _SERIES[order]
    for _ in range(6):
        e *= e
    return e


@kernel
def centre(dosages: Floats, heterozygote: Floats, out: Floats) -> tuple[Floats, Floats]:
    """Write centred dosages, 0 where missing. Return the three genotypes' counts, and Σ out²."""
    counts, squares = np.empty((len(dosages), 3)), np.empty(len(dosages))
    for variant in range(len(dosages)):
        n0 = n1 = n2 = total = _ZERO
        for sample in range(dosages.shape[1]):
            zero, one, two = _shares(dosages[variant, sample], heterozygote[variant, sample])
            n0 += zero
            n1 += one
            n2 += two
        mean = (n1 + n2 + n2) / max(n0 + n1 + n2, _ONE)
        for sample in range(dosages.shape[1]):
            dosage = dosages[variant, sample]
            value = dosage - mean if dosage == dosage else _ZERO
            out[variant, sample] = value
            total += value * value
        counts[variant, 0], counts[variant, 1], counts[variant, 2] = n0, n1, n2
        squares[variant] = total
    return counts, squares


@kernel
def solve_among_called(missing: Integers, basis: Floats, products: Floats) -> None:
    """Turn each variant's products with the basis into its slopes among the people with a call.

    `missing` holds the ascending flat indexes of the other calls in (variants, samples).
    """
    n_samples, n_columns = basis.shape
    gram, rows, first = np.empty((n_columns, n_columns)), np.empty_like(basis), 0
    for variant in range(len(products)):
        count = np.searchsorted(missing, (variant + 1) * n_samples) - first
        if not count:
            continue
        for place in range(count):
            sample = np.uintp(missing[first + place] - variant * n_samples)
            for column in range(n_columns):
                rows[place, column] = basis[sample, column]
        first += count
        np.dot(rows[:count].T, rows[:count], gram)
        for row in range(n_columns):
            for column in range(n_columns):
                gram[row, column] = (row == column) - gram[row, column]
        solve(gram, products[variant])


@kernel
def pom_pass(
    dosages: Floats,
    heterozygote: Floats,
    rows: Integers,
    start: int,
    odds: Floats,
    tile: Floats,
    residuals: Floats,
    sums: Floats,
) -> None:
    """Turn a tile of Zδ into residuals, for these rows and the samples from `start`.

    `odds` is (rows, 2): exp(-α). `sums` is (rows, 4), and gathers the scores of the two logistic
    likelihoods, Σ r², and the largest |Zδ|.
    """
    stop = start + tile.shape[1]
    for place, row in enumerate(rows):
        dosage, cap = dosages[row, start:stop], heterozygote[row, start:stop]
        values, odds0, odds1 = tile[place], odds[place, 0], odds[place, 1]
        g0 = g1 = squares = furthest = _ZERO
        for sample in range(len(values)):
            zero, one, two = _shares(dosage[sample], cap[sample])
            furthest = larger(furthest, abs(values[sample]))
            shift = _exp_of_minus(values[sample])
            above0, above1 = odds0 * shift, odds1 * shift
            s0 = (zero * above0 - one) / (_ONE + above0)
            s1 = (one * above1 - two) / (_ONE + above1)
            values[sample] = -(s0 + s1)
            g0 += s0
            g1 += s1
            squares += (s0 + s1) * (s0 + s1)
        out = residuals[row, start:stop]
        for sample in range(len(values)):
            out[sample] = values[sample]
        sums[place, 0] += g0
        sums[place, 1] += g1
        sums[place, 2] += squares
        sums[place, 3] = max(sums[place, 3], furthest)


@kernel
def scale_rows(vectors: Floats, moments: Floats) -> None:
    """Give each row unit length, in place. `moments` gets its norm, skewness and kurtosis."""
    n_samples = vectors.shape[1]
    for vector in range(len(vectors)):
        second = third = fourth = 0.0
        for sample in range(n_samples):
            value = np.float64(vectors[vector, sample])
            square = value * value
            second += square
            third += square * value
            fourth += square * square
        moments[0, vector] = np.sqrt(second)
        scale = 1 / np.sqrt(second) if second > 1e-60 else 0.0
        moments[1, vector] = np.sqrt(n_samples) * third * scale**3
        moments[2, vector] = n_samples * fourth * scale**4
        for sample in range(n_samples):
            vectors[vector, sample] *= np.float32(scale)
