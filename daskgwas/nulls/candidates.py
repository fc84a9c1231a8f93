"""What a resampling test adapts over, and the p-values that any null gives it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.power_sums import power_exponents, power_sums, sums_to_norms

# Statistics this close, relatively, are ties that float32 has split.
TIE_TOLERANCE = 2e-5
_LONG_SUM, _ROUNDING = 2000, 1e-6
# The standard error of log10 p that is promised for p of 1e-3 or more.
TIGHTEST_ERROR = 0.05


@dataclass(frozen=True)
class Panel:
    """One transform of the traits, and the powers that are applied to its scores.

    `tiles` are C-ordered (samples, traits) slices of it, which may be loaded on demand. Their
    columns are orthogonal to the covariates, and the largest standard deviation is about 1.
    """

    tiles: Sequence[Floats]
    powers: tuple[float, ...]

    @property
    def widths(self) -> list[int]:
        """Of the tiles. Those on disk can offer `widths`, and so stay unread."""
        return getattr(self.tiles, "widths", None) or [tile.shape[1] for tile in self.tiles]

    def rows(self, samples: Integers) -> Iterator[tuple[Floats, Integers]]:
        """Yield each tile, and these samples' rows in it.

        Tiles on disk can offer `rows`, which does the same for one tile and may read no others.
        """
        read = getattr(self.tiles, "rows", lambda number, rows: (self.tiles[number], rows))
        return (read(number, samples) for number in range(len(self.tiles)))


def candidate_statistics(vectors: Floats, panels: Sequence[Panel]) -> Floats:
    """Return |SPU(γ)|^(1/γ) as (vectors, candidates): each panel's powers, panel by panel."""
    sums = np.hstack([power_sums(vectors, panel.tiles, panel.powers) for panel in panels])
    powers = [power for panel in panels for power in panel.powers]
    return sums_to_norms(np.abs(sums, out=sums), power_exponents(powers))


def observed_statistics(unit: Floats, panels: Sequence[Panel]) -> Floats:
    """Return variants' `candidate_statistics`, less what rounding may have added to them.

    A float32 sum over thousands of people can pass `TIE_TOLERANCE`, and so the draws that tie.
    """
    n_samples = unit.shape[1]
    rounding = _ROUNDING * n_samples**0.5 if n_samples >= _LONG_SUM else 0
    return candidate_statistics(unit, panels) * np.float32(1 - rounding)


# The fields of `PValues`, as kernels write them.
Found = tuple[Floats, Floats, Booleans, Floats, Integers]


@dataclass(frozen=True)
class PValues:
    """Resampling p-values of a block of variants.

    Attributes
    ----------
    log10_se
        The Monte Carlo error of log10 p.
    bound
        True where p is only an upper bound.
    candidates
        (variants, candidates): -log10 of each candidate's own p-value.
    winner
        The candidate that gave the smallest p-value.
    """

    neglog10p: Floats
    log10_se: Floats
    bound: Booleans
    candidates: Floats
    winner: Integers

    @classmethod
    def empty(cls, n_variants: int, n_candidates: int) -> "PValues":
        return cls(
            np.zeros(n_variants),
            np.zeros(n_variants),
            np.zeros(n_variants, dtype=bool),
            np.zeros((n_variants, n_candidates)),
            np.zeros(n_variants, dtype=np.intp),
        )

    @classmethod
    def join(cls, parts: Sequence["PValues"]) -> "PValues":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def arrays(self) -> Found:
        return self.neglog10p, self.log10_se, self.bound, self.candidates, self.winner

    def __getitem__(self, rows: Any) -> "PValues":
        return PValues(*(values[rows] for values in vars(self).values()))

    def assign(self, rows: Any, other: "PValues") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)


def promised_error(neglog10p: Any) -> Any:
    """Return the largest standard error of log10 p that each p-value may have. Kernels call it."""
    return TIGHTEST_ERROR * (neglog10p <= 3) + 0.15 * (neglog10p > 3) + 0.15 * (neglog10p > 8)
