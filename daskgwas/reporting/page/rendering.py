"""Render the report's template as one file that needs nothing else."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import jinja2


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
