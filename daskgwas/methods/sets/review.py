"""Whether the chosen tests of sets suit a study."""

from dataclasses import dataclass, field

import numpy as np

from daskgwas.arrays import Texts
from daskgwas.errors import InputError, examples
from daskgwas.methods.base import StudyShape
from daskgwas.methods.chosen import ChosenTests
from daskgwas.methods.sets.base import OneTraitMethod
from daskgwas.models.adjustment import TraitTile

# Past these, a rare variant's score is too far from normal for the analytic tails.
_COMMONEST_SHARE = 0.75
_HIGHEST_KURTOSIS = 6


@dataclass
class DoubtfulTraits:
    """The names of the traits that some tests of sets cannot be trusted with."""

    ordinal: list[str] = field(default_factory=list)
    unbalanced: list[str] = field(default_factory=list)
    heavy_tailed: list[str] = field(default_factory=list)

    def add(self, names: Texts, tile: TraitTile) -> None:
        self.ordinal += list(names[tile.kinds == "ordinal"])
        discrete = tile.binary | (tile.kinds == "ordinal")
        for name, values in zip(names[discrete], tile.values.T[discrete], strict=True):
            counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
            if counts.max() > _COMMONEST_SHARE * counts.sum():
                self.unbalanced.append(name)
        squares = tile.adjusted**2
        fourth = tile.observed.sum(axis=0) * (squares**2).sum(axis=0)
        heavy = fourth > _HIGHEST_KURTOSIS * squares.sum(axis=0) ** 2
        self.heavy_tailed += list(names[heavy & ~discrete])


def review_set_tests(chosen: ChosenTests, shape: StudyShape, traits: DoubtfulTraits) -> list[str]:
    """Return warnings, or raise `InputError`."""
    analytic = [method for method in chosen.methods if isinstance(method, OneTraitMethod)]
    warnings = chosen.review(shape)
    fitted = [method.name for method in analytic if not method.score_based]
    if traits.ordinal and fitted:
        text = f"Ordinal traits cannot be tested by {', '.join(fitted)}. Use ssu or score."
        if len(traits.ordinal) == shape.n_traits and len(fitted) == len(chosen.methods):
            raise InputError(text)
        warnings.append(text)
    if analytic:
        names = ", ".join(method.name for method in analytic)
        warnings += _review_traits(traits, names, chosen.options.scale)
    return list(dict.fromkeys(warnings))


def _review_traits(traits: DoubtfulTraits, tests: str, scale: str) -> list[str]:
    risk = f"so sets with rare variants can get too many small p-values from {tests}"
    warnings = []
    if traits.unbalanced:
        warnings.append(
            f"Over {_COMMONEST_SHARE:.0%} of people share one level of "
            f"{examples(traits.unbalanced)}, {risk}. goeman permutes, and holds its level."
        )
    if traits.heavy_tailed and scale != "rank":
        warnings.append(
            f"There are outlying values in {examples(traits.heavy_tailed)}, {risk}. Pass "
            "--scale rank, or use goeman, which permutes."
        )
    return warnings
