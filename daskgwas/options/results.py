"""Options of the commands that read a result."""

from dataclasses import dataclass, replace
from typing import Any

from daskgwas.options.base import OptionGroup, choice, option, p_value, share

USUAL_PERMUTATIONS = 2000


@dataclass(frozen=True)
class ExportOptions(OptionGroup):
    """What to write"""

    format: str | None = choice(
        None,
        ("tsv", "parquet", "gwas-ssf", "fuma", "locuszoom", "pcs", "scores"),
        "Default: parquet for a name ending in .parquet, otherwise tsv. pcs writes those of --pcs, "
        "and scores a store for meta.",
    )
    test: str | None = option(
        None, "text", "Write this test alone. Default: all, or the first where one fits.", "NAME"
    )
    trait: tuple[str, ...] = option(
        (),
        "texts",
        "Write this trait's least-squares statistics instead: a name, a glob or @file. "
        "For several, put {trait} in FILE, or write one Parquet file.",
        "NAME",
    )
    scale: str | None = choice(
        None,
        ("none", "unit", "rank"),
        "With --trait: each trait's own units (none, the default), or as in a scan.",
    )
    max_p: float | None = p_value(None, "Keep only rows with a p-value this small.")
    build: str | None = option(
        None, "text", "Build for GWAS-SSF and FUMA, if the genotypes do not say.", "GRCh38"
    )


@dataclass(frozen=True)
class ClumpLimits:
    """The values of --clump-p1, --clump-p2, --clump-r2 and --clump-kb."""

    p1: float
    p2: float
    r2: float
    kb: float


PLINK_LIMITS = ClumpLimits(1e-4, 0.01, 0.5, 250)
FUMA_LIMITS = ClumpLimits(5e-8, 0.05, 0.6, 1000)


@dataclass(frozen=True)
class LociOptions(OptionGroup):
    """Loci"""

    test: str | None = option(None, "text", "Whose p-values to use. Default: the first.", "NAME")
    genes: Any = option(None, "input", "A gene table, for the nearest genes.", "FILE")
    merge: bool = option(False, "flag", "One row for each region of linked, significant variants.")
    clump_p1: float | None = p_value(
        None, "Largest p-value of a lead variant. Default: 1e-4; for merged loci, 5e-8."
    )
    clump_p2: float | None = p_value(
        None, "Largest p-value of its other variants. Default: 0.01; merged, 0.05."
    )
    clump_r2: float | None = share(
        None, "Lowest r² with the lead. Default: 0.5; merged, 0.6.", "R2"
    )
    clump_kb: float | None = option(
        None,
        "float",
        "Greatest distance from the lead. Default: 250; merged, 1000.",
        "KB",
        low=0,
        high=1e6,
    )
    lead_r2: float = share(0.1, "Merge clumps whose leads have this r² or more.", "R2")
    merge_kb: float = option(
        250, "float", "Merge clumps that lie this near.", "KB", low=0, high=1e6
    )

    @property
    def limits(self) -> ClumpLimits:
        given = {name: getattr(self, f"clump_{name}") for name in vars(PLINK_LIMITS)}
        usual = FUMA_LIMITS if self.merge else PLINK_LIMITS
        return replace(usual, **{name: value for name, value in given.items() if value is not None})


@dataclass(frozen=True)
class LinkageOptions(OptionGroup):
    """LD"""

    genotypes: tuple[Any, ...] = option(
        (), "inputs", "Genotypes for LD, which a meta-analysis lacks. Default: the scan's.", "PATH"
    )


@dataclass(frozen=True)
class ExplainOptions(OptionGroup):
    """Correction over traits"""

    permutations: int | None = option(
        None, "int", "Default: 2,000, or fewer for a large set.", "N", low=100, high=1e5
    )


@dataclass(frozen=True)
class ReportOptions(OptionGroup):
    """Contents"""

    significance: float | None = p_value(
        None, "Threshold of significance. Default: 5e-8; for sets, 0.05 over their number."
    )
    top: int | None = option(
        None,
        "int",
        "Loci to explain. Default: up to 5 that are significant, or else the strongest.",
        "N",
        low=0,
        high=50,
    )
