"""`daskgwas.explain`."""

import os
from pathlib import Path
from typing import Any

from daskgwas.io.exports.output import check_folder
from daskgwas.options.results import ExplainOptions
from daskgwas.reporting.columns import require_variants
from daskgwas.reporting.explaining.explanation import Explanation, explain_row, write_explanation
from daskgwas.reporting.opening import find_variant, open_store


def explain(
    result: Any,
    variant: str,
    out: str | os.PathLike[str] | None = None,
    *,
    permutations: int | None = None,
    force: bool = False,
) -> Explanation:
    """Show which traits, regions and networks drive one variant's association.

    Effects at a variant that was chosen for its p-value are overestimated.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan` or `open_result` returned.
    variant
        An ID, "CHR:POSITION" or "CHR:POSITION:ALLELE:ALLELE".
    out
        Also write the tables, the summary and the figures into this folder.
    permutations
        How many to use for the correction over traits. By default 2,000.
    force
        Write into `out` although it holds files.

    Returns
    -------
    Explanation
        It prints as its `summary`, and `figures()` draws it. Its DataFrames are `traits`, `tests`,
        `powers`, `regions`, `networks`, `matrix` and `panel`; one that does not apply is None.

    Examples
    --------
    >>> explanation = daskgwas.explain(result, lead, permutations=200)
    >>> explanation.networks.loc[0, ["network_a", "network_b"]].tolist()
    ['default', 'default']
    """
    options = ExplainOptions.take({"permutations": permutations})
    store = open_store(result)
    require_variants(store, "explain")
    if out is not None:
        check_folder(Path(out), force)
    explanation = explain_row(store, find_variant(store, variant), options.permutations)
    if out is not None:
        write_explanation(explanation, Path(out))
    return explanation
