"""The far tail of a null, and the small p-values and errors that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import PValues
from daskgwas.nulls.splitting.runs import FLOOR

# A depth is a -log10 p. A curve has a quantile at every multiple of this one.
STEP = 0.01
# Candidates' -log10 p-values this close are ties.
DEPTH_TOLERANCE = 2e-3
_DEPTHS = STEP * np.arange(2 * FLOOR / STEP)


@dataclass(frozen=True)
class TailCurve:
    """The tail of one null, as quantiles at even steps of -log10 p, infinite past their end.

    Attributes
    ----------
    quantiles, errors
        (candidates, steps): each candidate's quantiles, and the standard error of log10 p there.
    families
        Each candidate's family, numbered from 0, as in a null table.
    family_quantiles
        (families, steps): the quantiles of a draw's largest -log10 p within the family.
    union
        The quantiles of the largest -log10 p that any family gives a draw.
    panels
        Each candidate's panel, numbered from 0.
    overlap_errors
        (families, steps): the further error that the overlap between panels leaves.
    """

    quantiles: Floats
    errors: Floats
    families: Integers
    family_quantiles: Floats
    union: Floats
    panels: Integers
    overlap_errors: Floats

    @property
    def n_steps(self) -> int:
        return len(self.union)

    def lengthened(self, n_steps: int) -> "TailCurve":
        """Add steps past the end, where there are fewer than `n_steps`."""
        if n_steps <= self.n_steps:
            return self
        steps = np.arange(n_steps)

        def padded(values: Floats, ending: float | None = None) -> Floats:
            values = values.take(steps, axis=-1, mode="clip")
            return values if ending is None else np.where(steps < self.n_steps, values, ending)

        return replace(
            self,
            quantiles=padded(self.quantiles, np.inf),
            errors=padded(self.errors),
            family_quantiles=padded(self.family_quantiles, np.inf),
            union=padded(self.union, np.inf),
            overlap_errors=padded(self.overlap_errors),
        )

    @cached_property
    def total_errors(self) -> Floats:
        return np.hypot(self.errors, self.overlap_errors[self.families])

    def overlap_part(self, found: PValues) -> Floats:
        """Return the part of some p-values' errors that is due to the overlap between panels."""
        depths = found.candidates[np.arange(len(found.winner)), found.winner]
        return self.overlap_errors[self.families[found.winner], step_of(depths)]

    def p_values(self, statistics: Floats) -> PValues:
        """Return adaptive p-values of (variants, candidates).

        One that lies past the curve, or lacks the promised precision, becomes an upper bound.
        """
        return self._read_all(statistics, assures=True)

    def estimates(self, statistics: Floats) -> PValues:
        """Return p-values however imprecise. The bounds are those past the curve or the floor."""
        return self._read_all(statistics, assures=False)

    def look_up(
        self, statistics: Floats, rows: Integers, out: PValues, assures: bool = True
    ) -> None:
        """Write the `p_values` of some of the rows, or without `assures` their `estimates`."""
        from daskgwas.nulls.splitting.curve_kernels import read_curve

        curve = self.quantiles, self.total_errors, self.families, self.family_quantiles, self.union
        read_curve(np.ascontiguousarray(statistics), rows, curve, assures, out.arrays)

    def statistics_at(self, depth: float) -> Floats:
        """Return each candidate's quantile at a -log10 p, which is infinite past its end."""
        step = int(np.ceil(depth / STEP))
        known = step < self.n_steps
        return self.quantiles[:, step] if known else np.full(len(self.quantiles), np.inf)

    def _read_all(self, statistics: Floats, assures: bool) -> PValues:
        found = PValues.empty(*statistics.shape)
        self.look_up(statistics, np.arange(len(statistics)), found, assures)
        return found


def step_of(depths: ArrayLike) -> Integers:
    return np.ceil(np.divide(depths, STEP) - 1e-6).astype(np.intp)


def last_known(quantiles: Floats) -> Floats:
    return np.max(quantiles, axis=-1, initial=0, where=np.isfinite(quantiles))


def depths_at(values: Floats, quantiles: Floats) -> Floats:
    n_known = np.count_nonzero(np.isfinite(quantiles))
    return np.interp(values, quantiles[:n_known], _DEPTHS[:n_known])


def refer(depths: Floats, quantiles: Floats) -> Floats:
    """Refer the largest of several depths to its own null, which can only lower it."""
    return np.minimum(depths_at(depths - DEPTH_TOLERANCE, quantiles), depths)
