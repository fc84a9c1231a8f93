"""Options that choose the people, the traits and the covariates."""

from dataclasses import dataclass
from typing import Any

from daskgwas.options.base import Lists, OptionGroup, choice, lists, option, share


@dataclass(frozen=True)
class TableOptions(OptionGroup):
    """Reading tables"""

    trait_columns: tuple[str, ...] = option(
        (), "texts", "Traits to use: names, globs, @file or !NAME. Default: all.", "A,B"
    )
    binary_traits: tuple[str, ...] = option(
        (), "texts", "Traits to model by logistic regression.", "A,B"
    )
    ordinal_traits: tuple[str, ...] = option(
        (), "texts", "Traits whose values are ordered categories.", "A,B"
    )
    missing_values: tuple[str, ...] = option(
        (), "names", "Further codes for a missing value, such as -9 or '*_area=0'.", "[COLUMN=]X"
    )
    real_values: tuple[str, ...] = option(
        (), "names", "Values that look like such a code and are measurements.", "[COLUMN=]X"
    )
    id_column: tuple[str, ...] = option(
        (), "texts", "The column of IDs. Default: found by name and overlap.", "[FILE=]NAME"
    )
    id_pattern: tuple[str, ...] = option(
        (), "texts", "Match IDs by the bracketed parts of a regular expression.", "[FILE=]REGEX"
    )
    id_map: tuple[str, ...] = option(
        (), "texts", "Translate IDs from this table's first column to its second.", "[FILE=]TABLE"
    )
    session_column: tuple[str, ...] = option(
        (), "texts", "The column of visits, or 'none'. Default: found by name.", "[FILE=]NAME"
    )


@dataclass(frozen=True)
class CohortOptions(TableOptions):
    """People, traits and covariates"""

    traits: tuple[Any, ...] = option((), "inputs", "A trait store or table. May repeat.", "PATH")
    brain_regions: tuple[str, ...] = option(
        (), "texts", "Test only the edges of these regions: names, globs or @file.", "A,B"
    )
    networks: tuple[str, ...] = option((), "texts", "Test only the edges of these networks.", "A,B")
    edges: str = choice(
        "within",
        ("within", "between", "touching"),
        "With those: edges with both ends among them, between two networks, or with either end.",
    )
    covariates: tuple[Any, ...] = option((), "inputs", "A covariate table. May repeat.", "TABLE")
    covariate_columns: tuple[str, ...] = option(
        (), "texts", "Covariates to use; age^2 and age*sex are understood. Default: all.", "A,B"
    )
    categorical: tuple[str, ...] = option(
        (), "texts", "Numeric covariates to treat as categories.", "A,B"
    )
    missing_traits: str = choice(
        "available",
        ("available", "complete"),
        "Use every observed value, or only people with all traits.",
    )
    max_trait_missing: float = share(1.0, "Drop traits missing in a larger share of people.")
    max_person_missing: float = share(1.0, "Then drop people who lack a larger share of traits.")
    permute_within: tuple[str, ...] = option(
        (), "texts", "Exchange samples only inside these groups.", "A,B"
    )
    keep: Lists = lists("Analyse only the people in this list. May repeat.")
    remove: Lists = lists("Leave out the people in this list. May repeat.")
    where: tuple[str, ...] = option(
        (), "texts", "Keep people who meet a condition, such as 'mean_fd<0.3'.", "CONDITION"
    )
    session: str | None = option(
        None, "text", "Which of a person's observations to use.", "LABEL|first|average"
    )
