"""Render the report's template as one file that needs nothing else."""

import base64
import hashlib
import io
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from daskgwas.reporting.figures.style import DPI, WIDE


@dataclass(frozen=True)
class Picture:
    """A figure in the page. `share` is its width as a percentage of the widest's."""

    address: str
    share: int
    caption: str

    @classmethod
    def of(cls, png: Path, caption: str) -> "Picture":
        """Embed a saved figure at two thirds of its resolution, in 256 colours."""
        with Image.open(png) as image:
            size = (image.width * 2 // 3, image.height * 2 // 3)
            small = image.convert("RGB").resize(size, Image.Resampling.HAMMING)
            share = round(100 * image.width / (WIDE * DPI))
        data = io.BytesIO()
        small.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            data, "PNG"
        )
        return cls(
            "data:image/png;base64," + base64.b64encode(data.getvalue()).decode(), share, caption
        )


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
