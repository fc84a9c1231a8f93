"""Compiled fits of one variant at a time on the covariates.

`covariates` is the transposed orthonormal basis, (columns, samples), whose first row is constant.
"""

import numpy as np

from daskgwas.arrays import Booleans, Floats
from daskgwas.statistics.compiled import kernel, larger

_MAX_ITERATIONS = 100
_DECREMENT_TOLERANCE = 1e-8
_ABSENT_LEVEL = 1e-9
# A Newton step that moves no log odds further than this cannot lower a logistic likelihood.
_SAFE_STEP = 1.7


@kernel
def _logistic(x: float) -> float:
    """The library's exp does not vectorise, so square a short series eight times."""
    x = x if x < 40.0 else 40.0
    x = x if x > -40.0 else -40.0
    t = x * (-1.0 / 256.0)
    e = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320)))
    e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * e))))
    for _ in range(8):
        e *= e
    return 1.0 / (1.0 + e)


@kernel
def solve(matrix: Floats, vector: Floats) -> None:
    """Solve in place from the lower triangle. A direction without information gets 0."""
    size = len(vector)
    for row in range(size):
        for column in range(row + 1):
            total = matrix[row, column]
            for inner in range(column):
                total -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = total * matrix[column, column]
            elif total > 1e-13 + 1e-12 * matrix[row, row]:
                matrix[row, row] = 1 / np.sqrt(total)
            else:
                matrix[row, row] = 0.0
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] *= matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] *= matrix[row, row]
        for column in range(row):
            vector[column] -= matrix[row, column] * vector[row]


@kernel
def _dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for index in range(len(vector)):
        total += matrix[row, index] * vector[index]
    return total


@kernel
def _add_row(matrix: Floats, row: int, factor: float, vector: Floats) -> None:
    for index in range(len(vector)):
        vector[index] += factor * matrix[row, index]


@kernel
def linear_residuals(dosages: Floats, covariates: Floats, out: Floats, kept: Floats) -> None:
    """Write least-squares residuals, 0 where missing, and the share of variance that they keep."""
    n_columns, n_samples = covariates.shape
    values = np.empty(n_samples)
    gram = np.empty((n_columns, n_columns))
    slopes = np.empty(n_columns)
    for variant in range(len(dosages)):
        total, n_called = 0.0, 0
        for sample in range(n_samples):
            dosage = dosages[variant, sample]
            total += dosage if dosage == dosage else 0.0
            n_called += dosage == dosage
        mean, before = total / max(n_called, 1), 0.0
        for sample in range(n_samples):
            dosage = dosages[variant, sample]
            values[sample] = dosage - mean if dosage == dosage else 0.0
            before += values[sample] * values[sample]
        for row in range(n_columns):
            slopes[row] = _dot(covariates, row, values)
        if n_called < n_samples:
            _called_gram(dosages[variant], covariates, gram)
            solve(gram, slopes)
        for row in range(n_columns):
            _add_row(covariates, row, -slopes[row], values)
        after = 0.0
        for sample in range(n_samples):
            dosage = dosages[variant, sample]
            value = values[sample] if dosage == dosage else 0.0
            out[variant, sample] = value
            after += value * value
        kept[variant] = after / before if before > 1e-12 else 0.0


@kernel
def _called_gram(dosages: Floats, covariates: Floats, gram: Floats) -> None:
    for row in range(len(gram)):
        for column in range(row + 1):
            gram[row, column] = row == column
    for sample in range(len(dosages)):
        if np.isnan(dosages[sample]):
            for row in range(len(gram)):
                for column in range(row + 1):
                    gram[row, column] -= covariates[row, sample] * covariates[column, sample]


@kernel
def pom_fits(
    dosages: Floats,
    heterozygote: Floats,
    covariates: Floats,
    parameters: Floats,
    residuals: Floats,
    converged: Booleans,
) -> None:
    """Fit each variant. `parameters` is (variants, 2 intercepts + slopes), and starts at zero.

    `heterozygote` has no rows where each dosage is split between its two nearest genotypes.
    """
    n_samples = dosages.shape[1]
    shares = np.empty((3, n_samples))
    work = np.empty((6, n_samples))
    size = parameters.shape[1]
    hessian, gradient, step = np.empty((size, size)), np.empty(size), np.empty(size)
    for variant in range(len(dosages)):
        if len(heterozygote):
            for sample in range(n_samples):
                shares[1, sample] = heterozygote[variant, sample]
        else:
            for sample in range(n_samples):
                shares[1, sample] = 1.0 - abs(dosages[variant, sample] - 1.0)
        n0 = n1 = n2 = 0.0
        for sample in range(n_samples):
            dosage = np.float64(dosages[variant, sample])
            called = dosage == dosage
            one = shares[1, sample] if called else 0.0
            two = (dosage - one) / 2 if called else 0.0
            zero = 1.0 - one - two if called else 0.0
            shares[0, sample], shares[1, sample], shares[2, sample] = zero, one, two
            n0 += zero
            n1 += one
            n2 += two
        has0, has1, has2 = n0 > _ABSENT_LEVEL, n1 > _ABSENT_LEVEL, n2 > _ABSENT_LEVEL
        n_levels = has0 + has1 + has2
        theta = parameters[variant]
        if n_levels < 2:
            residuals[variant] = 0.0
            converged[variant] = False
            continue
        if n_levels == 3:
            theta[0], theta[1] = np.log(n0 / (n1 + n2)), np.log((n0 + n1) / n2)
        else:
            theta[0] = np.log(n0 / (n1 + n2) if has0 else n1 / n2)
            for sample in range(n_samples):
                lower = shares[0 if has0 else 1, sample]
                upper = shares[2 if has2 else 1, sample]
                shares[0, sample], shares[1, sample], shares[2, sample] = lower, upper, 0.0
        converged[variant] = _newton(
            shares, n1 if n_levels == 3 else 0.0, covariates, theta, work, hessian, gradient, step
        )
        for sample in range(n_samples):
            residuals[variant, sample] = -work[1, sample]
        if n_levels == 2:
            theta[1] = theta[0] if has2 else np.inf
            theta[0] = theta[0] if has0 else -np.inf


@kernel
def _newton(
    shares: Floats,
    n_middle: float,
    covariates: Floats,
    theta: Floats,
    work: Floats,
    hessian: Floats,
    gradient: Floats,
    step: Floats,
) -> bool:
    """Maximise one likelihood, and leave each sample's score in `work[1]`.

    P(G = 1) = F1 (1 - F0) (1 - exp(α0 - α1)), so the likelihood is two logistic ones and a term
    in the intercepts. With `n_middle` = 0 it is the first logistic one alone.
    """
    eta, score, low, high, weighted, change = work[0], work[1], work[2], work[3], work[4], work[5]
    n_samples, size = len(eta), len(theta)
    second = 1.0 if n_middle > 0 else 0.0
    eta[:] = 0.0
    done = False
    for iteration in range(_MAX_ITERATIONS + 1):
        alpha0, alpha1 = theta[0], theta[1]
        g0 = g1 = h0 = h1 = 0.0
        for sample in range(n_samples):
            f0, f1 = _logistic(alpha0 + eta[sample]), _logistic(alpha1 + eta[sample])
            m0 = shares[0, sample] + shares[1, sample]
            m1 = second * (shares[1, sample] + shares[2, sample])
            s0, s1 = shares[0, sample] - m0 * f0, second * shares[1, sample] - m1 * f1
            w0, w1 = m0 * f0 * (1 - f0), m1 * f1 * (1 - f1)
            score[sample], low[sample], high[sample] = s0 + s1, w0, w1
            g0 += s0
            g1 += s1
            h0 += w0
            h1 += w1
        if done or iteration == _MAX_ITERATIONS:
            break
        pull = curvature = 0.0
        if n_middle > 0:
            inverse = 1 / np.expm1(min(alpha1 - alpha0, 80.0))
            pull, curvature = n_middle * inverse, n_middle * inverse * (1 + inverse)
        gradient[0], gradient[1] = g0 - pull, g1 + pull
        hessian[0, 0], hessian[1, 0], hessian[1, 1] = h0 + curvature, -curvature, h1 + curvature
        for row in range(2, size):
            g = c0 = c1 = 0.0
            for sample in range(n_samples):
                z = covariates[row - 1, sample]
                g += z * score[sample]
                c0 += z * low[sample]
                c1 += z * high[sample]
                weighted[sample] = z * (low[sample] + high[sample])
            gradient[row], hessian[row, 0], hessian[row, 1] = g, c0, c1
            for column in range(2, row + 1):
                hessian[row, column] = _dot(covariates, column - 1, weighted)
        for row in range(size):
            step[row] = gradient[row]
        solve(hessian, step)
        change[:] = 0.0
        decrement = gradient[0] * step[0] + gradient[1] * step[1]
        for row in range(2, size):
            decrement += gradient[row] * step[row]
            _add_row(covariates, row - 1, step[row], change)
        furthest = 0.0
        for sample in range(n_samples):
            furthest = larger(furthest, abs(change[sample]))
        furthest += max(abs(step[0]), abs(step[1]))
        length = 1.0 if furthest < _SAFE_STEP else np.log1p(furthest) / furthest
        if n_middle > 0 and step[0] > step[1]:
            length = min(length, 0.5 * (alpha1 - alpha0) / (step[0] - step[1]))
        for row in range(size):
            theta[row] += length * step[row]
        for sample in range(n_samples):
            eta[sample] += length * change[sample]
        done = decrement < _DECREMENT_TOLERANCE
    return done


@kernel
def normalise(vectors: Floats, covariates: Floats, moments: Floats) -> None:
    """Project each row off the covariates and scale it to unit length, in place.

    `moments` gets its norm, skewness and kurtosis.
    """
    n_samples = vectors.shape[1]
    values = np.empty(n_samples)
    for vector in range(len(vectors)):
        for sample in range(n_samples):
            values[sample] = vectors[vector, sample]
        for row in range(len(covariates)):
            _add_row(covariates, row, -_dot(covariates, row, values), values)
        second = third = fourth = 0.0
        for sample in range(n_samples):
            square = values[sample] * values[sample]
            second += square
            third += square * values[sample]
            fourth += square * square
        moments[0, vector] = np.sqrt(second)
        scale = 1 / np.sqrt(second) if second > 1e-60 else 0.0
        moments[1, vector] = np.sqrt(n_samples) * third * scale**3
        moments[2, vector] = n_samples * fourth * scale**4
        for sample in range(n_samples):
            vectors[vector, sample] = values[sample] * scale
