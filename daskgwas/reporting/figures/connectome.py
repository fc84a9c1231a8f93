"""One variant's effects on a connectome: matrices, regions, and the strongest edges."""

from importlib.util import find_spec
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from daskgwas.arrays import Floats, Integers
from daskgwas.reporting.figures import style
from daskgwas.reporting.figures.brain_outline import brain_views
from daskgwas.reporting.figures.style import PaperFigure, as_label, styled

_MOST_LABELS = 40
_MOST_REGIONS = 12
_COLOURS = colormaps[style.DIVERGING].with_extremes(bad="#bdbdbd")


def _by_network(regions: pd.DataFrame) -> tuple[Integers, Integers, list[str]]:
    """Return the regions' order by network, each one's network as a number, and the names."""
    if "network" not in regions:
        return np.arange(len(regions)), np.zeros(len(regions), int), []
    codes, names = pd.factorize(regions["network"])
    return np.argsort(codes, kind="stable"), codes, list(names)


def _network_colours(names: list[str]) -> list[str]:
    return [colour for colour, _ in zip(cycle(style.CATEGORIES), names or [""], strict=False)]


def _symmetric(values: Floats) -> Normalize:
    reach = np.abs(values).max(where=~np.isnan(values), initial=0) or 1
    return Normalize(-reach, reach)


@styled
def matrices(
    z: Floats, regions: pd.DataFrame, networks: pd.DataFrame | None, title: str
) -> PaperFigure:
    """Draw a (regions, regions) matrix of z by network, and the mean of each network pair."""
    order, codes, names = _by_network(regions)
    named = names or (list(regions["name"]) if len(regions) <= _MOST_LABELS else [])
    labels = [as_label(name, 24, 2) if names else as_label(name) for name in named]
    margin = 0.04 * max(0, max((len(label.split("\n")[0]) for label in labels), default=0) - 12)
    figure = PaperFigure(
        style.WIDE if names else 4.8 + margin, (3.5 if names else 4.2) + margin / 2
    )
    panels = figure.subplots(1, 2, width_ratios=[1.35, 1]) if names else [figure.subplots()]
    figure.set_layout_engine("constrained", wspace=0.06)
    axes = panels[0]
    image = axes.imshow(z[np.ix_(order, order)], _COLOURS, _symmetric(z), interpolation="nearest")
    figure.colorbar(image, ax=axes, shrink=0.6, label=f"{style.Z_LABEL} of each edge")
    axes.set_title(title)
    if names:
        sizes = np.bincount(codes)
        ends = np.cumsum(sizes) - 0.5
        for end in ends[:-1]:
            axes.axhline(end, color=style.INK, linewidth=0.4)
            axes.axvline(end, color=style.INK, linewidth=0.4)
        _label_both_axes(axes, ends - sizes / 2, labels)
        _network_pairs(figure, panels[1], networks, names)
        _label_both_axes(panels[1], np.arange(len(names)), labels)
    elif labels:
        _label_both_axes(axes, np.arange(len(regions)), labels)
    else:
        image.set_extent((0.5, len(z) + 0.5, len(z) + 0.5, 0.5))
        axes.set(xlabel="Region", ylabel="Region")
    for panel in panels:
        panel.spines[:].set_visible(True)
    return figure


def _label_both_axes(axes: Any, places: Any, labels: list[str]) -> None:
    size = 6.5 if len(labels) <= 12 and max(map(len, labels)) <= 16 else 5
    axes.set_yticks(places, labels, size=size)
    axes.set_xticks(places, labels, size=size, rotation=55, ha="right", rotation_mode="anchor")


