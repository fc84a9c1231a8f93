"""The result columns of each test, defined once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats, Texts
from daskgwas.methods.base import AnalyticMethod, Method
from daskgwas.methods.resampling.base import Candidates, ResamplingMethod
from daskgwas.nulls.candidates import PValues
from daskgwas.nulls.splitting.runs import FLOOR

COMMON: dict[str, Any] = {"neglog10p": np.float64, "stat": np.float64, "status": str}
RESAMPLING: dict[str, Any] = {
    "log10_se": np.float32,
    "bound": bool,
    "null": str,
    "rank_score": np.float64,
}


def column_types(method: Method) -> dict[str, Any]:
    """Return the dtype of each of a test's columns, by the name after its prefix."""
    types = dict(COMMON)
    if isinstance(method, AnalyticMethod):
        types |= {f"{extra}_neglog10p": np.float64 for extra in method.extra_p_values}
    if isinstance(method, ResamplingMethod):
        types |= RESAMPLING
        types |= {"gamma": str} if method.adaptive else {}
        types |= {"threshold": np.float64} if method.thresholds else {}
    return types


def prefixed(method: Method, columns: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{method.prefix}_{name}": values for name, values in columns.items()}


def blank(dtype: Any, *shape: int) -> Any:
    """Return a column in which nothing was tested."""
    if dtype is str:
        return np.full(shape, "", dtype=object)
    return np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype=dtype)


def rank_scores(p_values: PValues, excess: Floats) -> Floats:
    """Order as p does, and order bounds by how far their statistics pass the null's quantiles."""
    furthest = excess.max(axis=1).astype(np.float64)
    # No p-value lies beyond the floor, so there is room to spread the bounds out.
    extra = np.where(p_values.neglog10p >= FLOOR, furthest, 0.1 * furthest / (1 + furthest))
    return p_values.neglog10p + np.where(p_values.bound, extra, 0)


def resampling_columns(
    candidates: Candidates, tested: Booleans, p_values: PValues, excess: Floats, nulls: Texts | str
) -> dict[str, Any]:
    """Spread the tested variants' p-values over the rows of a chunk."""
    method = candidates.method
    types = column_types(method) | {"candidates_neglog10p": np.float32}
    values = {
        "neglog10p": p_values.neglog10p,
        "log10_se": p_values.log10_se,
        "bound": p_values.bound,
        "null": nulls,
        "rank_score": rank_scores(p_values, excess),
    }
    if method.adaptive:
        values["stat"] = p_values.candidates.max(axis=1)
        values["gamma"] = np.array(candidates.gammas, dtype=object)[p_values.winner]
        values["candidates_neglog10p"] = p_values.candidates
    if method.thresholds:
        values["threshold"] = np.array(candidates.thresholds)[p_values.winner]
    columns = {}
    for name, given in values.items():
        columns[name] = blank(types[name], len(tested), *np.shape(given)[1:])
        columns[name][tested] = given
    return prefixed(method, columns)
