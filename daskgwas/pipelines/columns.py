"""Fill the result columns that each test declares."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats, Texts
from daskgwas.methods.resampling.base import ResampledTest
from daskgwas.nulls.candidates import PValues
from daskgwas.nulls.splitting.runs import FLOOR


def prefixed(prefix: str, columns: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}_{name}": values for name, values in columns.items()}


def blank(dtype: Any, *shape: int) -> Any:
    """Return a column in which nothing was tested."""
    if dtype is str or np.dtype(dtype).kind in "OU":
        return np.full(shape, "", dtype=object)
    return np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype=dtype)


def null_labels(label: str, split: Booleans) -> Texts:
    return np.array([label, f"{label}-tail"], dtype=object)[split.astype(np.intp)]


def rank_scores(neglog10p: Floats, bound: Booleans, excess: Floats) -> Floats:
    """Order as p does, and order bounds by how far their statistics pass the null's quantiles."""
    scores, furthest = neglog10p.copy(), excess[bound].max(axis=1).astype(np.float64)
    # No p-value lies beyond the floor, so there is room to spread the bounds out.
    scores[bound] += np.where(scores[bound] >= FLOOR, furthest, 0.1 * furthest / (1 + furthest))
    return scores


def winning_choices(choices: Sequence[Mapping[str, Any]], winner: Any) -> dict[str, Any]:
    """Return the columns that name each row's winning candidate."""
    found = {}
    for name, example in {k: v for each in choices for k, v in each.items()}.items():
        absent, dtype = ("", object) if isinstance(example, str) else (np.nan, np.float64)
        found[name] = np.array([each.get(name, absent) for each in choices], dtype)[winner]
    return found


def resampling_columns(
    test: ResampledTest, tested: Booleans, p_values: PValues, excess: Floats, nulls: Texts
) -> dict[str, Any]:
    """Return a chunk's columns, blank where not `tested`. They may share the arguments' memory."""
    values = {
        "neglog10p": p_values.neglog10p,
        "log10_se": p_values.log10_se,
        "bound": p_values.bound,
        "null": nulls,
        "rank_score": rank_scores(p_values.neglog10p, p_values.bound, excess),
    } | winning_choices([each.choices for each in test.candidates], p_values.winner)
    if test.method.adaptive:
        values["stat"] = reduce(np.maximum, p_values.candidates.T)
        values["candidates_neglog10p"] = p_values.candidates.astype(np.float32)
    untested = np.flatnonzero(~tested)
    for column in values.values():
        column[untested] = blank(column.dtype)
    return prefixed(test.prefix, values)
