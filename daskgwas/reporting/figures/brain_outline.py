"""The lines of nilearn's glass brain, kept on disk because nilearn takes seconds to load."""

import json
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from typing import Any

import matplotlib
from matplotlib.path import Path

from daskgwas.reporting.figures.style import PaperFigure

# For each direction: `xlim`, `ylim`, and `lines` as (colour, width, vertices, path codes).
Views = dict[str, dict[str, Any]]


@cache
def brain_views() -> Views:
    file = f"{matplotlib.get_cachedir()}/daskgwas-glass-brain-{version('nilearn')}.json"
    with suppress(OSError, ValueError), open(file, encoding="utf-8") as saved:
        return json.load(saved)
    views = _trace()
    with suppress(OSError), open(file, "w", encoding="utf-8") as saved:
        json.dump(views, saved)
    return views


def _trace() -> Views:
    """Join the patches, of which there are over a thousand, into one path for each kind of line."""
    from nilearn.plotting import plot_glass_brain

    display = plot_glass_brain(None, figure=PaperFigure(1, 1, "none"), annotate=False)
    views = {}
    for direction, view in display.axes.items():
        kinds: dict[Any, list[Path]] = {}
        for patch in view.ax.patches:
            path = (patch.get_transform() - view.ax.transData).transform_path(patch.get_path())
            kinds.setdefault((patch.get_edgecolor(), patch.get_linewidth()), []).append(path)
        joined: dict[Any, Any] = {look: Path.make_compound_path(*kinds[look]) for look in kinds}
        lines = [(*look, p.vertices.tolist(), p.codes.tolist()) for look, p in joined.items()]
        views[direction] = {"xlim": view.ax.get_xlim(), "ylim": view.ax.get_ylim(), "lines": lines}
    return views
