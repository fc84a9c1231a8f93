"""Show what drives one association."""

import os
from pathlib import Path
from typing import Any

from daskgwas.io.exports.output import check_folder
from daskgwas.options.results import USUAL_PERMUTATIONS, ExplainOptions
from daskgwas.reporting.explaining.explanation import Explanation, explain_row, write_explanation
from daskgwas.reporting.explaining.set_explanation import SetExplanation, explain_set
from daskgwas.reporting.lookup import find_set, find_variant
from daskgwas.reporting.opening import result_store


def explain(
    result: Any,
    variant: str,
    out: str | os.PathLike[str] | None = None,
    *,
    permutations: int | None = None,
    group: str | None = None,
    force: bool = False,
) -> Explanation | SetExplanation:
    """Show which traits, regions and networks drive one variant's association.

    For a scan of sets, show which of one set's variants and which traits drive it.
    Effects at a variant that was chosen for its p-value are overestimated.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan` or `open_result` returned.
    variant
        An ID, "CHR:POSITION" or "CHR:POSITION:ALLELE:ALLELE"; or a set's name.
    out
        Also write the tables, the summary and the figures into this folder.
    permutations
        How many to use for the correction over traits. By default 2,000, or fewer for a large set.
    group
        Use the outcome of this group of the scan's `trait_groups`.
    force
        Write into `out` although it holds files.

    Returns
    -------
    Explanation
        It prints as its `summary`, and `figures()` draws it. Its DataFrames are `traits`, `tests`,
        `powers`, `regions`, `networks`, `matrix` and `panel`; one that does not apply is None.
        A set's are `variants`, `traits` and `tests`.

    Examples
    --------
    >>> explanation = daskgwas.explain(result, lead, permutations=200)
    >>> explanation.networks.loc[0, ["network_a", "network_b"]].tolist()
    ['default', 'default']
    """
    options = ExplainOptions.take({"permutations": permutations})
    store = result_store(result, group=group)
    if out is not None:
        check_folder(Path(out), force)
    explanation: Explanation | SetExplanation
    if store.unit == "sets":
        explanation = explain_set(store, find_set(store, str(variant)), options.permutations)
    else:
        count = options.permutations or USUAL_PERMUTATIONS
        explanation = explain_row(store, find_variant(store, variant), count)
    if out is not None:
        from daskgwas.reporting.figures.style import save_figure

        for name, figure in write_explanation(explanation, Path(out)).items():
            save_figure(figure, Path(out, name))
    return explanation
