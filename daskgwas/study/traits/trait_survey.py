"""One pass over the traits: which can be tested, what is missing, and what is extreme."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.models.adjustment import fisher_z
from daskgwas.stores.traits import read_width
from daskgwas.study.errands import Errands
from daskgwas.study.outliers import stand_apart
from daskgwas.study.people.covariates import MIN_RESIDUAL_DEGREES
from daskgwas.study.traits.joined_traits import JoinedTraits

OUTLIER_DEVIATIONS = 5
GROSS_DEVIATIONS = 10
TRAIT_LIMITS = (0.5, 0.2, 0.1, 0.05)
# Arithmetic is on narrow tiles, which stay in the cache.
_TILE_VALUES = 2**18
_MAX_ORDINAL_LEVELS = 50


@dataclass(frozen=True)
class TraitSurvey:
    """What a pass found. Counts by person cover only the traits without a `fault`.

    Attributes
    ----------
    traits
        For each trait: `n_observed`, `low`, `high`, `n_outliers`, `n_zero_outliers`, `deviations`
        (of its most extreme value, which is that of sample `extreme`), `n_gross` (values that
        `stand_apart`), `two_valued`, `digest` (a hash of its values), and `fault`, the reason why
        it cannot be tested or "".
    complete_under
        For each of `TRAIT_LIMITS`, who has every trait that the limit would keep.
    """

    traits: pd.DataFrame
    n_missing: Integers
    n_outliers: Integers
    complete_under: Booleans


def survey_traits(
    source: JoinedTraits, basis: Floats, max_missing: float, errands: Errands
) -> TraitSurvey:
    """Survey the traits, given an orthonormal basis of the design."""
    tasks = [partial(_survey, piece, basis, max_missing) for piece in _pieces(source)]
    parts = errands.run_all("survey-traits", tasks)
    return TraitSurvey(
        pd.concat([part.traits for part in parts], ignore_index=True),
        np.sum([part.n_missing for part in parts], axis=0, dtype=int),
        np.sum([part.n_outliers for part in parts], axis=0, dtype=int),
        np.all([part.complete_under for part in parts], axis=0),
    )


def serial_digest(source: JoinedTraits) -> str:
    """Hash all the values as one stream, which takes a pass that tasks cannot share."""
    digest = hashlib.sha256()
    for piece in _pieces(source):
        for tile, _ in _tiles(piece):
            digest.update(_hashable(tile))
    return digest.hexdigest()


def _survey(source: JoinedTraits, basis: Floats, max_missing: float) -> TraitSurvey:
    n_samples, tables = len(source.people), []
    n_missing, n_outliers = np.zeros((2, n_samples), np.min_scalar_type(len(source.names)))
    complete_under = np.ones((len(TRAIT_LIMITS), n_samples), dtype=bool)
    for tile, is_correlation in _tiles(source):
        missing = np.isnan(tile)
        table, outliers = _describe(tile, missing, is_correlation, basis)
        share = missing.sum(axis=0) / n_samples
        table.loc[share > max_missing, "fault"] = f"missing in more than {max_missing:g} of people"
        usable = (table["fault"] == "").to_numpy()
        n_missing += missing[:, usable].sum(axis=1, dtype=n_missing.dtype)
        n_outliers += outliers[:, usable].sum(axis=1, dtype=n_outliers.dtype)
        for index, limit in enumerate(TRAIT_LIMITS):
            complete_under[index] &= ~missing[:, usable & (share > 0) & (share <= limit)].any(
                axis=1
            )
        table["digest"] = [hashlib.sha256(trait).hexdigest() for trait in _hashable(tile)]
        tables.append(table)
    return TraitSurvey(pd.concat(tables), n_missing, n_outliers, complete_under)


def _hashable(tile: Floats) -> Any:
    """Return (traits, samples) with one bit pattern for NaN, and one for zero."""
    rows = np.add(tile.T, 0.0, order="C")
    rows[np.isnan(rows)] = np.nan
    return rows


def level_counts(source: JoinedTraits, trait: int) -> dict[float, int]:
    values = source.read(trait, trait + 1)
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return dict(zip(levels.tolist(), counts.tolist(), strict=True))


def refuse_wrong_kinds(source: JoinedTraits, kinds: pd.Series, survey: TraitSurvey) -> None:
    """Refuse a binary trait with a third value, and an ordinal one that is continuous."""
    for trait in np.flatnonzero((kinds == "binary") & ~survey.traits["two_valued"]).tolist():
        counts = [f"{level:g} ({count:,})" for level, count in level_counts(source, trait).items()]
        raise InputError(
            f"The binary trait {source.names[trait]} has the values {examples(counts)}. Declare "
            "any that means missing with --missing-values, or use --ordinal-traits."
        )
    for trait in np.flatnonzero(kinds == "ordinal").tolist():
        if (count := len(level_counts(source, trait))) > _MAX_ORDINAL_LEVELS:
            raise InputError(
                f"The ordinal trait {source.names[trait]} has {count:,} values, and the limit is "
                f"{_MAX_ORDINAL_LEVELS}. Take it out of --ordinal-traits, and try --scale rank."
            )


def _pieces(source: JoinedTraits) -> list[JoinedTraits]:
    """Cut the traits into those that are read together."""
    width = read_width(len(source.people))
    starts = range(0, len(source.names), width)
    return [source.subset(slice(None), slice(start, start + width)) for start in starts]


def _tiles(piece: JoinedTraits) -> Iterator[tuple[Floats, Booleans]]:
    values, width = piece.read(0, len(piece.names)), max(32, _TILE_VALUES // len(piece.people))
    for first in range(0, len(piece.names), width):
        yield values[:, first : first + width].copy(), piece.is_correlation[first : first + width]


def _describe(
    tile: Floats, missing: Booleans, is_correlation: Booleans, basis: Floats
) -> tuple[pd.DataFrame, Booleans]:
    n_observed = len(tile) - missing.sum(axis=0)
    low, high = np.fmin.reduce(tile, axis=0), np.fmax.reduce(tile, axis=0)
    two_valued = (missing | (tile == low) | (tile == high)).all(axis=0)
    largest = np.maximum(np.abs(low), np.abs(high))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        scores = np.where(missing, 0, tile / largest)
        if is_correlation.any():
            z = fisher_z(tile[:, is_correlation])
            scores[:, is_correlation] = np.where(missing[:, is_correlation], 0, z)
        scores -= scores.sum(axis=0) / n_observed
        scores[missing] = 0
        scores /= np.sqrt(np.einsum("ij,ij->j", scores, scores) / n_observed)
        unexplained = 1 - ((basis.T @ scores) ** 2).sum(axis=0) / n_observed
        faults = {
            "no values": n_observed == 0,
            "constant": high - low <= 1e-12 * largest,
            "too few values for the design": n_observed < basis.shape[1] + MIN_RESIDUAL_DEGREES,
            "fully explained by the covariates": unexplained < 1e-12,
            "too large or too small to compute with": (largest > 1e100) | (largest < 1e-100),
        }
    distances = np.abs(np.nan_to_num(scores, copy=False, posinf=0, neginf=0))
    outliers = (distances > OUTLIER_DEVIATIONS) & ~two_valued
    # Sorting is slow, and only a trait that a few values dominate needs it.
    dominated = distances.sum(axis=0) < 0.7 * n_observed
    doubtful = ~two_valued & (dominated | (distances.max(axis=0) > 7))
    n_gross = np.zeros(len(low), dtype=int)
    with_gaps = np.where(missing[:, doubtful], np.nan, scores[:, doubtful])
    n_gross[doubtful] = stand_apart(with_gaps, GROSS_DEVIATIONS).sum(axis=0)
    table = {
        "n_gross": n_gross,
        "n_observed": n_observed,
        "low": low,
        "high": high,
        "two_valued": two_valued,
        "n_outliers": outliers.sum(axis=0),
        "n_zero_outliers": (outliers & (tile == 0)).sum(axis=0),
        "deviations": np.where(two_valued, 0, distances.max(axis=0)),
        "extreme": distances.argmax(axis=0),
        "fault": np.select(list(faults.values()), list(faults), "").astype(object),
    }
    return pd.DataFrame(table), outliers
