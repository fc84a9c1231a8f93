"""Figures that need the result's rows: Manhattan labels, regional plots and tests compared."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.genes import Genes
from daskgwas.reporting.associations import Associations, reaches
from daskgwas.reporting.columns import LABEL_COLUMNS, variant_labels
from daskgwas.reporting.loci import nearest_genes
from daskgwas.stores.result import ResultStore
from daskgwas.study.genotypes.clumping import LinkageSource, r2_with

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 12
_PEAK_WIDTH = 5_000_000
_NARROWEST_WINDOW, _WIDEST_WINDOW = 250_000, 5_000_000
_FEWEST_NEIGHBOURS = 25


def row_labels(store: ResultStore, rows: list[int]) -> pd.Series:
    if store.unit == "sets":
        return store.take(np.array(rows, int), ["set_id"])["set_id"]
    return variant_labels(store.take(np.array(rows, int), LABEL_COLUMNS))


def separate_peaks(scan: Associations, rows: np.ndarray, count: int, width: int) -> list[int]:
    """Take rows in order, passing over those within `width` bases of one already taken."""
    peaks: list[int] = []
    while len(rows) and len(peaks) < count:
        peaks.append(int(rows[0]))
        near = np.abs(scan.positions[rows] - scan.positions[rows[0]]) <= width
        near &= (scan.chromosomes[rows] == scan.chromosomes[rows[0]]) & (scan.positions[rows] > 0)
        rows = rows[1:][~near[1:]]
    return peaks


def manhattan_figure(
    store: ResultStore, scan: Associations, threshold: float, genes: Genes | None
) -> "Figure":
    """Draw the Manhattan plot, naming each peak that is significant or at a bound."""
    from daskgwas.reporting.figures.genome import manhattan

    hits = scan.strongest_first(np.flatnonzero(noteworthy(scan, threshold)))
    if not len(hits) and scan.bound.any():
        hits = scan.strongest(1)
    peaks = separate_peaks(scan, hits, _MOST_LABELS, _PEAK_WIDTH if store.unit == "variants" else 0)
    labels = row_labels(store, peaks)
    if genes is not None and store.unit == "variants":
        places = store.take(np.array(peaks, int), ["chromosome", "position"])
        found = nearest_genes(
            places.assign(start=places["position"], end=places["position"]), genes
        )
        labels.update(found["nearest_gene"])
    return manhattan(scan, threshold, labels.to_dict())


def noteworthy(scan: Associations, threshold: float) -> np.ndarray:
    """Say which rows are significant, or may be: at a bound that chance would seldom reach."""
    rare = reaches(scan.neglog10p, 1 / max(1, int(scan.tested.sum())))
    return reaches(scan.neglog10p, threshold) | (scan.bound & rare)


def regional_window(scan: Associations, row: int) -> int:
    """Return how far to look on each side of a variant: further where variants are sparse."""
    distances = np.abs(scan.positions[scan.near(row, _WIDEST_WINDOW)] - scan.positions[row])
    reach = 1.03 * np.sort(distances)[:_FEWEST_NEIGHBOURS].max(initial=0)
    return int(np.clip(reach, _NARROWEST_WINDOW, _WIDEST_WINDOW))


def regional_figure(
    store: ResultStore,
    source: LinkageSource,
    scan: Associations,
    row: int,
    threshold: float,
    genes: Genes | None,
) -> "Figure":
    from daskgwas.reporting.figures.regional import regional

    name, position = row_labels(store, [row]).iloc[0], scan.positions[row]
    if position < 1 or not scan.tested[row]:
        lacks = "known position" if position < 1 else f"p-value under {scan.test}"
        raise InputError(f"{name} has no {lacks}, so it has no regional plot.")
    window = regional_window(scan, row)
    rows = scan.near(row, window)
    in_view = None
    if genes is not None:
        ranges = genes.ranges
        in_view = ranges[
            (ranges["chromosome"] == scan.chromosome_names[scan.chromosomes[row]])
            & (ranges["end"] >= position - window)
            & (ranges["start"] <= position + window)
        ]
    r2 = r2_with(source, row, rows)
    return regional(scan, row, name, rows, r2, window, threshold, in_view)
