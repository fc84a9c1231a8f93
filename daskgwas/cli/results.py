"""The commands that read a result."""

from typing import Any

import click

import daskgwas
from daskgwas.cli.flags import command, flags, force_flag, group_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import NOT_FOR_REPLICATION, ReplicationOptions
from daskgwas.options.results import (
    ExplainOptions,
    ExportOptions,
    LinkageOptions,
    LociOptions,
    ReportOptions,
)
from daskgwas.options.study import STUDY_GROUPS


@command
@click.argument("result")
@click.argument("file")
@flags(ExportOptions, ClusterOptions, leave_out=("chunk_size", "trait_memory"))
@group_flag
@force_flag
def export(result: str, file: str, **options: Any) -> None:
    """Write a result as a table, or for other programs.

    FILE is gzipped if its name ends in .gz, and - is standard output.
    """
    daskgwas.export(result, file, **options)


@command
@click.argument("result")
@click.argument("file", default="-")
@flags(LociOptions, LinkageOptions)
@click.option("--z-scores", is_flag=True, help="Add each lead's z-score on every trait.")
@group_flag
@force_flag
def loci(result: str, file: str, **options: Any) -> None:
    """Clump a result's variants into loci.

    Without FILE, the table goes to standard output.
    """
    daskgwas.loci(result, file, **options)


@command
@click.argument("result")
@click.argument("variant")
@click.option("--out", metavar="DIR", help="A folder for the tables and figures.")
@flags(ExplainOptions)
@group_flag
@force_flag
def explain(result: str, variant: str, **options: Any) -> None:
    """Show which traits drive the association of one variant or set.

    VARIANT is an ID, CHR:POSITION or CHR:POSITION:ALLELE:ALLELE. For a scan of sets, it is a
    set's name.
    """
    click.echo(repr(daskgwas.explain(result, variant, **options)))


@command
@click.argument("result")
@click.argument("file", metavar="FILE.html")
@flags(ReportOptions, LociOptions, LinkageOptions, leave_out=["merge"])
@group_flag
@force_flag
def report(result: str, file: str, **options: Any) -> None:
    """Write one HTML page about a result, which works offline.

    Its figures and tables are also saved in the folder FILE_files.
    """
    daskgwas.report(result, file, **options)


@command
@click.argument("discovery")
@click.option("--out", default="-", metavar="TABLE", help="The table. A figure goes beside it.")
@group_flag
@force_flag
@flags(ReplicationOptions, LociOptions, leave_out=NOT_FOR_REPLICATION)
@flags(*STUDY_GROUPS, ClusterOptions, leave_out=(*NOT_FOR_REPLICATION, "test"))
def replicate(discovery: str, **options: Any) -> None:
    """Test a result's leads in a second cohort.

    Each has one one-sided test, along the direction that DISCOVERY found. The traits take the
    discovery's --scale. Without --out, the table goes to standard output.
    """
    daskgwas.replicate(discovery, **options)
