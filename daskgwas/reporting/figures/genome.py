"""Figures of a whole scan: Manhattan and QQ plots, and tests against one another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.reporting.associations import Associations, inflation
from daskgwas.reporting.figures import style
from daskgwas.reporting.figures.style import NEGLOG10P, PaperFigure, as_label, bound_style, styled

FREQUENCY_BANDS = ((0.0, 0.01), (0.01, 0.05), (0.05, 0.2), (0.2, 0.5))
_FEWEST_IN_BAND = 50
_SHADES = ("#1f4e79", "#7fb2d9")

Pairs = tuple[Floats, Floats, Booleans, Booleans]


def thin(x: Floats, y: Floats, cells: tuple[int, int] = (1000, 300)) -> Integers:
    """Keep one point in each cell of a grid that is finer than a dot, and always the highest."""
    if len(x) < 5000:
        return np.arange(len(x))
    owner = np.full(cells, -1)
    scales = [(v.min(), (n - 1) / (np.ptp(v) or 1)) for v, n in zip((x, y), cells, strict=True)]
    for start in range(0, len(x), 2**20):
        cell = tuple(
            ((values[start : start + 2**20] - low) * scale).astype(int)
            for values, (low, scale) in zip((x, y), scales, strict=True)
        )
        owner[cell] = start + np.arange(len(cell[0]))
    return np.union1d(owner[owner >= 0], [np.argmax(y)])


@styled
def manhattan(scan: Associations, threshold: float, labels: Mapping[int, str]) -> PaperFigure:
    """Draw -log10 p along the genome. `labels` names rows, the most important first."""
    figure = PaperFigure(style.WIDE, 2.7)
    axes = figure.subplots()
    placed = scan.tested & (scan.positions > 0)
    if placed.any():
        x = _genome_axis(axes, scan, placed)
    else:
        placed, x = scan.tested, np.arange(1.0, len(scan.tested) + 1)
        axes.set_xlabel("Row of the result")
    drawn = np.flatnonzero(np.bincount(scan.chromosomes[placed]))
    shown = []
    for bound in (False, True):
        rows = np.flatnonzero(placed & (scan.bound == bound))
        rows = rows[thin(x[rows], scan.neglog10p[rows])]
        shown.append(np.column_stack([x[rows], scan.neglog10p[rows]]))
        shade = np.searchsorted(drawn, scan.chromosomes[rows]) % 2
        looks = [bound_style(style.VERMILION)] * 2 if bound else _dots(_SHADES, int(placed.sum()))
        for number, look in enumerate(looks):
            own = rows[shade == number]
            axes.scatter(x[own], scan.neglog10p[own], rasterized=True, **look)

    line = -np.log10(threshold)
    axes.axhline(line, color=style.GREY, linestyle="--", linewidth=0.7, zorder=0)
    top = 1.14 * max(line, scan.neglog10p.max(where=placed, initial=0))
    axes.set(ylim=(0, top), ylabel=NEGLOG10P, title=scan.test)
    peaks = [(x[row], scan.neglog10p[row], text) for row, text in labels.items() if placed[row]]
    _label_peaks(axes, peaks, np.vstack(shown))
    keys = [Line2D([], [], color=style.GREY, linestyle="--", label=f"p = {threshold:.2g}")]
    if (scan.bound & placed).any():
        keys.append(_bound_key(style.VERMILION))
    if unplaced := int(scan.tested.sum() - placed.sum()):
        keys.append(
            Line2D([], [], linestyle="", label=f"{unplaced:,} of unknown position left out")
        )
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return figure


def _dots(colours: Sequence[str], n_points: int) -> list[dict[str, Any]]:
    return [{"color": c, "s": 4 if n_points > 2000 else 10, "linewidths": 0} for c in colours]


def _bound_key(colour: str) -> Line2D:
    look: dict[str, Any] = {
        "marker": style.BOUND_MARKER,
        "markersize": 4,
        "fillstyle": "none",
        "mew": 0.6,
    }
    return Line2D([], [], linestyle="", color=colour, label=style.BOUND_LABEL, **look)


def _genome_axis(axes: Any, scan: Associations, placed: Booleans) -> Floats:
    """Lay the chromosomes end to end, label the axis, and return every row's place on it."""
    n_names = len(scan.chromosome_names)
    positions = scan.positions[placed]
    low = np.full(n_names, positions.max(), positions.dtype)
    high = np.zeros(n_names, positions.dtype)
    np.minimum.at(low, scan.chromosomes[placed], positions)
    np.maximum.at(high, scan.chromosomes[placed], positions)
    present = np.flatnonzero(high)
    if len(present) == 1:
        axes.set_xlabel(
            f"Position on chromosome {as_label(scan.chromosome_names[present[0]])} (Mb)"
        )
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.margins(x=0.01)
        return scan.positions / 1e6
    lengths = (high - low)[present].astype(float)
    gap = max(0.1 * lengths.mean(), 1)
    starts = np.cumsum(lengths + gap) - lengths
    total = starts[-1] + lengths[-1] + gap
    ticks: dict[float, str] = {}
    free_from = -np.inf
    for code, centre in zip(present, starts + lengths / 2, strict=True):
        name = as_label(scan.chromosome_names[code])
        half_width = total * (0.0046 * len(name) + 0.0004)
        if centre - half_width >= free_from:
            ticks[centre], free_from = name, centre + half_width
    axes.set_xticks(list(ticks), list(ticks.values()), fontsize=6.5)
    axes.set(xlim=(0, total), xlabel="Chromosome")
    offsets = np.zeros(n_names)
    offsets[present] = starts - low[present]
    return offsets[scan.chromosomes] + scan.positions


