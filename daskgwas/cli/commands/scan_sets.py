from pathlib import Path
from typing import Any

import click

from daskgwas.cli.commands.scan import ScanCommand
from daskgwas.cli.flags import flags, force_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.methods import MethodOptions
from daskgwas.options.sets import SetMethodOptions, SetOptions
from daskgwas.options.study import STUDY_GROUPS

_GROUPS = [SetMethodOptions if group is MethodOptions else group for group in STUDY_GROUPS]


class ScanSetsCommand(ScanCommand):
    unit = "sets"


@click.command(cls=ScanSetsCommand)
@click.option("--out", required=True, metavar="RESULT", help="The result store to write.")
@force_flag
@flags(SetOptions, *_GROUPS, ClusterOptions)
def command(out: str, force: bool, **options: Any) -> None:
    """Test genes, windows or listed sets of variants.

    Run the same command again to resume.
    """
    from daskgwas.api.scan_sets import run_scan_sets
    from daskgwas.reporting.scan_summary import scan_summary
    from daskgwas.stores.result import ResultStore

    if run_scan_sets(Path(out), None, force, **options):
        click.echo(scan_summary(ResultStore(Path(out))))
