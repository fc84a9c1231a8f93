from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag, group_flag
from daskgwas.options.results import LinkageOptions, LociOptions


@click.command("loci", cls=GroupedCommand)
@click.argument("result")
@click.argument("file", default="-")
@flags(LociOptions, LinkageOptions)
@click.option("--z-scores", is_flag=True, help="Add each lead's z-score on every trait.")
@group_flag
@force_flag
def command(result: str, file: str, **options: Any) -> None:
    """Clump a result's variants into loci.

    Without FILE, the table goes to standard output.
    """
    from daskgwas.api.loci import loci

    loci(result, file, **options)
