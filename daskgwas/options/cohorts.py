"""Options of the commands that bring cohorts together."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from daskgwas.errors import InputError
from daskgwas.options.base import OptionGroup, flag_name, lists, option, p_value
from daskgwas.options.methods import MethodOptions


@dataclass(frozen=True)
class StrandOptions(OptionGroup):
    """Aligning the cohorts"""

    same_strand: bool = option(
        False, "flag", "All cohorts use one strand, so take A/T and C/G variants as written."
    )


@dataclass(frozen=True)
class MetaOptions(StrandOptions):
    """Aligning the sites"""

    min_sites: int = option(1, "int", "Test only variants that this many sites have.", "N", low=1)


@dataclass(frozen=True)
class ReplicationOptions(StrandOptions):
    """Replication"""

    variants: tuple[Any, ...] = lists("Test these variants. Default: the leads of the merged loci.")
    alpha: float = p_value(0.05, "The level, before correction for the number tested.", high=0.5)


def refuse_options(keywords: Mapping[str, Any], lacking: Collection[str], verb: str) -> None:
    for name in sorted(keywords.keys() & lacking):
        raise InputError(f"{flag_name(name)} does not apply to {verb}. Leave it out.")


def _other_methods(*kept: str) -> tuple[str, ...]:
    return tuple(entry.name for entry in fields(MethodOptions) if entry.name not in kept)


# The options of `scan` and `loci` that each command lacks.
NOT_FOR_META = _other_methods("test", "min_draws", "max_draws", "refine", "seed", "gammas")
NOT_FOR_REPLICATION = (
    *_other_methods("test", "scale", "sample_weights", "seed", "best_guess"),
    *("extract", "exclude", "region", "job_array", "dry_run", "merge", "genes"),
)
