"""Options that change the cohort by looking at its genotypes."""

from dataclasses import dataclass

from daskgwas.errors import InputError
from daskgwas.options.base import Lists, OptionGroup, lists, option


@dataclass(frozen=True)
class AdjustmentOptions(OptionGroup):
    """Conditioning, ancestry, relatives and controls"""

    condition: tuple[str, ...] = option(
        (), "names", "Add a variant to the covariates: an ID, CHR:POSITION or @file.", "VARIANT"
    )
    pcs: int = option(
        0,
        "int",
        "Add principal components of the genotypes to the covariates.",
        "N",
        low=0,
        high=100,
    )
    mixed_model: bool = option(False, "flag", "Keep relatives, and allow for them.")
    unrelated: bool = option(False, "flag", "Drop one of each pair of close relatives.")
    allow_relatives: bool = option(False, "flag", "Go on although people are closely related.")
    kinship: Lists = lists(
        "Pairs from KING or plink2, or a GCTA matrix. May repeat. Default: estimate them.", "TABLE"
    )
    shuffle: bool = option(False, "flag", "A control run: give each person another's genotypes.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.allow_one_of("mixed_model", "unrelated", "allow_relatives")
        if self.mixed_model and self.shuffle:
            raise InputError(
                "--shuffle parts people from their relatives' genotypes, so it is no control for "
                "--mixed-model. Run it with --allow-relatives instead."
            )
