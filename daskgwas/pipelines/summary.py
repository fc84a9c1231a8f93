"""A scan's headline figures, built from small summaries of its chunks."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from daskgwas.methods.base import Method
from daskgwas.runtime.stage import Summary

GENOME_WIDE = 5e-8
_N_TOP = 10
# Bins of sqrt(-log10 p) this wide give λ to about 0.2%.
_BIN = 0.001


def summarise_tests(
    methods: Sequence[Method], columns: Mapping[str, Any], start: int, level: float = GENOME_WIDE
) -> dict[str, Summary]:
    """Summarise a chunk's final columns for each test."""
    summaries = {}
    for method in methods:
        neglog10p = columns[f"{method.prefix}_neglog10p"]
        tested = np.flatnonzero(~np.isnan(neglog10p))
        ranks = columns.get(f"{method.prefix}_rank_score", neglog10p)[tested]
        top = np.argsort(-ranks, kind="stable")[:_N_TOP]
        bins, counts = np.unique(
            (np.sqrt(neglog10p[tested].clip(0, 1e4)) / _BIN).astype(int), return_counts=True
        )
        summaries[method.name] = {
            "bins": bins.tolist(),
            "counts": counts.tolist(),
            "n_significant": int((neglog10p > -np.log10(level)).sum()),
            "n_bounds": int(np.sum(columns.get(f"{method.prefix}_bound", 0))),
            "top": list(zip((-ranks[top]).tolist(), (start + tested[top]).tolist(), strict=True)),
        }
    return summaries


def merge_summaries(chunks: Iterable[Summary]) -> Summary:
    """Return the count of each status, and each test's λ, counts and strongest rows."""
    statuses: Counter[str] = Counter()
    totals: dict[str, Counter[str]] = {}
    histograms: dict[str, Counter[int]] = {}
    tops: dict[str, list[list[float]]] = {}
    for chunk in chunks:
        statuses.update(chunk.get("statuses", {}))
        for name, test in chunk["tests"].items():
            histogram = dict(zip(test["bins"], test["counts"], strict=True))
            histograms.setdefault(name, Counter()).update(histogram)
            counts = {key: test[key] for key in ("n_significant", "n_bounds")}
            totals.setdefault(name, Counter()).update(counts)
            tops[name] = sorted(tops.get(name, []) + test["top"])[:_N_TOP]
    tests = {
        name: {
            "lambda": _inflation(histogram),
            "n_tested": histogram.total(),
            **totals[name],
            "top_rows": [row for _, row in tops[name]],
        }
        for name, histogram in histograms.items()
    }
    return {"n_tested": statuses["ok"], "statuses": dict(statuses.most_common()), "tests": tests}


def _inflation(histogram: Counter[int]) -> float | None:
    """Return the median p-value's chi-square with one degree of freedom, over its expectation."""
    from daskgwas.statistics.distributions import chi2_quantile

    if not histogram:
        return None
    bins = np.array(sorted(histogram))
    passed = np.cumsum([histogram[number] for number in bins.tolist()])
    middle = bins[np.searchsorted(passed, [(passed[-1] + 1) // 2, passed[-1] // 2 + 1])]
    quantiles = chi2_quantile(np.append(((middle + 0.5) * _BIN) ** 2, np.log10(2)), 1)
    return float(quantiles[:2].mean() / quantiles[2])
