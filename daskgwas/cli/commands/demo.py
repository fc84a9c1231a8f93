from pathlib import Path

import click

from daskgwas.cli.flags import GroupedCommand, force_flag


@click.command(cls=GroupedCommand)
@click.option("--out", default="daskgwas-demo", metavar="DIR", show_default=True, help="A folder.")
@force_flag
def command(out: str, force: bool) -> None:
    """Simulate a small study, scan it and write its report."""
    from daskgwas.api.demo import run_demo
    from daskgwas.reporting.scan_summary import scan_summary
    from daskgwas.stores.result import ResultStore

    run_demo(Path(out), force)
    click.echo(scan_summary(ResultStore(Path(out) / "result.zarr")))
    click.echo(f"\n{out} has manhattan.png and qq.png. Open {Path(out) / 'report.html'} for more.")
