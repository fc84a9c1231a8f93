"""A locus up close: p-values coloured by LD with the lead, above the genes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from daskgwas.arrays import Floats, Integers
from daskgwas.reporting.associations import Associations
from daskgwas.reporting.figures import style
from daskgwas.reporting.figures.style import PaperFigure, as_label, styled

# Five steps of r² that differ in lightness as well as hue.
_LD_COLOURS = np.array(["#d3d9e0", "#8fc4e8", "#F0B429", "#D55E00", "#7a1010"])
_MOST_LANES = 7


@styled
def regional(
    scan: Associations,
    lead: int,
    name: str,
    rows: Integers,
    r2: Floats,
    window: int,
    threshold: float,
    genes: pd.DataFrame | None,
) -> PaperFigure:
    """Draw `rows` around the lead. `genes` has the `name`, `start` and `end` of those in view."""
    centre = int(scan.positions[lead])
    limits = (max(0, centre - window) / 1e6, (centre + window) / 1e6)
    lanes, hidden = ([], 0) if genes is None else _gene_lanes(genes, limits, centre / 1e6)
    track = 0.0 if genes is None else 0.24 * max(1, len(lanes)) + 0.1
    figure = PaperFigure(style.WIDE, 2.7 + track, style.QUICK_LAYOUT)
    if genes is None:
        axes = bottom = figure.subplots()
    else:
        axes, bottom = figure.subplots(2, sharex=True, height_ratios=[2.2, track])
        _draw_genes(bottom, lanes, limits)

    order = np.argsort(r2, kind="stable")
    order = order[rows[order] != lead]
    others, colours = rows[order], _LD_COLOURS[np.minimum(r2[order] * 5, 4).astype(int)]
    for bound, marker in ((False, "o"), (True, style.BOUND_MARKER)):
        own = scan.bound[others] == bound
        x, y = scan.positions[others[own]] / 1e6, scan.neglog10p[others[own]]
        look: dict[str, Any] = {
            "edgecolors": "#555555",
            "linewidths": 0.3,
            "rasterized": len(rows) > 2000,
        }
        axes.scatter(x, y, s=24 if bound else 16, c=colours[own], marker=marker, **look)
    peak = (centre / 1e6, scan.neglog10p[lead])
    marker = style.BOUND_MARKER if scan.bound[lead] else "D"
    axes.scatter(
        peak[0], peak[1], s=36, marker=marker, color=style.INK, edgecolors="white", linewidths=0.5
    )
    axes.annotate(as_label(name), peak, (0, 6), textcoords="offset points", ha="center", size=7)
    line = -np.log10(threshold)
    axes.axhline(line, color=style.GREY, linestyle="--", linewidth=0.7, zorder=0)
    top = 1.16 * max(line, scan.neglog10p[rows].max())
    axes.set(xlim=limits, ylim=(0, top), ylabel=f"{style.NEGLOG10P}, {scan.test}")
    _legend(axes, bool(scan.bound[rows].any()))
    note = f"; {hidden} more genes not shown" if hidden else ""
    chromosome = as_label(scan.chromosome_names[scan.chromosomes[lead]])
    bottom.set_xlabel(f"Position on chromosome {chromosome} (Mb){note}")
    bottom.ticklabel_format(axis="x", useOffset=False)
    return figure


def _legend(axes: Any, bounds: bool) -> None:
    look: dict[str, Any] = {
        "linestyle": "",
        "markeredgecolor": "#555555",
        "mew": 0.3,
        "markersize": 4.5,
    }
    keys = [
        Line2D(
            [], [], marker="o", color=colour, label=f"{step / 5:.1f}–{step / 5 + 0.2:.1f}", **look
        )
        for step, colour in reversed(list(enumerate(_LD_COLOURS)))
    ]
    if bounds:
        keys.append(Line2D([], [], marker=style.BOUND_MARKER, color="white", label="Bound", **look))
    axes.legend(handles=keys, title="r² with lead", loc="upper left", bbox_to_anchor=(1, 1))


def _label_span(gene: Any, limits: tuple[float, float]) -> tuple[float, float]:
    """Return the centre and the half width of a gene's label, kept inside the plot."""
    half = (0.0052 * len(as_label(gene.name)) + 0.004) * (limits[1] - limits[0])
    centre = np.clip([gene.start / 1e6, gene.end / 1e6], *limits).mean()
    return float(np.clip(centre, limits[0] + half, limits[1] - half)), half


def _gene_lanes(
    genes: pd.DataFrame, limits: tuple[float, float], lead: float
) -> tuple[list[list[Any]], int]:
    """Pack genes into lanes, the nearest to the lead first, and count those that do not fit."""
    distance = np.maximum(genes["start"] / 1e6 - lead, lead - genes["end"] / 1e6)
    lanes: list[list[Any]] = [[] for _ in range(_MOST_LANES)]
    spans: list[list[tuple[float, float]]] = [[] for _ in range(_MOST_LANES)]
    margin = 0.003 * (limits[1] - limits[0])
    for gene in genes.iloc[np.argsort(distance.to_numpy())].itertuples():
        centre, half = _label_span(gene, limits)
        left = min(gene.start / 1e6 - margin, centre - half)
        right = max(gene.end / 1e6 + margin, centre + half)
        for lane, taken in zip(lanes, spans, strict=True):
            if all(right < start or left > end for start, end in taken):
                lane.append(gene)
                taken.append((left, right))
                break
    return [lane for lane in lanes if lane], len(genes) - sum(map(len, lanes))


def _draw_genes(axes: Any, lanes: list[list[Any]], limits: tuple[float, float]) -> None:
    for level, lane in enumerate(lanes):
        least = 0.002 * (limits[1] - limits[0])
        bars = [(gene.start / 1e6, max((gene.end - gene.start) / 1e6, least)) for gene in lane]
        axes.broken_barh(bars, (level + 0.62, 0.2), color=style.BLUE, linewidth=0)
        for gene in lane:
            centre, label = _label_span(gene, limits)[0], as_label(gene.name)
            axes.text(centre, level + 0.5, label, ha="center", size=6, style="italic")
    if not lanes:
        look: dict[str, Any] = {"ha": "center", "va": "center", "color": style.GREY}
        axes.text(0.5, 0.5, "No gene in this window", transform=axes.transAxes, **look)
    axes.set(ylim=(max(1, len(lanes)) + 0.1, 0), yticks=[])
    axes.spines["left"].set_visible(False)
