"""Options that define sets of variants, and the defaults that differ for their tests."""

from dataclasses import dataclass
from typing import Any, ClassVar

from daskgwas.errors import InputError
from daskgwas.options.base import OptionGroup, choice, option
from daskgwas.options.methods import MethodOptions

_LONGEST = 2**31 - 1
# Past this, multilevel splitting is the cheaper way.
_PLAIN_DRAWS = 2_000_000


@dataclass(frozen=True)
class SetOptions(OptionGroup):
    """Sets of variants"""

    genes: Any = option(None, "input", "A gene table or a BED file.", "FILE")
    flank: int = option(
        0, "int", "Base pairs to add on each side of --genes.", "BP", low=0, high=_LONGEST
    )
    sets: Any = option(None, "input", "Set and variant IDs, or regenie's set list.", "FILE")
    window: int | None = option(
        None, "int", "Test sliding windows of this many base pairs.", "BP", low=1, high=_LONGEST
    )
    step: int | None = option(
        None, "int", "Base pairs between windows. Default: --window.", "BP", low=1, high=_LONGEST
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in ("genes", "sets", "window") if getattr(self, name) is not None]
        if len(given) != 1:
            found = f", not --{' and --'.join(given)}" if given else ""
            raise InputError(f"Define the sets with one of --genes, --sets and --window{found}.")
        if self.flank and self.genes is None:
            raise InputError("--flank widens the ranges of --genes. Leave it out, or give those.")
        if self.step is not None and self.window is None:
            raise InputError("--step moves the windows of --window. Leave it out, or give one.")


@dataclass(frozen=True)
class SetMethodOptions(MethodOptions):
    """Tests and nulls"""

    unit: ClassVar[str] = "sets"

    min_draws: int = option(1000, "int", "Fewest draws for a set.", "N", low=1, high=1e8)
    max_draws: int | None = option(
        None, "int", "Most plain draws for a set. Default: 2 million.", "N", low=1, high=1e8
    )
    refine: int | None = option(  # type: ignore[assignment]
        None,
        "int",
        "How many sets that plain draws cannot resolve get their own tail. Default: all of them, "
        "or 20 with --max-draws.",
        "N",
        low=0,
    )
    gammas: tuple[float, ...] = option(
        (), "numbers", "Powers over variants and traits. Default: 1,2,4,8,inf.", "1,2,inf", low=1
    )
    covariance: str | None = choice(
        None,
        ("pooled", "sandwich"),
        "Covariance of ssb and ssbw. Default: sandwich where all the variants are common.",
    )
    coding: str = choice("additive", ("additive", "dominant", "recessive"), "Genotype coding.")
    no_recode: bool = option(False, "flag", "Count alleles as given in sum, sum-lrt and wst.")

    @property
    def most_draws(self) -> int:
        return self.max_draws or max(_PLAIN_DRAWS, self.min_draws)

    @property
    def most_tails(self) -> int | None:
        """How many sets of each test may get their own tail, or None for any number."""
        return MethodOptions.refine if self.refine is None and self.max_draws else self.refine


# Options of a scan of single variants that no test of a set has a use for.
UNUSED_BY_SETS = ("no_pooling", "thresholds", "distance")
