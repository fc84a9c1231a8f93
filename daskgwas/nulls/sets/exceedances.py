"""One set's adaptive p-value from its own draws, which go on only until it is precise."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.nulls.candidates import TIE_TOLERANCE, PValues, promised_error
from daskgwas.nulls.sets.draws import PARTS, SetDraws, crossing
from daskgwas.nulls.tables.null_table import NullTable, summarise

# With fewer draws than this beyond the winning statistic, a p-value is not resolved.
FEWEST_EXCEEDANCES = 10

# Enough for a p-value near 1, and for a first guess at any other.
_FIRST_DRAWS = 128
# Until there are so many draws all are kept, as `strength` needs their median.
_ALL_KEPT = 1000
# Splitting costs about as much as so many draws.
_SPLITTING_DRAWS = 400_000
_DRAWS_AT_ONCE = 2**16
# A draw's power sums cost as much as a product over so many samples.
_SUM_SAMPLES = 10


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
    """Draws of (draws, candidates) statistics, of which only those near the top are kept.

    Attributes
    ----------
    correlation
        What each further shuffle of a batch has added to the variance of log p, as a share.
    """

    def __init__(self, observed: Floats, n_samples: int) -> None:
        self._reach = observed.astype(np.float64) * (1 - TIE_TOLERANCE)
        self._observed, self._n_samples = observed, n_samples
        self._cutoffs = np.full(len(observed), -1.0, dtype=observed.dtype)
        self._kept = np.empty((0, len(observed)), dtype=observed.dtype)
        self._numbers: Integers = np.empty(0, dtype=np.int64)
        # The first draw, the number of draws and the side of each round.
        self._rounds: list[tuple[int, int, int]] = []
        self._strength = self.correlation = 0.0
        self.counts = np.zeros(len(observed), dtype=np.int64)
        self.n_draws = 0

    @property
    def room(self) -> int:
        """How many draws to add at most before the next p-value, which drops the low ones."""
        return max(_DRAWS_AT_ONCE, len(self._kept))

    def add(self, draws: Floats, side: int) -> None:
        self.counts += (draws >= self._reach).sum(axis=0)
        rows = np.flatnonzero((draws >= self._cutoffs).any(axis=1))
        self._kept = np.vstack([self._kept, draws[rows]])
        self._numbers = np.append(self._numbers, self.n_draws + rows)
        self._rounds.append((self.n_draws, len(draws), side))
        self.n_draws += len(draws)

    def p_value(self) -> SetPValue:
        table = summarise(self._kept, np.zeros(len(self.counts), dtype=int))
        among_kept = table.p_values(self._observed[None])
        if table.n_draws == self.n_draws:
            self._strength = float(table.excess(self._observed[None]).max())
        depth = among_kept.neglog10p + np.log10((self.n_draws + 1) / (table.n_draws + 1))
        winner = among_kept.winner[0]
        exceedances = int(self.counts[winner])
        influences = self._influences(table, winner)
        independent = np.square(influences).sum() - influences.sum() ** 2 / self.n_draws
        covariance = max(0, self._covariance(influences))
        others = sum(size * (side - 1) for _, size, side in self._rounds) / self.n_draws
        self.correlation = covariance / (independent or 1) / max(others, 1)
        # The observed statistics count as one more draw.
        variance = independent + covariance + 1 / (exceedances + 1) ** 2
        candidates = np.log10((self.n_draws + 1) / (self.counts[None] + 1))
        error = np.sqrt([variance]) / np.log(10)
        found = PValues(depth, error, among_kept.bound, candidates, among_kept.winner)
        # Draws this far down cannot matter unless the p-value grows far beyond its error.
        rank = int(1.5 * exceedances) + 60
        if rank < table.n_draws and self.n_draws >= _ALL_KEPT:
            self._forget_below(table.at_ranks([rank])[0] * (1 - TIE_TOLERANCE))
        return SetPValue(found, self.n_draws, exceedances, self._strength)

    def _influences(self, table: NullTable, winner: int) -> Floats:
        """Return what each kept draw adds to log p, to first order. The others add nothing.

        With c draws beyond the winner, p counts the draws among any candidate's top c. A draw
        adds itself to that count. If it is beyond the winner it raises c, which lets in more draws
        of every candidate. If it is among a candidate's top c, it pushes another out.
        """
        beyond, count = self._kept[:, winner] >= self._reach[winner], self.counts[winner]
        if count < FEWEST_EXCEEDANCES:
            return beyond / (count + 1.0)
        window = max(1, min(count, self.n_draws - count) // 3)
        limits = table.at_ranks(count + 1 + np.array([-window, 0, window])) * (1 + TIE_TOLERANCE)
        fewer, top, more = self._kept > limits[:, None]
        top[:, winner] = beyond
        # How many draws each candidate lets in as c grows by 1.
        entering = more[more.any(axis=1) & ~fewer.any(axis=1)]
        slopes = (entering / entering.sum(axis=1, keepdims=True)).sum(axis=0) / (2 * window)
        counted = top.any(axis=1)
        return np.asarray((counted + slopes.sum() * beyond - top @ slopes) / (counted.sum() + 1))

    def _covariance(self, influences: Floats) -> float:
        """Return what the crossing adds to the variance of the sum of the influences.

        It adds the covariances of all pairs that share a shuffle. The other pairs of a batch share
        only their deal, which counts most where a statistic is a sum over samples. That is assumed.
        """
        mean, covariance = influences.sum() / self.n_draws, 0.0
        for first, size, side in (each for each in self._rounds if each[2] > 1):
            rows = slice(*np.searchsorted(self._numbers, [first, first + size]))
            own, (batch, draw) = influences[rows], np.divmod(self._numbers[rows] - first, side**2)
            shuffles = (batch * PARTS + np.arange(PARTS)[:, None]) * side + crossing(side)[:, draw]
            sums = np.bincount(shuffles.ravel(), np.tile(own, PARTS), PARTS * size // side)
            alone = own @ (own - 2 * mean) + size * mean**2
            pairs = np.square(sums - side * mean).sum() - PARTS * alone
            covariance += pairs * (1 + (side + 1 - PARTS) * (PARTS - 1) / self._n_samples)
        return covariance

    def _forget_below(self, cutoffs: Floats) -> None:
        self._cutoffs = np.maximum(self._cutoffs, cutoffs)
        rows = (self._kept >= self._cutoffs).any(axis=1)
        self._kept, self._numbers = self._kept[rows], self._numbers[rows]


def sequential_p_value(
    draws: SetDraws, rng: np.random.Generator, fewest: int, most: int, give_up: bool = False
) -> SetPValue:
    """Draw until the p-value is precise, or `most` draws are made.

    With `give_up`, stop as soon as splitting is cheaper than the draws that are still needed.
    """
    tally, goal = Exceedances(draws.observed, len(draws.rows)), max(fewest, _FIRST_DRAWS)
    while True:
        wanted = min(min(goal, most) - tally.n_draws, tally.room)
        # A longer side saves products, until the correlation of its draws costs more in sums.
        cheapest = len(draws.rows) / _SUM_SAMPLES / max(tally.correlation, 1e-3)
        side = draws.side_for(min(wanted, goal / 2.5, max(9, cheapest)))
        n_batches = min(-(-wanted // side**2), (most - tally.n_draws) // side**2)
        tally.add(draws.draw(rng, n_batches, side), side)
        result, done = tally.p_value(), tally.n_draws
        hopeless = give_up and done * (result.shortfall - 1) > _SPLITTING_DRAWS
        if done == most or (done >= fewest and (result.shortfall <= 1 or hopeless)):
            return result
        # The need is itself an estimate, and draws beyond it are wasted, so aim a little short.
        goal = max(fewest, int(done * np.clip(result.shortfall**0.85, 1.15, 4)) + 1)
