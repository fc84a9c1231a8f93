"""One pass over the traits: which can be tested, what is missing, and what is extreme."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.models.adjustment import fisher_z
from daskgwas.stores.traits import read_width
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
        `stand_apart`), `two_valued`, and `fault`, the reason why it cannot be tested or "".
    complete_under
        For each of `TRAIT_LIMITS`, who has every trait that the limit would keep.
    digest
        A hash of the values of the traits without a fault, whatever the size of the tiles.
    """

    traits: pd.DataFrame
    n_missing: Integers
    n_outliers: Integers
    complete_under: Booleans
    digest: str


def survey_traits(source: JoinedTraits, basis: Floats, max_missing: float) -> TraitSurvey:
    """Survey the traits, given an orthonormal basis of the design."""
    n_samples = len(source.people)
    n_missing, n_outliers = np.zeros(n_samples, dtype=int), np.zeros(n_samples, dtype=int)
    complete_under = np.ones((len(TRAIT_LIMITS), n_samples), dtype=bool)
    digest, tables = hashlib.sha256(), []
    for tile, is_correlation in _tiles(source):
        missing = np.isnan(tile)
        table, outliers = _describe(tile, missing, is_correlation, basis)
        share = missing.sum(axis=0) / n_samples
        table.loc[share > max_missing, "fault"] = f"missing in more than {max_missing:g} of people"
        usable = (table["fault"] == "").to_numpy()
        n_missing += missing[:, usable].sum(axis=1)
        n_outliers += outliers[:, usable].sum(axis=1)
        for index, limit in enumerate(TRAIT_LIMITS):
            complete_under[index] &= ~missing[:, usable & (share > 0) & (share <= limit)].any(
                axis=1
            )
        tile[missing] = np.nan  # NaN has many bit patterns, and zero has two.
        digest.update(np.ascontiguousarray(tile.T[usable] + 0.0).tobytes())
        tables.append(table)
    traits = pd.concat(tables, ignore_index=True)
    return TraitSurvey(traits, n_missing, n_outliers, complete_under, digest.hexdigest())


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


def _tiles(source: JoinedTraits) -> Iterator[tuple[Floats, Booleans]]:
    n_samples = len(source.people)
    wide = read_width(n_samples)
    narrow = max(32, _TILE_VALUES // n_samples)
    for start in range(0, len(source.names), wide):
        values = source.read(start, start + wide)
        is_correlation = source.is_correlation[start : start + wide]
        for first in range(0, len(is_correlation), narrow):
            yield values[:, first : first + narrow].copy(), is_correlation[first : first + narrow]
        del values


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
