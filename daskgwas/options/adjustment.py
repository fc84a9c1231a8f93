"""Options that change the cohort by looking at its genotypes."""

from dataclasses import dataclass

from daskgwas.errors import InputError
from daskgwas.options.base import Lists, OptionGroup, option


@dataclass(frozen=True)
class AdjustmentOptions(OptionGroup):
    """Conditioning, relatives and controls"""

    condition: tuple[str, ...] = option(
        (), "names", "Add a variant to the covariates: an ID, CHR:POSITION or @file.", "VARIANT"
    )
    unrelated: bool = option(False, "flag", "Drop one of each pair of close relatives.")
    allow_relatives: bool = option(False, "flag", "Go on although people are closely related.")
    kinship: Lists = option(
        Lists(),
        "lists",
        "Related pairs from KING or plink2. May repeat. Default: estimate them.",
        "TABLE",
    )
    shuffle: bool = option(False, "flag", "A control run: give each person another's genotypes.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unrelated and self.allow_relatives:
            raise InputError("Give only one of --unrelated and --allow-relatives.")