def _network_pairs(figure: Any, axes: Any, networks: pd.DataFrame, names: list[str]) -> None:
    a, b = (pd.Index(names).get_indexer(networks[end]) for end in ("network_a", "network_b"))
    mean = np.full((len(names), len(names)), np.nan)
    mean[a, b] = mean[b, a] = networks["mean_z"]
    image = axes.imshow(mean, _COLOURS, _symmetric(mean), interpolation="nearest")
    hit = networks["significant"].to_numpy(bool)
    look: dict[str, Any] = {"s": 16, "color": "white", "edgecolors": style.INK, "linewidths": 0.6}
    axes.scatter(np.r_[a[hit], b[hit]], np.r_[b[hit], a[hit]], **look)
    axes.set_title("Network pairs\n(○ corrected p ≤ 0.05)", size=7.5)
    figure.colorbar(image, ax=axes, shrink=0.6, label="Mean z")


@styled
def region_summary(regions: pd.DataFrame, title: str) -> PaperFigure:
    """Draw the leading rows of an explanation's region table."""
    shown = regions.head(_MOST_REGIONS)
    names = shown["region"]
    if "network" in shown:
        names = names + " (" + shown["network"] + ")"
    labels = [as_label(name, lines=3) for name in names]
    figure = PaperFigure(
        style.WIDE, 1.0 + style.row_height(labels) * len(shown), style.QUICK_LAYOUT
    )
    axes = figure.subplots()
    y = np.arange(len(shown))
    axes.barh(y, shown["score"], 0.7, color=np.where(shown["significant"], style.BLUE, "#c4c4c4"))
    axes.set_yticks(y, labels)
    axes.set(
        ylim=(len(shown) - 0.4, -0.6), title=f"{title}: {len(shown)} of {len(regions)} regions"
    )
    axes.set_xlabel("Evidence over the region's edges, in null standard deviations")
    keys = [
        Patch(color=style.BLUE, label="Corrected p ≤ 0.05"),
        Patch(color="#c4c4c4", label="Other"),
    ]
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    return figure


def strongest_edges(edges: pd.DataFrame, regions: pd.DataFrame, title: str) -> PaperFigure:
    """Draw edges (`a`, `b`, `z`) on a glass brain where that is possible, or else on a circle."""
    located = {"x", "y", "z"} <= set(regions) and regions[["x", "y", "z"]].notna().all(axis=None)
    # Coordinates in voxels or metres would be drawn outside the outline of the brain.
    if located and find_spec("nilearn") and _in_mni_space(regions[["x", "y", "z"]].to_numpy(float)):
        return glass_brain(edges, regions, title)
    return circle(edges, regions, title)


def _in_mni_space(coordinates: Floats) -> bool:
    inside = (coordinates >= (-85, -120, -75)) & (coordinates <= (85, 85, 95))
    return bool(inside.all() and np.ptp(coordinates, axis=0).max() > 20)


def _edge_key(figure: Any, norm: Normalize, box: tuple[float, ...], names: list[str]) -> None:
    figure.colorbar(ScalarMappable(norm, _COLOURS), cax=figure.add_axes(box), label=style.Z_LABEL)
    # Beyond the palette a colour would stand for two networks.
    if 0 < len(names) <= len(style.CATEGORIES):
        pairs = zip(names, _network_colours(names), strict=True)
        keys = [Patch(color=colour, label=as_label(name, 24, 2)) for name, colour in pairs]
        look: dict[str, Any] = {"handlelength": 0.8, "columnspacing": 1.2, "borderaxespad": 0.1}
        columns = 6 if len(keys) <= 6 and sum(map(len, names)) <= 60 else 4
        figure.legend(handles=keys, loc="lower center", ncols=columns, fontsize=6, **look)


