"""What one variant does to the traits: effects, values by genotype, and the powers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from daskgwas.arrays import Floats
from daskgwas.reporting.figures import style
from daskgwas.reporting.figures.style import PaperFigure, as_label, styled

_MOST_TRAITS = 25
_MOST_POINTS = 400


@styled
def effects(traits: pd.DataFrame, title: str, allele: str) -> PaperFigure:
    """Draw the leading rows of an explanation's trait table, each in its own deviations."""
    from scipy.special import stdtrit

    shown = traits.dropna(subset="beta").head(_MOST_TRAITS if len(traits) <= _MOST_TRAITS else 15)
    labels = [as_label(name, lines=3) for name in shown["trait"]]
    height = 1.0 + style.row_height(labels) * max(len(shown), 3)
    figure = PaperFigure(style.WIDE, height, style.QUICK_LAYOUT)
    axes = figure.subplots()
    centre = (shown["beta"] / shown["trait_sd"]).to_numpy()
    reach = (stdtrit(shown["df"], 0.975) * shown["standard_error"] / shown["trait_sd"]).to_numpy()
    y = np.arange(len(shown))
    significant = shown["significant"].to_numpy(bool)
    colours = np.where(significant, style.BLUE, style.GREY)
    axes.hlines(y, centre - reach, centre + reach, colors=colours, linewidth=1)
    fills = np.where(significant, style.BLUE, "white")
    axes.scatter(centre, y, s=16, c=fills, edgecolors=colours, linewidths=0.8, zorder=3)
    axes.axvline(0, color=style.INK, linewidth=0.6)
    axes.set_yticks(y, labels)
    some = f": the {len(shown)} strongest of {len(traits):,}" if len(shown) < len(traits) else ""
    axes.set(ylim=(max(len(shown), 1) - 0.4, -0.6), title=title + some)
    axes.set_xlabel(f"Standard deviations per copy of {as_label(allele, 12)}, with 95% interval")
    dot: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": ""}
    keys = [
        Line2D([], [], color=style.BLUE, label="Corrected p ≤ 0.05", **dot),
        Line2D([], [], color=style.GREY, markerfacecolor="white", label="Other", **dot),
    ]
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled
def panel_scores(table: pd.DataFrame, title: str) -> PaperFigure:
    """Draw the leading rows of an explanation's panel table, for its first test."""
    own = table[table["test"] == table["test"].iloc[0]]
    shown, first = own.head(_MOST_TRAITS if len(own) <= _MOST_TRAITS else 15), own.iloc[0]
    labels = [as_label(name, lines=3) for name in shown["trait"]]
    height = 1.0 + style.row_height(labels) * max(len(shown), 3)
    figure = PaperFigure(style.WIDE, height, style.QUICK_LAYOUT)
    axes, y = figure.subplots(), np.arange(len(shown))
    bars = axes.barh(y, shown["score"], height=0.6, color=style.BLUE)
    axes.bar_label(bars, [f"{share:.1%}" for share in shown["share"]], padding=3, size=6.5)
    axes.axvline(0, color=style.INK, linewidth=0.6)
    axes.set_yticks(y, labels)
    axes.use_sticky_edges = False
    axes.margins(x=0.12)
    axes.set(ylim=(len(shown) - 0.4, -0.6), title=f"{title}: the traits behind {first['test']}")
    statistic = f"SPU({first['gamma'].replace('inf', '∞')})"
    axes.set_xlabel(f"Score in the {first['panel']} panel, labelled with its share of {statistic}")
    return figure


