"""The last stage: put the outcomes in the order in which the sets were given, as result rows."""

from collections import Counter
from typing import Any

import numpy as np

from daskgwas.arrays import Integers, Texts
from daskgwas.methods.sets.base import PermutedSetMethod, SetMethod, takes_all_traits
from daskgwas.methods.sets.outcomes import CODES, GENE_LEVEL, STATUSES, SetRows, record_p_value
from daskgwas.methods.sets.registry import set_method
from daskgwas.nulls.candidates import PValues
from daskgwas.pipelines.columns import COMMON, RESAMPLING, prefixed, rank_scores
from daskgwas.pipelines.sets import workspace
from daskgwas.pipelines.sets.score import load_outcomes, schedule
from daskgwas.pipelines.sets.tails import refined
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Summary
from daskgwas.stores import layout
from daskgwas.stores.result import lay_out_rows

SET_COLUMNS = {"set_id": str, "trait": str, "n_variants": np.int32, "n": np.int32, "status": str}
# Stored for plots, and left out of exports.
PLACE_COLUMNS = {"chromosome": str, "position": np.int64, "start": np.int64, "end": np.int64}

_USUAL_CHUNK = 2**16
_MOST_CHUNKS = 64


def lay_out(run: Run, wanted_chunk: int | None) -> None:
    """Create the rows. A chunk holds whole sets."""
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    if "n_rows" in root.attrs:
        return
    rows = workspace.set_rows(run)
    width = len(rows.labels)
    n_rows = len(workspace.variant_sets(run)) * width
    chunk = min(n_rows, wanted_chunk or max(_USUAL_CHUNK, n_rows // _MOST_CHUNKS))
    columns: dict[str, Any] = dict(SET_COLUMNS)
    for method in rows.methods:
        columns |= prefixed(method, _column_types(method))
    labels = {method.name: _candidate_labels(rows) for method in rows.all_traits}
    described = lay_out_rows(
        root, "sets", n_rows, -(-chunk // width) * width, columns | PLACE_COLUMNS, labels
    )
    root.update_attributes(described | {"columns": list(columns)})


def _column_types(method: SetMethod) -> dict[str, Any]:
    types = COMMON | (RESAMPLING if isinstance(method, PermutedSetMethod) else {})
    return types | ({"gamma": str, "trait_gamma": str} if takes_all_traits(method) else {})


def _candidate_labels(rows: SetRows) -> list[str]:
    if len(rows.trait_names) == 1:
        return [f"{first:g}" for first, _ in rows.pairs]
    return [f"{first:g}/{second:g}" for first, second in rows.pairs]


def write_chunk(run: Run, chunk: int) -> Summary:
    rows = workspace.set_rows(run)
    start, stop = run.result.chunk_rows(chunk)
    first, last = start // len(rows.labels), stop // len(rows.labels)
    arrays = _gather(run, first, last)
    columns = _set_columns(run, slice(first, last), arrays)
    for method in rows.methods:
        columns |= prefixed(method, _test_columns(run, method, arrays))
    run.result.write_rows(start, columns)
    return {
        "statuses": Counter(columns["status"].tolist()),
        "tests": summarise_tests(rows.methods, columns, start, GENE_LEVEL),
    }


def _gather(run: Run, first: int, last: int) -> dict[str, Any]:
    def inside(indices: Integers) -> Integers:
        return np.flatnonzero((indices >= first) & (indices < last))

    arrays, plan = workspace.set_rows(run).blank(last - first), schedule(run)
    arrays["status"][plan.too_large[inside(plan.too_large)] - first] = CODES["too_many_variants"]
    for task, indices in enumerate(plan.tasks):
        if len(places := inside(indices)):
            for name, values in load_outcomes(run, task).items():
                arrays[name][indices[places] - first] = values[places]
    for job, found in refined(run):
        place = (job.index - first, job.row)
        if first <= job.index < last and _improves(found, arrays, job.test, place):
            record_p_value(arrays, set_method(job.test), place, found)
            arrays[f"{job.test}/tail"][place] = True
    return arrays


def _improves(found: Summary, arrays: dict[str, Any], test: str, place: tuple[int, int]) -> bool:
    """A bound from the tail replaces only a looser bound."""
    looser = arrays[f"{test}/neglog10p"][place] < found["neglog10p"][0]
    return not found["bound"][0] or (arrays[f"{test}/bound"][place] and looser)


def _set_columns(run: Run, chosen: slice, arrays: dict[str, Any]) -> dict[str, Any]:
    sets, labels = workspace.variant_sets(run), workspace.set_rows(run).labels
    n_sets, width = arrays["status"].shape
    people = np.full(width, len(run.basis))
    if workspace.set_rows(run).one_trait:
        people[: len(run.study.trait_table)] = run.study.trait_table["n_observed"]
    by_set = {
        name: getattr(sets, name)[chosen] for name in ("set_id", "chromosome", "start", "end")
    }
    by_set["position"] = (by_set["start"] + by_set["end"]) // 2
    return {name: np.repeat(values, width) for name, values in by_set.items()} | {
        "trait": np.tile(np.array(labels, dtype=object), n_sets),
        "n_variants": arrays["n_variants"].ravel(),
        "n": np.tile(people, n_sets),
        "status": _statuses(arrays["status"]),
    }


def _test_columns(run: Run, method: SetMethod, arrays: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{method.name}/"
    own = {key.removeprefix(prefix): v for key, v in arrays.items() if key.startswith(prefix)}
    tested = own["status"].ravel() == CODES["ok"]
    columns = {name: own[name].ravel() for name in ("neglog10p", "stat")}
    columns["status"] = _statuses(own["status"])
    if isinstance(method, PermutedSetMethod):
        columns |= {name: own[name].ravel() for name in ("log10_se", "bound")}
        plain = "own" if run.options.null == "permutation" else run.options.null
        null = np.where(own["tail"].ravel(), f"{plain}-tail", plain)
        columns["null"] = np.where(tested, null, "").astype(object)
        unused = np.empty(0, dtype=np.int64)
        found = PValues(columns["neglog10p"], columns["log10_se"], columns["bound"], unused, unused)  # type: ignore[arg-type]
        columns["rank_score"] = rank_scores(found, own["strength"].reshape(-1, 1))
    if takes_all_traits(method):
        rows = workspace.set_rows(run)
        width = len(rows.labels)
        for name, powers in zip(("gamma", "trait_gamma"), np.transpose(rows.pairs), strict=True):
            texts = np.array([f"{power:g}" for power in powers], dtype=object)
            columns[name] = np.where(tested, np.repeat(texts[own["winner"]], width), "")
        candidates = np.repeat(own["candidates"], width, axis=0)
        columns["candidates_neglog10p"] = np.where(tested[:, None], candidates, np.nan)
    return columns


def _statuses(codes: Integers) -> Texts:
    return np.array(STATUSES, dtype=object)[codes.ravel()]
