"""What stands beside a variant's effects in tables and figures."""

from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.io.exports.tsv import p_values
from daskgwas.models.design import orthonormal_basis
from daskgwas.nulls.max_t import corrected_p
from daskgwas.stores.study import StoredStudy

LEVEL = 0.05
NOT_ESTIMABLE = "no_variation"


def effect_columns(n: Integers, beta: Floats, error: Floats, neglog10p: Floats) -> dict[str, Any]:
    """Name the columns that `explain` and exports share."""
    return {
        "n": n,
        "status": np.where(np.isnan(beta), NOT_ESTIMABLE, "ok"),
        "beta": beta,
        "standard_error": error,
        "p": p_values(neglog10p),
        "neglog10p": neglog10p,
    }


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
