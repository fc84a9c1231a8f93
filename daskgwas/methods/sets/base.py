"""What a test of a set is: an entry of the registry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from daskgwas.arrays import Floats
from daskgwas.methods.base import Method
from daskgwas.methods.resampling.base import DRAWN_COLUMNS, Candidate, choice_types
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.methods.sets.scores import SetScores

PAN = "Pan (2009)"

# The statistic and -log10 p for each trait of the set's null model.
SetOutcome = tuple[Floats, Floats]


@dataclass(frozen=True, kw_only=True)
class OneTraitMethod(Method):
    """An analytic test of one trait at a time. `run` may raise `Untestable`.

    Only a test that is `score_based` takes an ordinal trait.
    """

    run: Callable[["SetScores"], SetOutcome]
    score_based: bool = True

    @property
    def allows_relatives(self) -> bool:
        return self.score_based


def no_panels(options: MethodOptions, powers: Sequence[float]) -> list[Candidate]:
    return []


@dataclass(frozen=True, kw_only=True)
class PermutedSetMethod(Method):
    """A test with its own draws for each set.

    With a `genotype_model`, "pom" or "linear", it takes all the traits at once and adapts over
    powers. Without one it is the sum of squared scores, for one trait at a time.

    `over_traits` gives the panels and the powers across their columns, from the options and the
    powers that were asked for. Each is tried with every power across the variants.
    """

    genotype_model: str | None = None
    over_traits: Callable[[MethodOptions, Sequence[float]], list[Candidate]] = no_panels
    resamples = True

    @property
    def takes_panels(self) -> bool:
        return self.genotype_model is not None

    def columns(self, options: MethodOptions) -> dict[str, Any]:
        choices = choice_types(self.over_traits(options, (1.0,)))
        choices |= {"trait_gamma": str} if self.takes_panels else {}
        return super().columns(options) | DRAWN_COLUMNS | choices
