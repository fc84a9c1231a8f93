from pathlib import Path
from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import NOT_FOR_META, MetaOptions
from daskgwas.options.methods import MethodOptions


@click.command("meta", cls=GroupedCommand)
@click.argument("stores", metavar="STORE...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="RESULT", help="The result store to write.")
@force_flag
@flags(MethodOptions, MetaOptions, ClusterOptions, leave_out=NOT_FOR_META)
def command(stores: tuple[str, ...], out: str, force: bool, **options: Any) -> None:
    """Combine the score stores of several sites into one result.

    Each site writes its store with export --format scores. Run the same command again to resume.
    """
    from daskgwas.api.meta import run_meta
    from daskgwas.reporting.scan_summary import scan_summary
    from daskgwas.stores.result import ResultStore

    if run_meta(stores, Path(out), None, force, **options):
        click.echo(scan_summary(ResultStore(Path(out))))
