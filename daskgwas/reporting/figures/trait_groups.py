"""The heat map of loci by groups of traits."""

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from daskgwas.reporting.figures import style
from daskgwas.reporting.figures.style import PaperFigure, as_label, styled


@styled
def loci_by_groups(neglog10p: pd.DataFrame, bound: pd.DataFrame, threshold: float) -> PaperFigure:
    """Draw (groups, loci) p-values. The colours stop a little past the threshold."""
    rows = [as_label(name) for name in neglog10p.index]
    columns = [as_label(name, 28) for name in neglog10p.columns]
    width = 1.9 + 0.06 * max(map(len, rows)) + 0.3 * len(columns)
    height = 0.9 + 0.06 * max(map(len, columns)) + 0.15 * max(len(rows), 6)
    figure = PaperFigure(float(np.clip(width, style.NARROW, style.WIDE)), height)
    axes, values, level = figure.subplots(), neglog10p.to_numpy(), -np.log10(threshold)
    image = axes.imshow(values, cmap="Blues", vmin=0, vmax=1.25 * level, aspect="auto")
    axes.set_xticks(range(len(columns)), columns, rotation=90)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(title="Loci by groups of traits", facecolor=style.GREY)
    past = (values > 1.25 * level).any()
    bar = figure.colorbar(image, label=style.NEGLOG10P, extend="max" if past else "neither")
    bar.ax.axhline(level, color=style.ORANGE, linewidth=1.2)

    hits, keys = values >= level, list[Line2D]()
    for marked, marker, fill, label in (
        (hits, "o", style.ORANGE, f"p ≤ {threshold:.2g}"),
        (bound.to_numpy() & ~hits, style.BOUND_MARKER, "none", style.BOUND_LABEL),
    ):
        if marked.any() or not keys:
            y, x = np.nonzero(marked)
            dots = Line2D(x, y, ls="", marker=marker, color=style.ORANGE, mfc=fill, markersize=4)
            keys.append(axes.add_line(dots))
            keys[-1].set_label(label)
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure
