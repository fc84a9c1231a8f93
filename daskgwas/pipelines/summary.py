"""A scan's headline figures, built from small summaries of its chunks."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.methods.base import Method
from daskgwas.runtime.stage import Summary

GENOME_WIDE = 5e-8
_N_TOP = 10
# Bins of sqrt(-log10 p) this wide give λ to about 0.2%.
_BIN, _N_BINS = 0.001, 100_001


def summarise_tests(
    methods: Sequence[Method], columns: Mapping[str, Any], start: int, level: float = GENOME_WIDE
) -> dict[str, Summary]:
    """Summarise a chunk's final columns for each test."""
    summaries = {}
    for method in methods:
        neglog10p = columns[f"{method.prefix}_neglog10p"]
        tested = np.flatnonzero(~np.isnan(neglog10p))
        ranks = columns.get(f"{method.prefix}_rank_score", neglog10p)[tested]
        top = np.flatnonzero(ranks >= np.sort(ranks)[-_N_TOP:].min(initial=np.inf))
        top = top[np.argsort(-ranks[top], kind="stable")[:_N_TOP]]
        counts = np.bincount((np.sqrt(neglog10p[tested].clip(0, 1e4)) / _BIN).astype(int))
        bins = np.flatnonzero(counts)
        summaries[method.name] = {
            "bins": bins.tolist(),
            "counts": counts[bins].tolist(),
            "n_significant": int((neglog10p > -np.log10(level)).sum()),
            "n_bounds": int(np.sum(columns.get(f"{method.prefix}_bound", 0))),
            "top": list(zip((-ranks[top]).tolist(), (start + tested[top]).tolist(), strict=True)),
        }
    return summaries


def join_summaries(chunks: Iterable[Summary]) -> Summary:
    """Return the one summary that some chunks would have together."""
    statuses: Counter[str] = Counter()
    histograms: dict[str, Integers] = {}
    tests: dict[str, Summary] = {}
    for chunk in chunks:
        statuses.update(chunk.get("statuses", {}))
        for name, test in chunk["tests"].items():
            histograms.setdefault(name, np.zeros(_N_BINS, dtype=int))[test["bins"]] += np.array(
                test["counts"], dtype=int
            )
            total = tests.setdefault(name, {"n_significant": 0, "n_bounds": 0, "top": []})
            total |= {key: total[key] + test[key] for key in total}
            total["top"] = sorted(total["top"])[:_N_TOP]
    for name, histogram in histograms.items():
        bins = np.flatnonzero(histogram)
        tests[name] |= {"bins": bins.tolist(), "counts": histogram[bins].tolist()}
    return {"statuses": dict(statuses.most_common()), "tests": tests}


def merge_summaries(chunks: Iterable[Summary]) -> Summary:
    """Return the count of each status, and each test's λ, counts and strongest rows."""
    joined = join_summaries(chunks)
    tests = {
        name: {
            "lambda": _inflation(test["bins"], test["counts"]),
            "n_tested": sum(test["counts"]),
            "n_significant": test["n_significant"],
            "n_bounds": test["n_bounds"],
            "top_rows": [row for _, row in test["top"]],
        }
        for name, test in joined["tests"].items()
    }
    return {"n_tested": joined["statuses"].get("ok", 0), **joined, "tests": tests}


def _inflation(bins: list[int], counts: list[int]) -> float | None:
    """Return the median p-value's chi-square with one degree of freedom, over its expectation."""
    from daskgwas.statistics.distributions import chi2_quantile

    if not bins:
        return None
    passed = np.cumsum(counts)
    middle = np.take(bins, np.searchsorted(passed, [(passed[-1] + 1) // 2, passed[-1] // 2 + 1]))
    quantiles = chi2_quantile(np.append(((middle + 0.5) * _BIN) ** 2, np.log10(2)), 1)
    return float(quantiles[:2].mean() / quantiles[2])
