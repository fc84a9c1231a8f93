"""Each lead's effects in the discovery against those in the second cohort."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from daskgwas.arrays import Floats
from daskgwas.io.exports.tsv import p_text
from daskgwas.reporting.columns import variant_labels
from daskgwas.reporting.figures import style

MOST_PANELS = 12
_COLUMNS = 3


@style.styled
def replication_effects(table: pd.DataFrame, effects: Floats, leading: np.ndarray) -> Figure:
    """Draw a panel for each row. `effects` is (2, rows, traits), and `leading` (rows, traits)."""
    n_columns = min(len(table), _COLUMNS)
    n_rows, width = (
        -(-len(table) // n_columns),
        max(style.NARROW, style.WIDE / _COLUMNS * n_columns),
    )
    figure = style.PaperFigure(width, n_rows * width / n_columns + 0.45)
    size = float(np.clip(600 / effects.shape[2], 1.5, 16))
    for place, label in enumerate(variant_labels(table)):
        axes, row = figure.add_subplot(n_rows, n_columns, place + 1), table.iloc[place]
        for chosen, colour, name in (
            (~leading[place], style.GREY, "Other traits"),
            (leading[place], style.BLUE, "p < 0.05 in the discovery"),
        ):
            x, y = effects[:, place, chosen]
            axes.scatter(x, y, s=size, color=colour, linewidths=0, label=name, rasterized=True)
        reach = 1.1 * np.nanmax(np.abs(effects[:, place]), initial=1e-3)
        axes.axline((0, 0), slope=1, color=style.INK, linewidth=0.5, linestyle="--")
        axes.axhline(0, color=style.PALE, zorder=0)
        axes.axvline(0, color=style.PALE, zorder=0)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        verdict = "replicated" if row["replicated"] else "not replicated"
        axes.set_title(
            f"{style.as_label(label, 20)}, allele {style.as_label(row['effect_allele'], 8)}\n"
            f"p = {p_text(row['replication_neglog10p'], 2)}, {verdict}"
        )
        if place % n_columns == 0:
            axes.set_ylabel("Replication (SD per allele)")
        if place >= len(table) - n_columns:
            axes.set_xlabel("Discovery (SD per allele)")
    marks = figure.axes[0].get_legend_handles_labels()
    figure.legend(*marks, loc="outside lower center", ncols=2, markerscale=4 / size**0.5)
    return figure
