from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag, group_flag
from daskgwas.options.results import LinkageOptions, LociOptions, ReportOptions


@click.command("report", cls=GroupedCommand)
@click.argument("result")
@click.argument("file", metavar="FILE.html")
@flags(ReportOptions, LociOptions, LinkageOptions, leave_out=["merge"])
@group_flag
@force_flag
def command(result: str, file: str, **options: Any) -> None:
    """Write one HTML page about a result, which works offline.

    Its figures and tables are also saved in the folder FILE_files.
    """
    from daskgwas.api.report import report

    report(result, file, **options)
