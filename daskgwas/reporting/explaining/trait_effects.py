"""Least-squares effects of variants on the traits of a stored study."""

from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats
from daskgwas.io.exports.tsv import p_values
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.least_squares import Effects, least_squares
from daskgwas.nulls.max_t import corrected_p
from daskgwas.stores.study import StoredStudy

LEVEL = 0.05
NOT_ESTIMABLE = "no_variation"


def effects_on_all_traits(study: StoredStudy, dosages: Floats) -> Effects:
    """Fit (variants, samples) dosages against every trait, a tile of traits at a time."""
    basis = orthonormal_basis(study.design)
    parts = [vars(least_squares(dosages, study.traits(*tile), basis)) for tile in study.tiles]
    return Effects(**{name: np.hstack([part[name] for part in parts]) for name in parts[0]})


def effect_columns(effects: Effects, index: tuple[int | slice, int | slice]) -> pd.DataFrame:
    """Tabulate one variant's effects, or one trait's."""
    own = Effects(**{name: values[index] for name, values in vars(effects).items()})
    neglog10p = own.neglog10p
    return pd.DataFrame(
        {
            "n": own.n,
            "status": np.where(np.isnan(own.beta), NOT_ESTIMABLE, "ok"),
            "beta": own.beta,
            "standard_error": own.standard_error,
            "p": p_values(neglog10p),
            "neglog10p": neglog10p,
        }
    )


def corrected_columns(observed: Floats, maxima: Floats) -> dict[str, Any]:
    """Correct statistics by their maxima under permutation. A p that none reached is a bound."""
    p = corrected_p(observed, maxima)
    return {"p_corrected": p, "corrected_bound": p * len(maxima) < 1, "significant": p <= LEVEL}


def trait_deviations(study: StoredStudy) -> Floats:
    """Return each trait's standard deviation, before any adjustment."""
    return np.concatenate([pd.DataFrame(study.traits(*tile)).std() for tile in study.tiles])


def without_covariates(study: StoredStudy, trait: int, dosages: Floats) -> Floats:
    """Return a trait in its own units, less what the joint fit puts down to the covariates."""
    values = study.traits(trait, trait + 1)[:, 0]
    used = ~np.isnan(values) & ~np.isnan(dosages)
    covariates = orthonormal_basis(study.design[used])
    slopes = np.linalg.lstsq(np.column_stack([covariates, dosages[used]]), values[used])[0]
    adjusted = np.full(len(values), np.nan)
    adjusted[used] = values[used] - covariates[:, 1:] @ slopes[1:-1]
    return adjusted