def _label_peaks(axes: Any, peaks: Sequence[tuple[float, float, str]], points: Floats) -> None:
    """Name as many peaks as fit without touching one another or any of the (x, y) points."""
    (left, right), top = axes.get_xlim(), axes.get_ylim()[1]
    across, up = (points[:, 0] - left) / (right - left), points[:, 1] / top
    taken: list[tuple[float, float, float]] = []
    for x, y, name in peaks:
        text = as_label(name)
        half = 0.0045 * len(text) + 0.003
        centre, height = np.clip((x - left) / (right - left), half, 1 - half), y / top + 0.025
        if ((np.abs(across - centre) < half) & (np.abs(up - height - 0.02) < 0.03)).any():
            continue
        if all(abs(centre - c) > half + h or abs(height - v) > 0.06 for c, h, v in taken):
            taken.append((centre, half, height))
            axes.text(centre, height, text, ha="center", size=6.5, transform=axes.transAxes)


@styled
def qq(scan: Associations) -> PaperFigure:
    """Draw observed against expected -log10 p, overall and by minor allele frequency."""
    bands = frequency_bands(scan)
    figure = PaperFigure(style.WIDE if bands else style.NARROW, 3.2)
    panels = figure.subplots(1, 2 if bands else 1, sharex=True, sharey=True, squeeze=False)[0]
    count = int(scan.tested.sum())
    keys = [_quantiles(panels[0], scan, scan.tested, "All", _SHADES[0], "o")]
    keys.append(_null_band(panels[0], max(count, 1)))
    if scan.bound.any():
        keys.append(_bound_key(_SHADES[0]))
    panels[0].legend(handles=keys, loc="upper left")
    panels[0].set(title=scan.test, ylabel=f"Observed {NEGLOG10P}")
    if bands:
        looks = zip(bands.items(), style.CATEGORIES, "osDP", strict=False)
        keys = [_quantiles(panels[1], scan, rows, name, *look) for (name, rows), *look in looks]
        panels[1].legend(handles=keys, loc="upper left")
        panels[1].set_title("By minor allele frequency")
    reach = np.log10(2 * max(count, 1))
    for axes in panels:
        axes.plot([0, reach], [0, reach], color=style.GREY, zorder=1)
        axes.set(xlabel=f"Expected {NEGLOG10P}", xlim=(0, 1.04 * reach))
    # The legends sit above the highest point, since an inflated curve rises at once.
    highest = max(reach, scan.neglog10p.max(where=scan.tested, initial=0))
    panels[0].set_ylim(0, 1.3 * highest)
    return figure


