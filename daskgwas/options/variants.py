"""Options that choose the genotypes and filter their variants."""

from dataclasses import dataclass
from typing import Any

from daskgwas.options.base import Lists, OptionGroup, lists, option, share


@dataclass(frozen=True)
class VariantOptions(OptionGroup):
    """Genotypes and variant filters"""

    genotypes: tuple[Any, ...] = option(
        (), "inputs", "A genotype store or file. Repeat it or quote a glob for several.", "PATH"
    )
    sample_file: str | None = option(
        None, "text", "The .sample file of a BGEN. Default: the one beside it.", "FILE"
    )
    chr_set: int | None = option(
        None, "int", "The species has N autosomes, as in PLINK. Default: 22.", "N", low=1
    )
    min_maf: float | None = option(
        None,
        "float",
        "Lowest minor allele frequency. Default: 0.01; none for sets.",
        high=0.5,
        low=0,
    )
    min_mac: float | None = option(
        None, "float", "Lowest minor allele count. Default: 10; none for sets.", low=0
    )
    min_call_rate: float | None = share(
        None, "Lowest share of people with a call. Default: 0.9.", "X"
    )
    min_hwe_p: float | None = share(None, "Lowest Hardy-Weinberg p-value. Default: off.", "X")
    min_info: float | None = share(None, "Lowest imputation quality. Default: 0.3.", "X")
    no_qc: bool = option(False, "flag", "Turn the default variant filters off.")
    extract: Lists = lists("Test only the variants in this list. May repeat.")
    exclude: Lists = lists("Leave out the variants in this list. May repeat.")
    region: tuple[str, ...] = option((), "texts", "Test only this region.", "CHR:START-END")


# The options of a scan's cohort that also say whom `import-genotypes` keeps.
SUBSET_OPTIONS = (
    "keep",
    "remove",
    "where",
    "traits",
    "covariates",
    "session",
    "session_column",
    "id_column",
    "id_pattern",
    "id_map",
    "missing_values",
    "real_values",
)
