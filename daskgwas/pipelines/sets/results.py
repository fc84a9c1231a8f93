"""The last stage: put the outcomes in the order in which the sets were given, as result rows."""

from collections import Counter
from typing import Any

import numpy as np

from daskgwas.arrays import Integers, Texts
from daskgwas.methods.base import Method
from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.methods.sets.outcomes import CODES, GENE_LEVEL, STATUSES, SetRows, record_p_value
from daskgwas.pipelines.columns import null_labels, prefixed, rank_scores, winning_choices
from daskgwas.pipelines.sets.score import load_outcomes
from daskgwas.pipelines.sets.tails import Refined
from daskgwas.pipelines.sets.workspace import SetScan
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Summary
from daskgwas.stores import layout
from daskgwas.stores.result import lay_out_rows

SET_COLUMNS = {"set_id": str, "trait": str, "n_variants": np.int32, "n": np.int32, "status": str}
# Exports end with these, less the middle `position`, which is for plots.
PLACE_COLUMNS = {"chromosome": str, "position": np.int64, "start": np.int64, "end": np.int64}

_USUAL_CHUNK = 2**16
_MOST_CHUNKS = 64


def lay_out(run: Run, rows: SetRows, n_sets: int, wanted_chunk: int | None) -> None:
    """Create the rows. A chunk holds whole sets."""
    root = layout.open_store(run.path, "result", mode="r+", unfinished=True)
    if "n_rows" in root.attrs:
        return
    width = len(rows.labels)
    n_rows = n_sets * width
    chunk = min(n_rows, wanted_chunk or max(_USUAL_CHUNK, n_rows // _MOST_CHUNKS))
    columns: dict[str, Any] = dict(SET_COLUMNS)
    for method in rows.methods:
        columns |= prefixed(method.prefix, method.columns(run.options))
    labels = {method.name: rows.candidate_labels(method) for method in rows.all_traits}
    described = lay_out_rows(
        root, "sets", n_rows, -(-chunk // width) * width, columns | PLACE_COLUMNS, labels
    )
    root.update_attributes(described | {"columns": list(columns)})


def write_chunk(scan: SetScan, refined: Refined, chunk: int) -> Summary:
    rows = scan.rows
    start, stop = scan.result.chunk_rows(chunk)
    first, last = start // len(rows.labels), stop // len(rows.labels)
    arrays = _gather(scan, refined, first, last)
    columns = _set_columns(scan, slice(first, last), arrays)
    for method in rows.methods:
        columns |= prefixed(method.prefix, _test_columns(scan, method, arrays))
    scan.result.write_rows(start, columns)
    return {
        "statuses": Counter(columns["status"].tolist()),
        "tests": summarise_tests(rows.methods, columns, start, GENE_LEVEL),
    }


def _gather(scan: SetScan, refined: Refined, first: int, last: int) -> dict[str, Any]:
    def inside(indices: Integers) -> Integers:
        return np.flatnonzero((indices >= first) & (indices < last))

    arrays, plan = scan.rows.blank(last - first), scan.schedule
    arrays["status"][plan.too_large[inside(plan.too_large)] - first] = CODES["too_many_variants"]
    for task, indices in enumerate(plan.tasks):
        if len(places := inside(indices)):
            for name, values in load_outcomes(scan, task).items():
                arrays[name][indices[places] - first] = values[places]
    for tail, found in refined:
        place = (tail.index - first, tail.row)
        if first <= tail.index < last and _improves(found, arrays, tail.method.name, place):
            record_p_value(arrays, tail.method, place, found)
            arrays[f"{tail.method.name}/tail"][place] = True
    return arrays


def _improves(found: Summary, arrays: dict[str, Any], test: str, place: tuple[int, int]) -> bool:
    """A bound from the tail replaces only a looser bound."""
    looser = arrays[f"{test}/neglog10p"][place] < found["neglog10p"][0]
    return not found["bound"][0] or (arrays[f"{test}/bound"][place] and looser)


def _set_columns(scan: SetScan, chosen: slice, arrays: dict[str, Any]) -> dict[str, Any]:
    sets, labels = scan.sets, scan.rows.labels
    n_sets, width = arrays["status"].shape
    people = np.full(width, len(scan.run.basis))
    if scan.rows.one_trait:
        people[: len(scan.run.study.trait_table)] = scan.run.study.trait_table["n_observed"]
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


def _test_columns(scan: SetScan, method: Method, arrays: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{method.name}/"
    own = {key.removeprefix(prefix): v for key, v in arrays.items() if key.startswith(prefix)}
    tested = own["status"].ravel() == CODES["ok"]
    columns = {name: own[name].ravel() for name in ("neglog10p", "stat")}
    columns["status"] = _statuses(own["status"])
    if isinstance(method, PermutedSetMethod):
        columns |= {name: own[name].ravel() for name in ("log10_se", "bound")}
        nulls = null_labels(scan.run.chosen.scheme.label(pooled=False), own["tail"].ravel())
        columns["null"] = np.where(tested, nulls, "")
        strength = own["strength"].reshape(-1, 1)
        columns["rank_score"] = rank_scores(columns["neglog10p"], columns["bound"], strength)
    if method.takes_panels:
        width = len(scan.rows.labels)
        for name, texts in winning_choices(scan.rows.choices(method), own["winner"]).items():
            columns[name] = np.where(tested, np.repeat(texts, width), "")
        candidates = np.repeat(own["candidates"], width, axis=0)
        columns["candidates_neglog10p"] = np.where(tested[:, None], candidates, np.nan)
    return columns


def _statuses(codes: Integers) -> Texts:
    return np.array(STATUSES, dtype=object)[codes.ravel()]
