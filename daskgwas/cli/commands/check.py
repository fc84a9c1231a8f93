from dataclasses import fields
from typing import Any

import click

from daskgwas.cli.commands.scan import ScanCommand
from daskgwas.cli.flags import flags
from daskgwas.errors import InputError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.methods import MethodOptions
from daskgwas.options.sets import SetMethodOptions, SetOptions
from daskgwas.options.study import STUDY_GROUPS
from daskgwas.options.trait_groups import TraitGroupOptions


@click.command(cls=ScanCommand)
@click.option("--out", metavar="RESULT", help="Accepted as in scan. Nothing is written.")
@click.option("--force", is_flag=True, hidden=True)
@flags(*STUDY_GROUPS, TraitGroupOptions)
@flags(SetMethodOptions, leave_out=[entry.name for entry in fields(MethodOptions)])
@flags(SetOptions, ClusterOptions)
def command(**options: Any) -> None:
    """Say who and what a scan would analyse, and its cost.

    Takes the options of scan or of scan-sets. The exit status is 2 if the scan would be refused.
    """
    from daskgwas.api.check import run_check

    report, objections = run_check(None, **options)
    click.echo(report)
    if objections:
        raise InputError("\n".join(objections))
    n_warnings = len(report.warnings)
    warnings = f", with {n_warnings} warning{'s' * (n_warnings > 1)}" if n_warnings else ""
    click.echo(f"\nThe scan can run{warnings}.")