def frequency_bands(scan: Associations) -> dict[str, Booleans]:
    """Split the tested variants by minor allele frequency. Tiny bands are left out."""
    if scan.minor_frequency is None:
        return {}
    bands = {}
    for low, high in FREQUENCY_BANDS:
        below = scan.minor_frequency < (np.float32(high) if high < 0.5 else 1)
        rows = scan.tested & (scan.minor_frequency >= np.float32(low)) & below
        if rows.sum() >= _FEWEST_IN_BAND:
            bands[f"{low:g}–{high:g}"] = rows
    return bands


def _ranks(count: int) -> Integers:
    """Every rank in the tail, and enough of the rest to draw a smooth curve."""
    return np.union1d(np.arange(1, min(count, 500) + 1), np.geomspace(1, count, 1500).round())


def _quantiles(
    axes: Any, scan: Associations, rows: Booleans, name: str, colour: str, marker: str
) -> Line2D:
    values = scan.neglog10p[rows]
    if len(values):
        ranks = _ranks(len(values)).astype(int)
        chosen = np.argsort(values)[-ranks]
        x, y, bound = (
            np.log10(len(values) / (ranks - 0.5)),
            values[chosen],
            scan.bound[rows][chosen],
        )
        dots: dict[str, Any] = {"s": 6, "color": colour, "marker": marker, "linewidths": 0}
        axes.scatter(x[~bound], y[~bound], zorder=3, rasterized=True, **dots)
        axes.scatter(x[bound], y[bound], zorder=3, rasterized=True, **bound_style(colour))
    label = f"{name}: λ = {inflation(values):.3f}, n = {len(values):,}"
    return Line2D([], [], linestyle="", marker=marker, markersize=3, color=colour, label=label)


def _null_band(axes: Any, count: int) -> Any:
    from scipy.special import betaincinv

    ranks = np.unique(np.geomspace(1, count, 60).round())
    low, high = (-np.log10(betaincinv(ranks, count - ranks + 1, q)) for q in (0.975, 0.025))
    label = "95% of independent null tests"
    x = np.log10(count / (ranks - 0.5))
    return axes.fill_between(x, low, high, color=style.PALE, linewidth=0, zorder=0, label=label)


def paired_points(first: Associations, second: Associations) -> Pairs:
    """Return two tests' thinned -log10 p, and where each is a bound."""
    rows = np.flatnonzero(first.tested & second.tested)
    rows = rows[thin(first.neglog10p[rows], second.neglog10p[rows], (200, 200))]
    return first.neglog10p[rows], second.neglog10p[rows], first.bound[rows], second.bound[rows]


@styled
def comparison(first: str, others: Mapping[str, Pairs]) -> PaperFigure:
    """Draw each other test's -log10 p against the first's, from `paired_points`."""
    columns = min(3, len(others))
    rows = -(-len(others) // columns)
    figure = PaperFigure(style.WIDE if columns > 1 else style.NARROW, 2.5 * rows + 0.3)
    for number, (name, (x, y, x_bound, y_bound)) in enumerate(others.items(), start=1):
        bound = x_bound | y_bound
        axes = figure.add_subplot(rows, columns, number)
        axes.scatter(x[~bound], y[~bound], s=5, color=_SHADES[0], linewidths=0, rasterized=True)
        for own, marker in ((y_bound, "^"), (x_bound & ~y_bound, ">")):
            look: dict[str, Any] = bound_style(style.VERMILION) | {"marker": marker}
            axes.scatter(x[own], y[own], rasterized=True, **look)
        axes.axline((0, 0), slope=1, color=style.GREY, zorder=0)
        axes.set(xlabel=f"{first}, {NEGLOG10P}", ylabel=f"{name}, {NEGLOG10P}")
        axes.set(xlim=(0, None), ylim=(0, None))
    if any((pairs[2] | pairs[3]).any() for pairs in others.values()):
        figure.legend(handles=[_bound_key(style.VERMILION)], loc="outside upper right")
    return figure
