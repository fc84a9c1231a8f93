"""The commands that run a scan, or say how one would or does go."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import click

import daskgwas
from daskgwas.cli.flags import GroupedCommand, command, flags, force_flag, output_flags
from daskgwas.errors import InputError
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import NOT_FOR_META, MetaOptions
from daskgwas.options.methods import MethodOptions
from daskgwas.options.sets import SetMethodOptions, SetOptions
from daskgwas.options.study import STUDY_GROUPS
from daskgwas.options.trait_groups import TraitGroupOptions

_SET_GROUPS = [SetMethodOptions if group is MethodOptions else group for group in STUDY_GROUPS]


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


class ScanSetsCommand(ScanCommand):
    unit = "sets"


@click.command(cls=ScanCommand)
@output_flags("RESULT", "result store")
@flags(*STUDY_GROUPS, TraitGroupOptions, ClusterOptions)
def scan(out: str, force: bool, **options: Any) -> None:
    """Test every variant against all the traits at once.

    Run the same command again to resume.
    """
    from daskgwas.api.scan import run_scan

    if run_scan(Path(out), None, force, **options):
        _print_summary(Path(out))


@click.command(cls=ScanSetsCommand)
@output_flags("RESULT", "result store")
@flags(SetOptions, *_SET_GROUPS, ClusterOptions)
def scan_sets(out: str, force: bool, **options: Any) -> None:
    """Test genes, windows or listed sets of variants.

    Run the same command again to resume.
    """
    from daskgwas.api.scan_sets import run_scan_sets

    if run_scan_sets(Path(out), None, force, **options):
        _print_summary(Path(out))


@click.command(cls=ScanCommand)
@click.option("--out", metavar="RESULT", help="Accepted as in scan. Nothing is written.")
@click.option("--force", is_flag=True, hidden=True)
@flags(*STUDY_GROUPS, TraitGroupOptions)
@flags(SetMethodOptions, leave_out=[entry.name for entry in fields(MethodOptions)])
@flags(SetOptions, ClusterOptions)
def check(**options: Any) -> None:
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


@command
@click.argument("stores", metavar="STORE...", nargs=-1, required=True)
@output_flags("RESULT", "result store")
@flags(MethodOptions, MetaOptions, ClusterOptions, leave_out=NOT_FOR_META)
def meta(stores: tuple[str, ...], out: str, force: bool, **options: Any) -> None:
    """Combine the score stores of several sites into one result.

    Each site writes its store with export --format scores. Run the same command again to resume.
    """
    from daskgwas.api.meta import run_meta

    if run_meta(stores, Path(out), None, force, **options):
        _print_summary(Path(out))


@command
@click.option("--out", default="daskgwas-demo", metavar="DIR", show_default=True, help="A folder.")
@force_flag
def demo(out: str, force: bool) -> None:
    """Simulate a small study, scan it and write its report."""
    from daskgwas.api.demo import run_demo

    run_demo(Path(out), force)
    _print_summary(Path(out) / "result.zarr")
    click.echo(f"\n{out} has manhattan.png and qq.png. Open {Path(out) / 'report.html'} for more.")


@command
@click.argument("result")
def status(result: str) -> None:
    """Show the progress and time left of a scan or an import."""
    click.echo(daskgwas.status(result))


def _print_summary(result: Path) -> None:
    from daskgwas.reporting.scan_summary import scan_summary
    from daskgwas.stores.result import ResultStore

    click.echo(scan_summary(ResultStore(result)))
