"""The dashboard's front page. Dask's own bars would count only the tasks in the window."""

import html
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from daskgwas.runtime.progress import StageProgress

_REFRESH_MILLISECONDS = 1000
_LATEST_STAGES = 12


@contextmanager
def progress_page(stages: list[StageProgress] | None) -> Iterator[bool]:
    """Give our front page to a scheduler that starts in this block. Yield whether there is one."""
    pages = None if stages is None else _dask_pages()
    if pages is None:
        yield False
        return
    original = pages["/status"]
    pages["/status"] = partial(_front_page, stages)
    try:
        yield True
    finally:
        pages["/status"] = original


def _dask_pages() -> dict[str, Any] | None:
    try:
        from distributed.dashboard.scheduler import applications
    except ImportError:
        return None
    return applications


def _front_page(stages: Any, scheduler: Any, extra: Any, document: Any) -> None:
    from bokeh.layouts import column
    from bokeh.models import Div
    from distributed.dashboard.components import add_periodic_callback
    from distributed.dashboard.components.scheduler import BOKEH_THEME, TaskStream, env

    summary = Div(sizing_mode="stretch_width")

    def refresh() -> None:
        summary.text = _summary(list(stages), list(scheduler.workers.values()))

    stream = TaskStream(scheduler, clear_interval="600s", sizing_mode="stretch_both")
    stream.root.renderers[0].glyph.update(line_color="white", line_width=1, line_alpha=0.8)
    refresh()
    stream.update()
    document.add_periodic_callback(refresh, _REFRESH_MILLISECONDS)
    add_periodic_callback(document, stream, _REFRESH_MILLISECONDS)
    document.add_root(column(summary, stream.root, sizing_mode="stretch_both"))
    document.title = "daskgwas"
    document.theme = BOKEH_THEME
    document.template = env.get_template("simple.html")
    document.template_variables.update(extra)


def _summary(stages: list[StageProgress], workers: list[Any]) -> str:
    heading = "Waiting for workers"
    if workers:
        threads = sum(worker.nthreads for worker in workers)
        memory = max(worker.memory.process for worker in workers) / 1e9
        heading = f"Workers: {len(workers)}. Threads: {threads}. Largest worker: {memory:.2f} GB."
    rows = "".join([_row(stage) for stage in stages if stage.total][-_LATEST_STAGES:])
    return (
        f"<div style='font-size:15px;margin:0 24px'><p>{heading}</p>"
        f"<table style='border-spacing:14px 3px'>{rows}</table></div>"
    )


def _row(stage: StageProgress) -> str:
    from distributed.utils import color_of, key_split

    # The colour that the task stream gives to this stage.
    colour = color_of(key_split(stage.name))
    bar = f"<div style='width:{stage.done / stage.total:.1%};height:14px;background:{colour}'>"
    return (
        f"<tr><td>{html.escape(stage.name)}</td>"
        f"<td><div style='width:420px;background:#e5e5e5'>{bar}</div></div></td>"
        f"<td align='right'>{stage.done:,} of {stage.total:,}</td><td>{stage.time_left}</td></tr>"
    )
