"""Options that choose the tests and their nulls."""

import math
from dataclasses import dataclass
from typing import ClassVar

from daskgwas.errors import InputError
from daskgwas.options.base import OptionGroup, choice, option

HIGHEST_POWER = 16
DEFAULT_MAX_DRAWS = 10_000_000


@dataclass(frozen=True)
class MethodOptions(OptionGroup):
    """Tests and nulls"""

    unit: ClassVar[str] = "variants"

    test: tuple[str, ...] = option(("pom-aspu",), "names", "A test to run. May repeat.", "NAME")
    scale: str = choice("unit", ("unit", "none", "rank"), "What is done to each adjusted trait.")
    sample_weights: str = choice(
        "auto", ("auto", "on", "off"), "Even out the noise between people."
    )
    null: str = option("permutation", "text", "The null of resampling tests.", "NAME")
    no_pooling: bool = option(False, "flag", "Test each variant against its own permutations.")
    min_draws: int = option(1000, "int", "Fewest draws in a null table.", "N", low=1, high=1e8)
    max_draws: int | None = option(
        None, "int", "Most plain draws in a null table.", "N", low=1, high=1e8
    )
    refine: int = option(20, "int", "How many variants get their own tail.", "N", low=0)
    seed: int = option(0, "int", "Seed of every random stream.", "N", low=0, high=2**63)
    gammas: tuple[float, ...] = option(
        (), "numbers", "Powers of adaptive tests. Default: 1 to 8 and inf.", "1,2,inf", low=1
    )
    thresholds: tuple[float, ...] = option(
        (), "numbers", "Thresholds of pom-daspu. Default: 0, 0.1, ..., 0.9.", "0,0.3", low=0, high=1
    )
    working_correlation: str = choice(
        "independence",
        ("independence", "exchangeable", "ar1", "unstructured"),
        "Working correlation of the GEE tests.",
    )
    covariance: str | None = choice(
        None,
        ("pooled", "sandwich", "efficient"),
        "Covariance in the GEE tests. Default: pooled, but efficient with binary or incomplete "
        "traits, and sandwich for gee-wald.",
    )
    distance: str = choice("euclidean", ("euclidean", "manhattan"), "Distance of mdmr.")
    tail: str = choice(
        "accurate",
        ("accurate", "paper"),
        "Tails of weighted chi-squares: accurate, or the papers' approximations.",
    )
    coding: str = choice(
        "additive",
        ("additive", "dominant", "recessive"),
        "Genotype coding of acl-wald, pom-wald and mlm-score.",
    )
    best_guess: bool = option(False, "flag", "Use each person's most probable genotype.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_draws is not None and self.max_draws < self.min_draws:
            raise InputError(
                f"--max-draws ({self.max_draws:,}) is below --min-draws ({self.min_draws:,}). "
                "Raise the one or lower the other."
            )
        for power in self.gammas:
            if not math.isinf(power) and (power > HIGHEST_POWER or not power.is_integer()):
                raise InputError(
                    f"--gammas takes whole numbers from 1 to {HIGHEST_POWER} and inf, "
                    f"not {power:g}."
                )

    @property
    def most_draws(self) -> int:
        return self.max_draws or max(DEFAULT_MAX_DRAWS, self.min_draws)

    @property
    def splits_tails(self) -> bool:
        """--refine 0 with --max-draws asks for plain draws alone."""
        return self.refine > 0 or self.max_draws is None
