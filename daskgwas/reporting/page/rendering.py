"""Render the report's template as one file that needs nothing else."""

import base64
import hashlib
import io
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
from PIL import Image

from daskgwas.reporting.figures.style import DPI, WIDE


@dataclass(frozen=True)
class Picture:
    """A figure in the page. `share` is its width as a percentage of the widest's."""

    address: Future[str]
    share: int
    caption: str

    @classmethod
    def of(cls, image: Image.Image, caption: str, executor: Executor) -> "Picture":
        """Start to shrink a figure, which goes on while the next is drawn."""
        share = round(100 * image.width / (WIDE * DPI))
        return cls(executor.submit(_embedded, image), share, caption)


def _embedded(image: Image.Image) -> str:
    """Return the address of an image at two thirds of its resolution, in 256 colours."""
    small = image.resize((image.width * 2 // 3, image.height * 2 // 3), Image.Resampling.HAMMING)
    data = io.BytesIO()
    small.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(data, "PNG")
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()


def render_page(**content: Any) -> str:
    """Fill in the template. All of `content` is escaped, and only our own script may run."""
    assets = files("daskgwas.reporting") / "assets"
    template, styles, script = (
        (assets / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals["zip"] = zip
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.from_string(template).render(
        styles=styles, script=script, script_hash=script_hash, **content
    )
