"""What a resampling test is, and how the tests of one scan share their scores and draws."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.base import Method, VariantBlock
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.models.adjustment import TraitTile

DRAWN_COLUMNS = {"log10_se": np.float32, "bound": bool, "null": str, "rank_score": np.float64}
# So many groups of traits share a battery, which bounds the memory of its tasks.
_MOST_IN_A_BAND = 32


@dataclass(frozen=True)
class Candidate:
    """One statistic that a test may choose: a power sum of the scores on a panel.

    Attributes
    ----------
    transform
        Makes the panel from the traits.
    label
        Names it among the test's candidates.
    choices
        The columns that name it when it wins, such as {"gamma": "2", "threshold": 0.3}.
    family
        Candidates that share one are adapted over first, as daSPU's thresholds are.
    """

    transform: Transform
    power: float
    label: str
    choices: Mapping[str, str | float] = field(default_factory=dict)
    family: str | None = None


def powers_of(transform: Transform, powers: Sequence[float]) -> list[Candidate]:
    """Return a candidate for each power of one panel's scores, named by its `gamma`."""
    return [Candidate(transform, power, f"{power:g}", {"gamma": f"{power:g}"}) for power in powers]


def choice_types(candidates: Sequence[Candidate]) -> dict[str, Any]:
    choices = {name: value for each in candidates for name, value in each.choices.items()}
    return {name: str if isinstance(value, str) else np.float64 for name, value in choices.items()}


@dataclass(frozen=True, kw_only=True)
class ResamplingMethod(Method):
    """A test whose p-value comes from draws: the smallest p-value of its candidates.

    Attributes
    ----------
    model
        Of the genotype: "pom" or "linear".
    candidates
        Those of one panel stand together.
    statistic
        For a test that is not adaptive: prepares the function that gives its `_stat` column.
    from_candidate
        Or gives that column from its one candidate's |SPU(γ)|^(1/γ) and the degrees of freedom.
    """

    model: str
    candidates: Callable[[MethodOptions], list[Candidate]]
    statistic: Callable[["TraitTile", MethodOptions], Callable[[VariantBlock], Floats]] | None = (
        None
    )
    from_candidate: Callable[[Floats, int], Floats] | None = None
    resamples = True

    @property
    def adaptive(self) -> bool:
        return self.statistic is None and self.from_candidate is None

    def columns(self, options: MethodOptions) -> dict[str, Any]:
        return super().columns(options) | DRAWN_COLUMNS | choice_types(self.candidates(options))


@dataclass(frozen=True)
class ResampledTest:
    """One test in a battery.

    Attributes
    ----------
    panels, columns
        The places of its panels among the battery's, and of its candidates among the statistics.
    group
        The number of the group of traits that it tests, or None for all the traits.
    """

    method: ResamplingMethod
    candidates: Sequence[Candidate]
    panels: Sequence[int]
    columns: Integers
    group: int | None = None

    @property
    def name(self) -> str:
        return self.method.name if self.group is None else f"{self.method.name}@{self.group}"

    @property
    def prefix(self) -> str:
        return self.method.prefix

    @property
    def labels(self) -> list[str]:
        return [candidate.label for candidate in self.candidates]

    @property
    def families(self) -> Integers:
        names = [candidate.family or candidate.label for candidate in self.candidates]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        return np.array([numbers[name] for name in names])


@dataclass(frozen=True)
class Battery:
    """The tests of one genotype model, which share their fits, scores and draws.

    `panels` holds the transform and the powers of each distinct one. `band` numbers the groups of
    traits that it tests, and is empty if it tests all the traits.
    """

    model: str
    panels: list[tuple[Transform, tuple[float, ...]]] = field(default_factory=list)
    tests: list[ResampledTest] = field(default_factory=list)
    band: range = range(0)

    @property
    def name(self) -> str:
        return f"{self.model}@{self.band.start}" if self.band else self.model

    @property
    def n_candidates(self) -> int:
        return sum(len(powers) for _, powers in self.panels)

    def add(self, method: ResamplingMethod, candidates: Sequence[Candidate]) -> None:
        places: list[int] = []
        columns: list[int] = []
        for transform, together in groupby(candidates, lambda candidate: candidate.transform):
            panel = transform, tuple(candidate.power for candidate in together)
            if panel not in self.panels:
                self.panels.append(panel)
            places.append(self.panels.index(panel))
            first = sum(len(powers) for _, powers in self.panels[: places[-1]])
            columns += range(first, first + len(panel[1]))
        self.tests.append(ResampledTest(method, candidates, places, np.array(columns)))


def batteries(
    methods: Sequence[ResamplingMethod], options: MethodOptions, empty: Collection[str] = ()
) -> list[Battery]:
    """Group tests by model. Transforms named in `empty` have no columns, and are left out."""
    grouped = {model: Battery(model) for model in sorted({method.model for method in methods})}
    for method in methods:
        kept = [each for each in method.candidates(options) if each.transform.name not in empty]
        grouped[method.model].add(method, kept)
    return list(grouped.values())


def band_size(n_groups: int) -> int:
    """Return how many groups of traits share a battery."""
    return math.ceil(n_groups / math.ceil(n_groups / _MOST_IN_A_BAND)) if n_groups else 1


def banded(of_groups: Sequence[Sequence[Battery]]) -> list[Battery]:
    """Join the batteries of the groups of traits, a band of groups at a time."""
    joined, size = [], band_size(len(of_groups))
    for first in range(0, len(of_groups), size):
        band = range(len(of_groups))[first : first + size]
        for alike in zip(*of_groups[first : first + size], strict=True):
            joined.append(battery := Battery(alike[0].model, band=band))
            for group, own in zip(band, alike, strict=True):
                for test in own.tests:
                    panels = [len(battery.panels) + place for place in test.panels]
                    columns = battery.n_candidates + test.columns
                    battery.tests.append(replace(test, panels=panels, columns=columns, group=group))
                battery.panels.extend(own.panels)
    return joined
