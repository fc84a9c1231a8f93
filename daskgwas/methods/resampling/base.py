"""What a resampling test is, and how the tests of one scan share their scores and draws."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.base import Method, VariantBlock
from daskgwas.methods.resampling.transforms import WHITENED, Transform
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.models.adjustment import TraitTile


@dataclass(frozen=True)
class Part:
    """A transform of the traits, with one candidate for each power of its scores."""

    transform: Transform
    powers: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class ResamplingMethod(Method):
    """A test whose p-value comes from draws.

    Attributes
    ----------
    model
        Of the genotype: "pom" or "linear".
    thresholds
        For a test that adapts over thresholds: that of each part.
    statistic
        For a test that is not adaptive: prepares the function that gives its `_stat` column.
    """

    model: str
    parts: Callable[[MethodOptions], list[Part]]
    thresholds: Callable[[MethodOptions], Sequence[float]] | None = None
    statistic: Callable[["TraitTile", MethodOptions], Callable[[VariantBlock], Floats]] | None = (
        None
    )

    @property
    def adaptive(self) -> bool:
        return self.statistic is None


@dataclass(frozen=True)
class Candidates:
    """One test's candidates.

    Attributes
    ----------
    parts, columns
        Its parts among the battery's, and its candidates among the battery's statistics.
    gammas, thresholds
        Each one's power as text ("score" for the score statistic), and its threshold or NaN.
    """

    method: ResamplingMethod
    parts: tuple[int, ...]
    columns: Integers
    gammas: tuple[str, ...]
    thresholds: tuple[float, ...]

    @property
    def families(self) -> Integers:
        """Candidates with the same power form a family."""
        powers = list(dict.fromkeys(self.gammas))
        return np.array([powers.index(gamma) for gamma in self.gammas])

    @property
    def labels(self) -> list[str]:
        return [
            gamma if np.isnan(threshold) else f"{gamma}@{threshold:g}"
            for gamma, threshold in zip(self.gammas, self.thresholds, strict=True)
        ]


@dataclass(frozen=True)
class Battery:
    """The tests of one genotype model, and the distinct parts that they use."""

    model: str
    parts: tuple[Part, ...]
    tests: Mapping[str, Candidates]


def batteries(
    methods: Sequence[ResamplingMethod], options: MethodOptions, empty: Collection[str] = ()
) -> list[Battery]:
    """Group tests by model. Transforms named in `empty` have no columns, and are left out."""
    grouped = []
    for model in sorted({method.model for method in methods}):
        parts: list[Part] = []
        tests = {
            method.name: _candidates(method, options, empty, parts)
            for method in methods
            if method.model == model
        }
        grouped.append(Battery(model, tuple(parts), tests))
    return grouped


def _candidates(
    method: ResamplingMethod, options: MethodOptions, empty: Collection[str], shared: list[Part]
) -> Candidates:
    parts = method.parts(options)
    part_thresholds = method.thresholds(options) if method.thresholds else [np.nan] * len(parts)
    places: list[int] = []
    columns: list[int] = []
    gammas: list[str] = []
    thresholds: list[float] = []
    for part, threshold in zip(parts, part_thresholds, strict=True):
        if part.transform.name in empty:
            continue
        if part not in shared:
            shared.append(part)
        places.append(shared.index(part))
        first = sum(len(earlier.powers) for earlier in shared[: places[-1]])
        columns += range(first, first + len(part.powers))
        gammas += ["score"] if part.transform == WHITENED else [f"{g:g}" for g in part.powers]
        thresholds += [threshold] * len(part.powers)
    return Candidates(method, tuple(places), np.array(columns), tuple(gammas), tuple(thresholds))
