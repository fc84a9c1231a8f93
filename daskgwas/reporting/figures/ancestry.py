"""The principal components of the genotypes."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daskgwas.reporting.figures.style import BLUE, ORANGE, WIDE, PaperFigure, styled
from daskgwas.stores.relatedness import PrincipalComponents


@styled
def component_planes(components: PrincipalComponents) -> Figure:
    """Plot the first four in pairs, and every one's share of the variance."""
    scores, shares, fitted = components.scores, 100 * components.shares, components.fitted
    firsts = [first for first in (0, 2) if first < len(shares)]
    figure = PaperFigure(WIDE * (len(firsts) + 1) / 3, 2.5)
    *planes, scree = figure.subplots(1, len(firsts) + 1)
    labels = [f"PC{number + 1} ({share:.2g}%)" for number, share in enumerate(shares)]
    # A last component on its own is spread out by the order of the samples.
    columns, labels = [*scores.T, np.arange(len(scores))], [*labels, "Sample"]
    style = {"s": 5 if len(scores) < 5000 else 1, "linewidths": 0, "rasterized": True}
    for axes, first in zip(planes, firsts, strict=True):
        for people, colour, name in ((fitted, BLUE, "Fitted"), (~fitted, ORANGE, "Projected")):
            if people.any():
                x, y = columns[first][people], columns[first + 1][people]
                axes.scatter(x, y, color=colour, alpha=0.7, label=f"{name} ({len(x):,})", **style)
        axes.set(xlabel=labels[first], ylabel=labels[first + 1])
    handles = planes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper left", ncols=2, markerscale=2)
    scree.bar(np.arange(1, len(shares) + 1), shares, color=BLUE)
    scree.set(xlabel="Component", ylabel="Share of variance (%)")
    scree.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
