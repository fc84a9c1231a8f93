"""Least squares on the covariates."""

from collections.abc import Iterator

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers

_RANK_TOLERANCE = 1e-9
_LARGEST_OFFSET = 100  # in ranges of the column


def without_offsets(columns: Floats) -> Floats:
    """Start at 0 each column that lies so far from 0 that rounding would swamp its spread.

    The intercept absorbs the shift. Other columns keep their bits, and NaN stays NaN.
    """
    low, high = np.fmin.reduce(columns, axis=0), np.fmax.reduce(columns, axis=0)
    far = np.abs(low) > _LARGEST_OFFSET * (high - low)
    return columns - np.where(far, low, 0) if far.any() else columns


def orthonormal_basis(design: Floats) -> Floats:
    """Return orthonormal columns that span a design whose first column is the intercept.

    The first stays constant. Redundant columns, as after dropping samples, are left out.

    Maps (samples, columns) to (samples, rank).

    Examples
    --------
    >>> age = np.array([60.0, 70.0, 75.0, 80.0])
    >>> orthonormal_basis(np.column_stack([np.ones(4), age, 12 * age])).shape
    (4, 2)
    """
    n_samples = len(design)
    covariates = without_offsets(design[:, 1:])
    centred = covariates - covariates.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    varies = norms > 1e-13 * np.linalg.norm(design[:, 1:], axis=0)
    vectors, sizes, _ = np.linalg.svd(centred[:, varies] / norms[varies], full_matrices=False)
    constant = np.full((n_samples, 1), n_samples**-0.5)
    return np.hstack([constant, vectors[:, sizes > _RANK_TOLERANCE]])


def residualise(columns: Floats, basis: Floats) -> Floats:
    """Project (samples, columns) off an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def by_missing_pattern(observed: Booleans) -> Iterator[tuple[Booleans, Integers]]:
    """Yield each distinct column of (samples, traits), and the traits that have it."""
    groups: dict[bytes, list[int]] = {}
    for trait, pattern in enumerate(np.packbits(observed.T, axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(trait)
    for traits in groups.values():
        yield observed[:, traits[0]], np.array(traits)


def nonzero_lengths(columns: Floats) -> Floats:
    """Return each column's length, and 1 for an empty one, so that dividing leaves it empty."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1)