@styled
def glass_brain(edges: pd.DataFrame, regions: pd.DataFrame, title: str) -> PaperFigure:
    _, codes, names = _by_network(regions)
    edges = edges.sort_values("z", key=np.abs)
    ends, z = edges[["a", "b"]].to_numpy(), edges["z"].to_numpy()
    degree, norm = np.bincount(ends.ravel(), minlength=len(regions)), _symmetric(z)
    sizes = np.where(degree > 0, 10 + 30 * degree / max(1, degree.max()), 4)
    few = len(names) <= len(style.CATEGORIES)
    colours = np.array(_network_colours(names))[codes] if few else style.INK
    figure, views = PaperFigure(style.WIDE, 2.9, layout="none"), brain_views()
    box = {"left": 0, "right": 0.9, "bottom": 0.13, "top": 0.93, "wspace": 0}
    widths = [np.ptp(view["xlim"]) for view in views.values()]
    panels = figure.subplots(1, len(views), width_ratios=widths, gridspec_kw=box)
    for axes, (direction, view) in zip(panels, views.items(), strict=True):
        for colour, width, vertices, steps in view["lines"]:
            path = Path(vertices, steps)
            axes.add_artist(PathPatch(path, fill=False, color=colour, lw=width, zorder=0))
        points = regions[[axis for axis in "xyz" if axis != direction]].to_numpy(float)
        axes.add_collection(LineCollection(points[ends], colors=_COLOURS(norm(z)), linewidths=1))
        axes.scatter(points[:, 0], points[:, 1], s=sizes, c=colours, linewidths=0, zorder=3)
        for place, side in ((0.1, "L"), (0.9, "R")) if direction != "x" else ():
            axes.text(place, 0.93, side, ha="center", transform=axes.transAxes)
        axes.set(xlim=view["xlim"], ylim=view["ylim"], aspect=1)
        axes.set_axis_off()
    figure.suptitle(title, x=0.01, ha="left")
    _edge_key(figure, norm, (0.915, 0.25, 0.012, 0.55), names)
    return figure


@styled
def circle(edges: pd.DataFrame, regions: pd.DataFrame, title: str) -> PaperFigure:
    order, codes, names = _by_network(regions)
    steps = np.arange(len(regions)) + 1.5 * codes[order]
    angles = np.empty(len(regions))
    angles[order] = np.pi / 2 - 2 * np.pi * (steps + 1) / (steps[-1] + 2.5)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    ends = pd.concat([edges["a"], edges["b"]]).value_counts().index
    labels = {region: as_label(regions["name"].iloc[region]) for region in ends}
    # The longest label takes its inches from the radius, and the circle has the rest.
    margin = 0.046 * max([14, *map(len, labels.values())])
    side = min(style.WIDE, 4 + 2 * margin)
    radius = 0.44 * side - margin
    limits = np.array([-1, 1]) * (1 + margin / radius)
    figure = PaperFigure(side, side, layout="none")
    axes = figure.add_axes((0, 0.07, 0.88, 0.88), xlim=limits, ylim=limits, aspect=1)
    axes.set_axis_off()
    norm = _symmetric(edges["z"].to_numpy())
    for edge in edges[::-1].itertuples():
        start, end = points[edge.a], points[edge.b]
        curve = Path([start, 0.22 * (start + end), end], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        axes.add_patch(PathPatch(curve, fill=False, color=_COLOURS(norm(edge.z)), linewidth=0.9))
    size = np.clip(1800 / len(regions), 3, 30)
    axes.scatter(
        points[:, 0],
        points[:, 1],
        s=size,
        c=np.array(_network_colours(names))[codes],
        lw=0,
        zorder=3,
    )
    labelled: list[float] = []
    for region, label in labels.items():
        if all(abs(angles[region] - angle) > 0.07 / radius for angle in labelled):
            labelled.append(angles[region])
            left = points[region, 0] < 0
            look: dict[str, Any] = {
                "ha": "right" if left else "left",
                "va": "center",
                "rotation_mode": "anchor",
            }
            turn = np.degrees(angles[region])
            x, y = 1.04 * points[region]
            axes.text(x, y, label, rotation=turn + 180 * left, size=5.5, **look)
    figure.suptitle(title, x=0.01, ha="left")
    _edge_key(figure, norm, (0.89, 0.35, 0.016, 0.32), names)
    return figure
