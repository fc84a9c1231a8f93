"""What a set's variants do to the traits."""

import numpy as np
import pandas as pd

from daskgwas.reporting.columns import variant_labels
from daskgwas.reporting.figures import style
from daskgwas.reporting.figures.style import PaperFigure, as_label, styled


@styled
def variant_scores(variants: pd.DataFrame, name: str) -> PaperFigure:
    """Draw each variant's score over all the traits. The table has the strongest first."""
    figure = PaperFigure(style.WIDE, 2.6)
    axes = figure.subplots()
    placed = variants["chromosome"].nunique() == 1 and (variants["position"] > 0).all()
    x = variants["position"] / 1e6 if placed else variants.index.to_series().rank()
    for significant, colour, label in (
        (False, style.GREY, "Other"),
        (True, style.BLUE, "Corrected p ≤ 0.05"),
    ):
        own = variants["significant"] == significant
        axes.scatter(x[own], variants["score"][own], s=14, color=colour, linewidths=0, label=label)
    lead = (x.iloc[0], variants["score"].iloc[0])
    label = as_label(variant_labels(variants).iloc[0])
    axes.annotate(label, lead, (0, 4), textcoords="offset points", ha="center")
    chromosome = as_label(variants["chromosome"].iloc[0])
    axes.set_xlabel(f"Chromosome {chromosome} (Mb)" if placed else "Variant, in the input's order")
    axes.set(ylabel="Score over all the traits", title=as_label(name))
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params("x", integer=not placed)
    axes.margins(x=0.06, y=0.12)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    return figure


@styled
def effect_grid(z: pd.DataFrame, name: str) -> PaperFigure:
    """Draw (traits, variants) t statistics."""
    rows, columns = [as_label(t, lines=2) for t in z.index], [as_label(v, 24) for v in z.columns]
    height = 0.9 + 0.06 * max(map(len, columns)) + style.row_height(rows) * max(len(rows), 4)
    figure = PaperFigure(style.WIDE, height)
    axes, limit = figure.subplots(), max(3, np.nanmax(np.abs(z.to_numpy())))
    image = axes.imshow(z, cmap=style.DIVERGING, vmin=-limit, vmax=limit, aspect="auto")
    axes.set_xticks(range(len(columns)), columns, rotation=90)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(title=f"{as_label(name)}: the strongest variants and traits", facecolor=style.GREY)
    figure.colorbar(image, label=style.Z_LABEL)
    return figure
