from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag, group_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.results import ExportOptions


@click.command("export", cls=GroupedCommand)
@click.argument("result")
@click.argument("file")
@flags(ExportOptions, ClusterOptions, leave_out=("chunk_size", "trait_memory"))
@group_flag
@force_flag
def command(result: str, file: str, **options: Any) -> None:
    """Write a result as a table, or for other programs.

    FILE is gzipped if its name ends in .gz, and - is standard output.
    """
    from daskgwas.api.export import export

    export(result, file, **options)
