"""What a scan prints when it ends."""

from typing import Any

import numpy as np

from daskgwas.errors import examples
from daskgwas.io.exports.tsv import p_text
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.variant_qc import OK, describe_status
from daskgwas.study.wording import counted

_N_SHOWN = 5


def scan_summary(result: ResultStore) -> str:
    """Say who and what was tested, and each test's λ and top variants."""
    summary = result.attrs["summary"]
    lines = [
        f"Tested {summary['n_tested']:,} of {result.n_rows:,} variants against "
        f"{counted(summary['n_traits'], 'trait')} in {summary['n_samples']:,} people.",
        *study_lines(result),
    ]
    for name in result.tests:
        lines += ["", *_test_lines(result, name, summary["tests"][name], summary["n_tested"])]
    return "\n".join(lines)


def study_lines(result: ResultStore) -> list[str]:
    """Name the covariates, and count the variants or sets that were not tested."""
    covariates = examples(result.study.design_names[1:], 8) or "none"
    statuses = result.attrs["summary"]["statuses"]
    return [f"Covariates: {covariates}."] + [
        f"Not tested: {count:,} {status_text(result, status)}."
        for status, count in statuses.items()
        if status != OK
    ]


def status_text(result: ResultStore, status: str) -> str:
    if status == OK:
        return "tested"
    if result.unit == "variants":
        return describe_status(status)
    # Loading the set tests would slow the end of every other scan.
    from daskgwas.methods.sets.outcomes import REASONS

    return REASONS[status]


def _test_lines(result: ResultStore, name: str, test: dict[str, Any], n_passed: int) -> list[str]:
    prefix = name.replace("-", "_")
    failed = n_passed - test["n_tested"]
    failures = f", {failed:,} failed (see {prefix}_status)" if failed else ""
    if test["lambda"] is None:
        return [f"{name}: no p-values{failures}"]
    bounds = f", {test['n_bounds']:,} only bounded" if test["n_bounds"] else ""
    lines = [
        f"{name}: λ = {test['lambda']:.3f}, {test['n_significant']:,} variants with p < 5e-8"
        f"{bounds}{failures}"
    ]
    wanted = ["variant_id", "chromosome", "position", f"{prefix}_neglog10p", f"{prefix}_bound"]
    columns = [column for column in wanted if column in result.columns]
    top = result.take(np.array(test["top_rows"][:_N_SHOWN]), columns)
    width = top["variant_id"].str.len().max()
    for variant, chromosome, position, neglog10p, *bound in top.itertuples(index=False):
        place = f"{chromosome}:{position}"
        relation = "<" if any(bound) else "="
        lines.append(f"  {variant:<{width}}  {place:<13} p {relation} {p_text(neglog10p, 2)}")
    return lines
