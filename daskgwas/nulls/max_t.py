"""Which traits, and which groups of traits, one variant affects: single-step max-T corrections."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.fits.least_squares import (
    RELATIVE_TOLERANCE,
    adjusted_traits,
    observed_patterns,
    restricted_basis,
)
from daskgwas.statistics.distributions import t_neglog10p

_BATCH = 250
# Statistics this close, relatively, are ties that float32 has split.
_TIES = 1e-4


@dataclass(frozen=True)
class TraitNull:
    """What permutations of one variant give. The first axis is the permutation.

    Attributes
    ----------
    strongest
        -log10 of the smallest p-value over all traits.
    sums, squares
        (permutations, groups): the sums of t and of t² over each group's traits.
    """

    strongest: Floats
    sums: Floats
    squares: Floats


def permute_variant(
    dosages: Floats,
    tiles: Iterable[Floats],
    basis: Floats,
    membership: Any,
    n_permutations: int,
    seed: np.random.SeedSequence,
    groups: Integers | None = None,
) -> TraitNull:
    """Permute a variant's residuals, and repeat every trait's least squares each time.

    Parameters
    ----------
    dosages
        (samples,), NaN where missing. Those people are left out.
    tiles
        Successive (samples, traits) slices of the traits, NaN where missing.
    membership
        A sparse (traits, groups of traits) matrix of zeros and ones.
    groups
        People are exchanged only within these.
    """
    called = ~np.isnan(dosages)
    basis = restricted_basis(basis, called)
    residual = (dosages[called] - basis @ (basis.T @ dosages[called])).astype(np.float32)
    shape = (n_permutations, membership.shape[1])
    sums, squares = np.zeros(shape), np.zeros(shape)
    largest: dict[int, Floats] = {}
    first = 0
    for tile in tiles:
        members = membership[first : first + tile.shape[1]].astype(np.float32)
        first += tile.shape[1]
        patterns = list(_patterns(tile[called], basis))
        within = None if groups is None else groups[called]
        for rows, permuted in _permutations(residual, within, n_permutations, seed):
            t = np.zeros((tile.shape[1], len(permuted)), np.float32)
            for pattern in patterns:
                t[pattern.columns] = values = pattern.t_statistics(permuted)
                best = largest.setdefault(pattern.df, np.zeros(n_permutations))
                best[rows] = np.maximum(best[rows], np.abs(values).max(axis=0))
            if shape[1]:
                sums[rows] += (members.T @ t).T
                squares[rows] += (members.T @ t**2).T
    strongest = [t_neglog10p(best, df) for df, best in largest.items()]
    return TraitNull(np.max([np.zeros(n_permutations), *strongest], axis=0), sums, squares)


def corrected_p(observed: Floats, maxima: Floats) -> Floats:
    """Return the share of permutations whose maximum reaches each statistic, the data included."""
    below = np.searchsorted(np.sort(maxima), observed - _TIES * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, (len(maxima) - below + 1) / (len(maxima) + 1))


def group_scores(sums: Floats, squares: Floats, null: TraitNull) -> tuple[Floats, Floats]:
    """Score groups of traits on one scale, whatever their sizes and correlations.

    A score is the larger of two roughly normal deviates: one for a shift of the group's traits
    in one direction, and one for their spread. Returns the observed scores and each
    permutation's scores.
    """
    terms, count = np.stack([null.sums**2, null.squares, null.squares**2]), len(null.sums)
    # The data are judged by moments that they had no part in, and so must each permutation be.
    of_the_others = (terms.sum(axis=1, keepdims=True) - terms) / (count - 1)
    observed = _score(sums, squares, terms.mean(axis=1))
    return observed, _score(null.sums, null.squares, of_the_others)


def _score(sums: Floats, squares: Floats, moments: Floats) -> Floats:
    sum_variance, mean, mean_square = moments
    with np.errstate(divide="ignore", invalid="ignore"):
        # Wilson and Hilferty: the cube root of a scaled chi-square is nearly normal.
        variance = (mean_square / mean**2 - 1) / 9
        spread = (np.cbrt(squares / mean) - 1 + variance) / np.sqrt(variance)
        return np.fmax(np.abs(sums) / np.sqrt(sum_variance), spread)


@dataclass(frozen=True)
class _Pattern:
    """Traits that are observed in the same people: adjusted, of unit length, 0 elsewhere."""

    columns: Integers
    observed: Floats
    basis: Floats
    traits: Floats
    df: int

    def t_statistics(self, permuted: Floats) -> Floats:
        """Return t as (traits, permutations)."""
        total = permuted**2 @ self.observed
        left = total - ((permuted @ self.basis) ** 2).sum(axis=1)
        lengths = np.sqrt(np.where(left > 1e3 * RELATIVE_TOLERANCE * total, left, np.inf))
        r = self.traits @ permuted.T / lengths
        return r * np.sqrt(self.df / np.maximum(1 - r**2, 1e-7))


def _patterns(traits: Floats, basis: Floats) -> Iterator[_Pattern]:
    for people, columns in observed_patterns(traits):
        own_basis = restricted_basis(basis, people)
        df = int(people.sum()) - own_basis.shape[1] - 1
        if df < 1:
            continue
        adjusted = adjusted_traits(traits[np.ix_(np.flatnonzero(people), columns)], own_basis)
        lengths = np.linalg.norm(adjusted, axis=0)
        padded_basis = np.zeros((len(people), own_basis.shape[1]), np.float32)
        padded_basis[people] = own_basis
        padded = np.zeros((len(columns), len(people)), np.float32)
        padded[:, people] = (adjusted / np.where(lengths > 0, lengths, 1.0)).T
        yield _Pattern(columns, people.astype(np.float32), padded_basis, padded, df)


def _permutations(
    residual: Floats, groups: Integers | None, count: int, seed: np.random.SeedSequence
) -> Iterator[tuple[slice, Floats]]:
    """Yield batches of permuted residuals. Every call yields the same ones."""
    generator = np.random.default_rng(seed)
    labels = np.zeros(len(residual), int) if groups is None else groups
    blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    for start in range(0, count, _BATCH):
        permuted = np.tile(residual, (min(_BATCH, count - start), 1))
        for block in blocks:
            permuted[:, block] = generator.permuted(permuted[:, block], axis=1)
        yield slice(start, start + len(permuted)), permuted
