"""`daskgwas import-genotypes`."""

from dataclasses import fields
from typing import Any

import click

import daskgwas
from daskgwas.cli.flags import GroupedCommand, flags, force_flag
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohort import CohortOptions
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


@click.command("import-genotypes", cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, metavar="STORE", help="The genotype store to write.")
@force_flag
@flags(VariantOptions, CohortOptions, ClusterOptions, leave_out=_OF_SCANS_ONLY)
def command(files: tuple[str, ...], **options: Any) -> None:
    """Copy PLINK, BGEN, VCF, BCF or VCF Zarr files into a store.

    A scan also takes the files as they are. A store saves reading them again for each scan.
    No variant is left out unless a filter is given. Run the command again to resume.
    """
    daskgwas.import_genotypes(files, **options)


for _parameter in command.params:
    if isinstance(_parameter, click.Option):
        _parameter.help = _HELP.get(_parameter.name or "", _parameter.help)
