from typing import Any

import click

from daskgwas.cli.flags import GroupedCommand, flags, force_flag, group_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import NOT_FOR_REPLICATION, ReplicationOptions
from daskgwas.options.results import LociOptions
from daskgwas.options.study import STUDY_GROUPS


@click.command("replicate", cls=GroupedCommand)
@click.argument("discovery")
@click.option("--out", default="-", metavar="TABLE", help="The table. A figure goes beside it.")
@group_flag
@force_flag
@flags(ReplicationOptions, LociOptions, leave_out=NOT_FOR_REPLICATION)
@flags(*STUDY_GROUPS, ClusterOptions, leave_out=(*NOT_FOR_REPLICATION, "test"))
def command(discovery: str, **options: Any) -> None:
    """Test a result's leads in a second cohort.

    Each has one one-sided test, along the direction that DISCOVERY found. The traits take the
    discovery's --scale. Without --out, the table goes to standard output.
    """
    from daskgwas.api.replicate import replicate

    replicate(discovery, **options)
