"""Save a report's figures and shrink them for its page, while the next ones are made."""

import base64
import io
import multiprocessing
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import loky
from matplotlib.figure import Figure
from PIL import Image

from daskgwas.reporting.figures.style import WIDE, save_figure

# Fewer loci are drawn sooner than processes start, and more processes would wait for figures.
_MANY_LOCI, _MOST_PROCESSES = 3, 4


@dataclass(frozen=True)
class Picture:
    """A figure in the page. `share` is its width as a percentage of the widest's."""

    address: Future[str]
    share: int
    caption: str


class Pictures(ExitStack):
    """Matplotlib draws on one thread at a time, so a long report's figures go to processes.

    Loky's do not run the user's script again, as those of the standard library would.
    """

    def __init__(self) -> None:
        super().__init__()
        self._thread = self.enter_context(ThreadPoolExecutor(1))
        self._processes: loky.ProcessPoolExecutor | None = None

    def expect(self, n_loci: int) -> None:
        cores = min(loky.cpu_count(), _MOST_PROCESSES)
        # The workers of a pool or of a cluster may have no children.
        if n_loci >= _MANY_LOCI and cores > 1 and not multiprocessing.current_process().daemon:
            quiet = {"PYTHONWARNINGS": ",".join(sys.warnoptions) or "ignore"}
            self._processes = self.enter_context(loky.ProcessPoolExecutor(cores, env=quiet))

    def add(self, figure: Figure, stem: Path, caption: str) -> Picture:
        """The files are whole once the picture has its address."""
        if self._processes:
            address = self._processes.submit(_saved, figure, stem.absolute())
        else:
            address = self._thread.submit(_embedded, save_figure(figure, stem))
        # After an error, only the figures that are being written are finished.
        self.callback(address.cancel)
        return Picture(address, round(100 * figure.get_figwidth() / WIDE), caption)


def _saved(figure: Figure, stem: Path) -> str:
    return _embedded(save_figure(figure, stem))


def _embedded(image: Image.Image) -> str:
    """Return the address of an image at two thirds of its resolution, in 256 colours."""
    small = image.resize((image.width * 2 // 3, image.height * 2 // 3), Image.Resampling.HAMMING)
    data = io.BytesIO()
    small.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(data, "PNG")
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
