"""What a scan of sets prints when it ends."""

from typing import Any

import numpy as np

from daskgwas.io.exports.tsv import p_text
from daskgwas.methods.sets.outcomes import GENE_LEVEL
from daskgwas.reporting.scan_summary import study_lines
from daskgwas.stores.result import ResultStore
from daskgwas.study.wording import counted

_N_SHOWN = 5


def set_summary(result: ResultStore) -> str:
    """Say who and what was tested, and each test's λ and top sets."""
    summary = result.attrs["summary"]
    unit = "sets" if result.n_rows == summary["n_sets"] else "rows (one for each set and trait)"
    traits = counted(summary["n_traits"], "trait")
    lines = [
        f"Tested {summary['n_tested']:,} of {result.n_rows:,} {unit}, against {traits} in "
        f"{summary['n_samples']:,} people.",
        *study_lines(result),
    ]
    for name in result.tests:
        lines += ["", *_test_lines(result, name, summary["tests"][name])]
    return "\n".join(lines)


def _test_lines(result: ResultStore, name: str, test: dict[str, Any]) -> list[str]:
    prefix = name.replace("-", "_")
    if test["lambda"] is None:
        return [f"{name}: no p-values (see {prefix}_status)"]
    bounds = f", {test['n_bounds']:,} only bounded" if test["n_bounds"] else ""
    lines = [
        f"{name}: λ = {test['lambda']:.3f}, {test['n_significant']:,} of {test['n_tested']:,} "
        f"with p < {GENE_LEVEL:.1e}{bounds}".replace("e-0", "e-")
    ]
    wanted = ["set_id", "trait", "n_variants", f"{prefix}_neglog10p", f"{prefix}_bound"]
    columns = [column for column in wanted if column in result.columns]
    top = result.take(np.array(test["top_rows"][:_N_SHOWN]), columns)
    set_width, trait_width = (top[column].str.len().max() for column in ("set_id", "trait"))
    for set_id, trait, n_variants, neglog10p, *bound in top.itertuples(index=False):
        lines.append(
            f"  {set_id:<{set_width}}  {trait:<{trait_width}}  {n_variants:>5,} variants  "
            f"p {'<' if any(bound) else '='} {p_text(neglog10p, 2)}"
        )
    return lines
