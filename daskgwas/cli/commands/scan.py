from pathlib import Path
from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.study import STUDY_GROUPS
from daskgwas.options.trait_groups import TraitGroupOptions


class ScanCommand(GroupedCommand):
    """Ends its help with the registries' tests and nulls, which load only then."""

    unit = "variants"

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from daskgwas.methods.registry import all_methods
        from daskgwas.nulls.schemes.base import all_schemes

        registries: dict[str, Any] = {"--test": all_methods(self.unit), "--null": all_schemes()}
        for flag, entries in registries.items():
            with formatter.section(f"Names for {flag}"):
                formatter.write_dl([(name, entry.summary) for name, entry in entries.items()])


@click.command(cls=ScanCommand)
@click.option("--out", required=True, metavar="RESULT", help="The result store to write.")
@force_flag
@flags(*STUDY_GROUPS, TraitGroupOptions, ClusterOptions)
def command(out: str, force: bool, **options: Any) -> None:
    """Test every variant against all the traits at once.

    Run the same command again to resume.
    """
    from daskgwas.api.scan import run_scan
    from daskgwas.reporting.scan_summary import scan_summary
    from daskgwas.stores.result import ResultStore

    if run_scan(Path(out), None, force, **options):
        click.echo(scan_summary(ResultStore(Path(out))))
