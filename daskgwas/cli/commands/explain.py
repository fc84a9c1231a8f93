from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag, group_flag
from daskgwas.options.results import ExplainOptions


@click.command("explain", cls=GroupedCommand)
@click.argument("result")
@click.argument("variant")
@click.option("--out", metavar="DIR", help="A folder for the tables and figures.")
@flags(ExplainOptions)
@group_flag
@force_flag
def command(result: str, variant: str, **options: Any) -> None:
    """Show which traits drive the association of one variant or set.

    VARIANT is an ID, CHR:POSITION or CHR:POSITION:ALLELE:ALLELE. For a scan of sets, it is a
    set's name.
    """
    from daskgwas.api.explain import explain

    click.echo(repr(explain(result, variant, **options)))
