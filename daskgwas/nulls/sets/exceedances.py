"""One set's adaptive p-value from its own draws, which go on only until it is precise."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE, PValues, promised_error
from daskgwas.nulls.sets.draws import SetDraws
from daskgwas.nulls.tables.null_table import NullTable, summarise

# With fewer draws than this beyond the winning statistic, a p-value is not resolved.
FEWEST_EXCEEDANCES = 10

_FEWEST_BATCHES = 16
# If none of so many draws reaches a statistic, splitting is cheaper than drawing on.
_FRUITLESS_DRAWS = 2**14
_DRAWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class SetPValue:
    """A row of `PValues`, with what decides whether to go on.

    Attributes
    ----------
    exceedances
        How many draws reached the winning statistic.
    strength
        The largest ratio of a statistic to its null quantile, which ranks sets that share a bound.
    """

    found: PValues
    n_draws: int
    exceedances: int
    strength: float

    @property
    def shortfall(self) -> float:
        """The factor by which the draws must grow."""
        depth, error = self.found.neglog10p[0], self.found.log10_se[0]
        # A looser promise applies only once p is clearly below its limit. Otherwise draws would
        # stop whenever p strayed under the limit, and too many sets would end there.
        ratio = float(error / promised_error(depth - 2 * error))
        return max(ratio**2, FEWEST_EXCEEDANCES / max(self.exceedances, 0.5))


class Exceedances:
    """Draws of (draws, candidates) statistics, of which only those near the top are kept."""

    def __init__(self, observed: Floats, batch_size: int) -> None:
        self._reach = observed.astype(np.float64) * (1 - TIE_TOLERANCE)
        self._observed, self._batch_size = observed, batch_size
        self._cutoffs = np.full(len(observed), -1.0, dtype=observed.dtype)
        self._kept = np.empty((0, len(observed)), dtype=observed.dtype)
        self._batches: Integers = np.empty(0, dtype=np.int64)
        self._strength = 0.0
        self.counts = np.zeros(len(observed), dtype=np.int64)
        self.n_draws = 0

    @property
    def room(self) -> int:
        """How many draws to add at most before the next p-value, which drops the low ones."""
        return max(_DRAWS_AT_ONCE, len(self._kept))

    def add(self, draws: Floats) -> None:
        self.counts += (draws >= self._reach).sum(axis=0)
        rows = np.flatnonzero((draws >= self._cutoffs).any(axis=1))
        self._kept = np.vstack([self._kept, draws[rows]])
        self._batches = np.append(self._batches, (self.n_draws + rows) // self._batch_size)
        self.n_draws += len(draws)

    def p_value(self) -> SetPValue:
        table = summarise(self._kept, np.zeros(len(self.counts), dtype=int))
        among_kept = table.p_values(self._observed[None])
        if not self._strength:
            self._strength = float(table.excess(self._observed[None]).max())
        depth = among_kept.neglog10p + np.log10((self.n_draws + 1) / (table.n_draws + 1))
        winner = among_kept.winner[0]
        exceedances = int(self.counts[winner])
        as_extreme = np.asarray((self._kept >= _quantiles(table, exceedances)).any(axis=1))
        beyond = self._kept[:, winner] >= self._reach[winner]
        clustering = max(self._clustering(beyond), self._clustering(as_extreme))
        variance = clustering * (1 - 10**-depth + 1 / self.n_draws) / (exceedances + 1)
        candidates = np.log10((self.n_draws + 1) / (self.counts[None] + 1))
        error = np.sqrt(variance) / np.log(10)
        found = PValues(depth, error, among_kept.bound, candidates, among_kept.winner)
        # Draws this far down cannot matter unless the p-value grows far beyond its error.
        if (rank := int(1.5 * exceedances) + 60) < table.n_draws:
            self._forget_below(_quantiles(table, rank) * (1 - TIE_TOLERANCE))
        return SetPValue(found, self.n_draws, exceedances, self._strength)

    def _clustering(self, events: Booleans) -> float:
        """Return the variance of a count over what independent draws would give."""
        n_batches, total = self.n_draws // self._batch_size, int(events.sum())
        if self._batch_size == 1 or n_batches < 2 or total in (0, self.n_draws):
            return 1.0
        per_batch = np.unique(self._batches[events], return_counts=True)[1]
        squares = (per_batch @ per_batch - total**2 / n_batches) * n_batches / (n_batches - 1)
        return max(1.0, squares / (total * (1 - total / self.n_draws)))

    def _forget_below(self, cutoffs: Floats) -> None:
        self._cutoffs = np.maximum(self._cutoffs, cutoffs)
        rows = (self._kept >= self._cutoffs).any(axis=1)
        self._kept, self._batches = self._kept[rows], self._batches[rows]


def _quantiles(table: NullTable, rank: int) -> Floats:
    return table.quantiles[:, min(int(np.searchsorted(table.ranks, rank)), len(table.ranks) - 1)]


def sequential_p_value(
    draws: SetDraws, rng: np.random.Generator, fewest: int, most: int, give_up: bool = False
) -> SetPValue:
    """Draw until the p-value is precise, or `most` draws are made.

    With `give_up`, stop as soon as `most` draws are plainly too few, or splitting is cheaper.
    """
    size = draws.batch_size
    tally = Exceedances(draws.observed, size)
    least, last = max(_FEWEST_BATCHES, -(-fewest // size)), max(1, most // size)
    goal = least
    while True:
        n_batches = min(goal, last) - tally.n_draws // size
        tally.add(draws.draw(rng, min(n_batches, tally.room // size)))
        result, done = tally.p_value(), tally.n_draws // size
        expected = (result.exceedances + 1) * last / done
        fruitless = tally.n_draws >= _FRUITLESS_DRAWS and not result.exceedances
        hopeless = give_up and (fruitless or expected < 1.5 * FEWEST_EXCEEDANCES)
        if done == last or (done >= least and (result.shortfall <= 1 or hopeless)):
            return result
        goal = max(least, int(done * np.clip(1.05 * result.shortfall, 1.2, 4)) + 1)
