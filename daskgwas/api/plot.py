"""Draw one of the report's figures."""

from typing import TYPE_CHECKING, Any

from daskgwas.errors import InputError, suggestion
from daskgwas.options.results import USUAL_PERMUTATIONS, LinkageOptions, LociOptions, ReportOptions
from daskgwas.reporting.associations import Associations, read_associations
from daskgwas.reporting.columns import choose_test, require_variants
from daskgwas.reporting.explaining.explanation import FIGURES, draw_figure, explain_row
from daskgwas.reporting.figures import genome
from daskgwas.reporting.loci import load_genes, open_linkage
from daskgwas.reporting.lookup import find_variant
from daskgwas.reporting.opening import result_store
from daskgwas.reporting.page.overview import manhattan_figure, regional_figure
from daskgwas.stores.result import ResultStore

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("manhattan", "qq", "tests", "locus", *FIGURES)


def plot(
    result: Any,
    kind: str = "manhattan",
    *,
    test: str | None = None,
    variant: str | None = None,
    genes: Any = None,
    genotypes: Any = None,
    significance: float | None = None,
) -> "Figure":
    """Draw one of the report's figures.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan` or `open_result` returned.
    kind
        Of the whole scan: "manhattan", "qq" or "tests". Of one variant: "locus", "effects",
        "genotypes" or "powers", and for a connectome "matrix", "edges" or "regions".
    test
        Whose p-values to draw. By default the scan's first test.
    variant
        An ID or "CHR:POSITION". By default the strongest.
    genes
        A gene table, for the labels of "manhattan" and the track of "locus".
    genotypes
        For the LD of "locus", which a meta-analysis lacks.
    significance
        Where the dashed line goes. By default 5e-8, or for sets 0.05 over their number.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and `savefig` writes it at 300 dots per inch.

    Examples
    --------
    >>> daskgwas.plot(result, "locus", variant=lead).savefig("locus.pdf")
    """
    if kind not in _KINDS:
        raise InputError(
            f"There is no plot {kind!r}.{suggestion(kind, _KINDS)} Choose from {', '.join(_KINDS)}."
        )
    store = result_store(result)
    scan = read_associations(store, choose_test(store, test))
    threshold = ReportOptions(significance=significance).significance or scan.default_threshold
    gene_table, _ = load_genes(genes, store, scan)
    if kind == "manhattan":
        return manhattan_figure(store, scan, threshold, gene_table)
    if kind == "qq":
        return genome.qq(scan)
    if kind == "tests":
        return _tests(store, scan)
    require_variants(store, f"the plot {kind!r}")
    rows = scan.strongest(1) if variant is None else [find_variant(store, variant)]
    if not len(rows):
        raise InputError(f"{scan.test} has no p-value in {store.path}. Name a variant to draw.")
    if kind == "locus":
        with open_linkage(
            store, scan, LociOptions(), LinkageOptions.take({"genotypes": genotypes}).genotypes
        ) as source:
            return regional_figure(store, source, scan, int(rows[0]), threshold, gene_table)
    figure = draw_figure(explain_row(store, int(rows[0]), USUAL_PERMUTATIONS), kind)
    if figure is None:
        lacking = {"powers": "an adaptive test's p-value", "genotypes": "the people of a scan"}
        needs = lacking.get(kind, "traits that are edges")
        raise InputError(f"The plot {kind!r} needs {needs}. Try 'effects'.")
    return figure


def _tests(store: ResultStore, scan: Associations) -> "Figure":
    others = [test for test in store.tests if test != scan.test]
    if not others:
        raise InputError(f"{store.path} has only {scan.test}. Scan with several --test to compare.")
    points = {t: genome.paired_points(scan, read_associations(store, t, scan)) for t in others}
    return genome.comparison(scan.test, points)
