"""The commands that make stores from raw files."""

from dataclasses import fields
from typing import Any

import click

import daskgwas
from daskgwas.cli.flags import command, flags, output_flags
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohort import CohortOptions, TableOptions
from daskgwas.options.connectomes import ConnectomeOptions
from daskgwas.options.variants import SUBSET_OPTIONS, VariantOptions

_OF_SCANS_ONLY = {entry.name for entry in fields(CohortOptions)}.difference(SUBSET_OPTIONS)
_OF_SCANS_ONLY |= {"genotypes", "no_qc", "chunk_size", "trait_memory"}
_HELP = {
    "min_maf": "Lowest minor allele frequency.",
    "min_mac": "Lowest minor allele count.",
    "min_call_rate": "Lowest share of people with a call.",
    "min_hwe_p": "Lowest Hardy-Weinberg p-value.",
    "min_info": "Lowest imputation quality.",
    "extract": "Import only the variants in this list. May repeat.",
    "region": "Import only this region. May repeat.",
    "keep": "Import only the people in this list. May repeat.",
    "traits": "Import only the people in this trait store or table. May repeat.",
    "covariates": "Import only the people in this table, whose columns --where can use.",
}


@command
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@output_flags("STORE", "genotype store")
@flags(VariantOptions, CohortOptions, ClusterOptions, leave_out=_OF_SCANS_ONLY, helps=_HELP)
def import_genotypes(files: tuple[str, ...], **options: Any) -> None:
    """Copy PLINK, BGEN, VCF, BCF or VCF Zarr files into a store.

    A scan also takes the files as they are. A store saves reading them again for each scan.
    No variant is left out unless a filter is given. Run the command again to resume.
    """
    daskgwas.import_genotypes(files, **options)


@command
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@output_flags("STORE", "trait store")
@flags(ConnectomeOptions, ClusterOptions, leave_out=("chunk_size", "trait_memory"))
def import_connectomes(paths: tuple[str, ...], **options: Any) -> None:
    """Turn time series or matrices into a store of edges.

    A PATH is a file, a folder, a quoted glob, or a manifest: a table with the column `path`, and
    any of `person`, `session` and `run`.
    """
    daskgwas.import_connectomes(paths, **options)


@command
@click.argument("tables", nargs=-1, required=True, metavar="TABLE...")
@output_flags("STORE", "trait store")
@flags(TableOptions)
def import_traits(tables: tuple[str, ...], **options: Any) -> None:
    """Join tables of traits by ID into a store.

    A scan also takes the tables as they are. A store is read faster, and in bounded memory.
    """
    daskgwas.import_traits(tables, **options)
