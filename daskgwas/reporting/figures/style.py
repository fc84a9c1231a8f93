"""What the figures share: journal sizes, colour-blind safe colours, and saving."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from PIL import Image

from daskgwas.io.exports.output import staged
from daskgwas.reporting.figures.font import font_families

# The widths of one and of two journal columns, in inches.
NARROW, WIDE = 3.5, 7.2
DPI = 300
_LONGEST_LINE = 48
# Measures the labels once, where "constrained" does twice. It cannot place colour bars.
QUICK_LAYOUT = TightLayoutEngine(pad=0.5, h_pad=0.8, w_pad=0.8)

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW = "#56B4E9", "#CC79A7", "#F0E442"
INK, GREY, PALE = "#222222", "#8a8a8a", "#e4e4e4"
CATEGORIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW, INK)
DIVERGING = "RdBu_r"

NEGLOG10P = "−log₁₀ p"
Z_LABEL = "z (a t statistic)"
BOUND_MARKER = "^"
BOUND_LABEL = "Bound: p is at most this"

_SETTINGS = {
    "font.size": 7.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    # Otherwise each drawing measures every tick label again to place the title.
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handletextpad": 0.3,
    "lines.linewidth": 0.8,
    "figure.titlesize": 8.5,
    # Journals want fonts that can be edited, and a $ in a trait's name is not mathematics.
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "savefig.dpi": DPI,
}

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def styled(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run a function under the figures' settings, and leave the user's own alone."""

    @wraps(function)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        settings = _SETTINGS | {"font.family": font_families()}
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            return function(*args, **kwargs)

    return run


class PaperFigure(Figure):
    """A figure that keeps its style when saved, and shows in a notebook without pyplot."""

    def __init__(self, width: float, height: float, layout: Any = "constrained") -> None:
        super().__init__(figsize=(width, height), layout=layout)
        FigureCanvasAgg(self)

    @styled
    def savefig(self, *args: Any, **kwargs: Any) -> None:
        super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


@styled
def save_figure(figure: Figure, stem: Path) -> Image.Image:
    """Write a figure as PNG and as PDF, and return its pixels."""
    figure.set_dpi(DPI)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            # Placing a label measures all the ticks, even if it is empty.
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    # The layout is settled now, and working it out again would double the cost.
    figure.set_layout_engine(None)
    with (
        staged(f"{stem}.png") as png,
        staged(f"{stem}.pdf") as pdf,
        ThreadPoolExecutor(1) as beside,
    ):
        saving = beside.submit(image.save, png, "PNG", compress_level=3, dpi=(DPI, DPI))
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        saving.result()
    return image


def as_label(name: object, width: int = _LONGEST_LINE, lines: int = 1) -> str:
    """Wrap a name. Figures make room for it, and only one too long for any figure is cut."""
    text, limit = " ".join(str(name).split()), width * lines
    if len(text) > limit:
        half = (limit - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    # An edge's name breaks best between its two regions.
    parts = text.replace("--", "--\n", 1).split("\n") if len(text) > width else [text]
    return "\n".join(line for part in parts for line in textwrap.wrap(part, width))


def row_height(labels: Iterable[str]) -> float:
    """Return the inches that the tallest label needs."""
    return 0.15 + 0.12 * max((label.count("\n") for label in labels), default=0)


def bound_style(colour: Any, size: float = 14) -> dict[str, Any]:
    """Bounds are open triangles that point to where the true value lies."""
    return {
        "marker": BOUND_MARKER,
        "s": size,
        "facecolors": "none",
        "edgecolors": colour,
        "linewidths": 0.6,
    }
