"""What a scan prints when it ends."""

from typing import Any

import numpy as np

from daskgwas.errors import examples
from daskgwas.io.exports.tsv import p_text
from daskgwas.pipelines.summary import GENOME_WIDE
from daskgwas.reporting.columns import describe_test, outcome_of, prefix
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.variant_qc import OK, describe_status
from daskgwas.study.wording import counted

_N_SHOWN = 5


def scan_summary(result: ResultStore) -> str:
    """Say who and what was tested, and each test's λ and top variants or sets."""
    summary = result.attrs["summary"]
    unit, traits = result.unit, counted(summary["n_traits"], "trait")
    if unit == "sets":
        unit = (
            "sets," if result.n_rows == summary["n_sets"] else "rows (one for each set and trait),"
        )
    covariates = examples(result.study.design_names[1:], 8) or "none"
    sites = examples((site["name"] for site in result.sites), 8)
    lines = [
        f"Tested {summary['n_tested']:,} of {result.n_rows:,} {unit} against {traits} in "
        f"{summary['n_samples']:,} people.",
        f"Sites: {sites}." if sites else f"Covariates: {covariates}.",
    ]
    for status, count in summary["statuses"].items():
        if status != OK:
            lines.append(f"Not tested: {count:,} {status_text(result, status)}.")
    for name in result.tests:
        lines += ["", *_test_lines(result, name, summary["tests"][name], summary["n_tested"])]
        lines += _group_lines(result, name)
    return "\n".join(lines)


def status_text(result: ResultStore, status: str) -> str:
    if status == OK:
        return "tested"
    if result.unit == "variants":
        return describe_status(status)
    # Loading the set tests would slow the end of every other scan.
    from daskgwas.methods.sets.outcomes import REASONS

    return REASONS[status]


def _test_lines(result: ResultStore, name: str, test: dict[str, Any], n_passed: int) -> list[str]:
    see = f"(see {prefix(name)}status)"
    if test["lambda"] is None:
        return [f"{name}: no p-values {see}"]
    text = f"{name}: λ = {test['lambda']:.3f}"
    if describe_test(result, name).caps_large_p:
        text += " (low by design)"
    rows = np.array(test["top_rows"][:_N_SHOWN])
    if result.unit == "sets":
        from daskgwas.methods.sets.outcomes import GENE_LEVEL

        level = f"{GENE_LEVEL:.1e}".replace("e-0", "e-")
        text += f", {test['n_significant']:,} of {test['n_tested']:,} with p < {level}"
        top = result.take(rows, ["set_id", "trait", "n_variants"])
        columns = [top["set_id"], top["trait"], top["n_variants"].map("{:>5,} variants".format)]
    else:
        text += f", {test['n_significant']:,} variants with p < 5e-8"
        top = result.take(rows, ["variant_id", "chromosome", "position"])
        columns = [top["variant_id"], top["chromosome"] + ":" + top["position"].astype(str)]
    if test["n_bounds"]:
        text += f", {test['n_bounds']:,} only bounded"
    if result.unit == "variants" and (failed := n_passed - test["n_tested"]):
        text += f", {failed:,} failed {see}"
    outcomes = outcome_of(result, name, rows, ("neglog10p", "bound")).to_dict("records")
    padded = [column.str.ljust(column.str.len().max()) for column in columns]
    return [text] + [
        f"  {'  '.join(cells)}  p {'<' if row.get('bound') else '='} {p_text(row['neglog10p'], 2)}"
        for row, *cells in zip(outcomes, *padded, strict=True)
    ]


def _group_lines(result: ResultStore, name: str) -> list[str]:
    """Name the groups of traits in which a test finds something, allowing for their number."""
    if not (groups := result.attrs["summary"].get("groups")):
        return []
    tests = {group: summary["tests"][name] for group, summary in groups.items()}
    found = [f"{group} ({n:,})" for group, test in tests.items() if (n := test["n_significant"])]
    text = f"  Of {counted(len(groups), 'group')} of traits, "
    text += (
        f"{counted(len(found), 'has', 'have')} variants with p < {GENOME_WIDE / len(groups):.2g}"
    )
    return [f"{text}: {examples(found, 8)}" if found else text]
