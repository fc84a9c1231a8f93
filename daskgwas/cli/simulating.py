"""The kinds of `daskgwas simulate`."""

import shlex
from typing import Any

import click

import daskgwas
from daskgwas.cli.flags import GroupedCommand, flags, output_flags
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohort import CohortOptions
from daskgwas.options.simulation import (
    UNUSED_BY_SIMULATIONS,
    EffectOptions,
    FamilyOptions,
    PaperOptions,
    PowerMethodOptions,
    PowerOptions,
    SyntheticOptions,
)


@click.group()
def simulate() -> None:
    """Simulate a study, estimate power, or rerun the papers' experiments."""


@simulate.command(cls=GroupedCommand)
@output_flags("DIR", "folder")
@flags(SyntheticOptions, EffectOptions, FamilyOptions)
def study(**options: Any) -> None:
    """Write a synthetic connectome study with one causal variant."""
    files = daskgwas.simulate("study", **options) or {}
    inputs = " ".join(f"--{name} {shlex.quote(str(path))}" for name, path in files.items())
    inputs += " --mixed-model" * ("kinship" in files)
    click.echo(f"truth.tsv lists the effects. To scan the study:\n\ndaskgwas scan {inputs} --out R")


@simulate.command(cls=GroupedCommand)
@output_flags("DIR", "folder")
@flags(
    PowerOptions,
    EffectOptions,
    FamilyOptions,
    CohortOptions,
    PowerMethodOptions,
    ClusterOptions,
    leave_out=UNUSED_BY_SIMULATIONS,
)
def power(**options: Any) -> None:
    """Find what effect each test could detect in your traits.

    Run the same command again to resume.
    """
    if tables := daskgwas.simulate("power", **options):
        titles = {
            "power": "Type I error (where the effect is 0) and power",
            "detectable": "The effect that gives 80% power, and its beta in standard deviations",
        }
        for name, title in titles.items():
            text = tables[name].to_string(index=False, float_format="{:.3g}".format, na_rep="NA")
            click.echo(f"{title}:\n{text}\n")


@simulate.command(cls=GroupedCommand)
@output_flags("DIR", "folder")
@flags(PaperOptions, ClusterOptions, leave_out=UNUSED_BY_SIMULATIONS)
def papers(**options: Any) -> None:
    """Rerun the papers' experiments, and compare the results with theirs.

    Run the same command again to resume.
    """
    from daskgwas.simulation.papers.comparison import summary

    if tables := daskgwas.simulate("papers", **options):
        click.echo(summary(tables["cells"]))
        click.echo(f"tables.md and cells.tsv in {options['out']} have every figure.")