@styled
def by_genotype(
    values: Mapping[str, Floats], dosages: Floats, alleles: tuple[str, str], variant: str
) -> PaperFigure:
    """Draw each trait's values by nearest genotype. `alleles` are the other and the effect."""
    titles = {name: as_label(name, 26, 5) for name in values}
    height = 2.25 + style.row_height(titles.values())
    figure = PaperFigure(min(style.WIDE, 0.9 + 1.9 * len(values)), height, style.QUICK_LAYOUT)
    other, effect = (as_label(allele, 5) for allele in alleles)
    genotypes = (f"{other}/{other}", f"{other}/{effect}", f"{effect}/{effect}")
    generator = np.random.default_rng(0)
    panels = figure.subplots(1, len(values), squeeze=False)[0]
    for axes, (name, trait) in zip(panels, values.items(), strict=True):
        groups = [trait[(np.round(dosages) == copies) & ~np.isnan(trait)] for copies in range(3)]
        for copies, group in enumerate(groups):
            points = generator.permutation(group)[:_MOST_POINTS]
            x = copies + generator.uniform(-0.22, 0.22, len(points))
            axes.scatter(x, points, s=5, color=style.SKY, alpha=0.6, linewidths=0)
            if len(group):
                axes.scatter(
                    copies, group.mean(), s=12, marker="D", color=style.VERMILION, zorder=4
                )
            if len(group) >= 5:
                lines: dict[str, Any] = {
                    f"{part}props": {"linewidth": 0.7} for part in ("box", "whisker", "cap")
                }
                lines["medianprops"] = {"color": style.INK, "linewidth": 1.4}
                axes.boxplot(group, positions=[copies], widths=0.6, showfliers=False, **lines)
        counts = [
            f"{label}\n{len(group):,}" for label, group in zip(genotypes, groups, strict=True)
        ]
        axes.set_xticks(range(3), counts)
        axes.set_xlim(-0.5, 2.5)
        axes.set_title(titles[name], size=6.5)
        # A factor such as 1e-6 goes above the tick labels, clear of the title.
        axes.yaxis.get_offset_text().set(x=-0.04, ha="right")
    panels[0].set_ylabel("Value, adjusted for covariates")
    figure.supxlabel(f"Genotype at {as_label(variant)}, and number of samples", size=7.5)
    return figure


@styled
def powers(candidates: pd.DataFrame) -> PaperFigure:
    """Draw each candidate's -log10 p: a plot for each test, a line for each threshold or panel."""
    from matplotlib import colormaps

    tests = candidates["test"].unique()
    columns = min(2, len(tests))
    rows = -(-len(tests) // columns)
    candidates = candidates.reindex(columns=candidates.columns.union(["panel"]))
    wide = columns > 1 or candidates[["threshold", "panel"]].nunique().max() > 1
    figure = PaperFigure(style.WIDE if wide else style.NARROW + 0.5, 2.1 * rows, style.QUICK_LAYOUT)
    for number, test in enumerate(tests, start=1):
        axes = figure.add_subplot(rows, columns, number)
        own = candidates[candidates["test"] == test]
        labels = sorted(set(own["gamma"]), key=lambda g: (g == "score", g == "score" or float(g)))
        by_panel = own["panel"].notna().any()
        names = own["panel"] if by_panel else own["threshold"].fillna(0).map("{:g}".format)
        lines = own.groupby(names, sort=False)
        for place, (name, line) in enumerate(lines):
            graded = len(lines) > 1 and not by_panel
            shade = colormaps["viridis"](0.9 * place / len(lines))
            colour = shade if graded else style.CATEGORIES[place]
            x = np.array([labels.index(gamma) for gamma in line["gamma"]])
            y, bound = line["neglog10p"].to_numpy(), line["bound"].to_numpy(bool)
            axes.plot(x, y, color=colour, label=name)
            axes.scatter(x[~bound], y[~bound], s=14, color=colour, linewidths=0, zorder=3)
            look: dict[str, Any] = style.bound_style(colour, 26) | {"facecolors": "white"}
            axes.scatter(x[bound], y[bound], zorder=3, **look)
        if len(lines) > 1:
            beside: dict[str, Any] = {
                "loc": "upper left",
                "bbox_to_anchor": (1, 1.05),
                "labelspacing": 0.15,
            }
            axes.legend(title="Panel" if by_panel else "Threshold", handlelength=1, **beside)
        axes.set_xticks(range(len(labels)), [label.replace("inf", "∞") for label in labels])
        axes.set(ylim=(0, 1.15 * max(1.0, own["neglog10p"].max())), ylabel=style.NEGLOG10P)
        axes.set_xlabel("Power γ (low: many traits; high: few)")
        axes.set_title(test + (" (△ marks a bound)" if own["bound"].any() else ""))
    return figure
