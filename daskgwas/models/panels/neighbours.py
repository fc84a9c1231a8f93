"""Each trait, less what the traits that correlate most with it predict."""

from functools import cached_property

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.models.panels.mixture import Mixture, Tiles

N_NEIGHBOURS = 8

_CACHED_CORRELATIONS = 2**19
_GATHERED_VALUES = 2**24


class NeighbourResiduals(Mixture):
    """Column j is x_j - X_N (R_NN + (k/df)·I)⁻¹ R_Nj, for its k = min(8, p - 1) neighbours N.

    This stands in for the precision matrix, and unlike it survives p ≥ n. The source has unit
    columns. Finding all the neighbours costs rows·p², which the tiles share between them.
    """

    def __init__(self, source: Tiles, df: float) -> None:
        super().__init__(source)
        self._df = df
        self._fits: dict[int, tuple[Integers, Floats]] = {}

    def tile(self, number: int) -> Floats:
        own = np.ascontiguousarray(self.source[number].T)
        known = self._fits.get(number)
        neighbours = known[0] if known else self._nearest(own, self._starts[number])
        slopes, k = np.empty(neighbours.shape), neighbours.shape[1]
        step = max(1, _GATHERED_VALUES // (k * own.shape[1]))
        for part in (slice(first, first + step) for first in range(0, len(own), step)):
            others = self._gather(neighbours[part], own.shape[1])
            among = others @ others.transpose(0, 2, 1) + k / self._df * np.eye(k)
            slopes[part] = np.linalg.solve(among, others @ own[part, :, None])[:, :, 0]
            own[part] -= (slopes[part, None].astype(np.float32) @ others)[:, 0]
        self._fits[number] = neighbours, slopes
        return own.T

    def source_weights(self, loadings: Floats) -> Floats:
        weights = loadings.astype(float)
        for number, own in enumerate(np.split(loadings, self._starts[1:-1])):
            if number not in self._fits:
                self.tile(number)
            neighbours, slopes = self._fits[number]
            np.subtract.at(weights, neighbours, slopes[:, :, None] * own[:, None])
        return weights

    @cached_property
    def _starts(self) -> Integers:
        return np.cumsum([0, *(tile.shape[1] for tile in self.source)])

    def _nearest(self, own: Floats, first: int) -> Integers:
        """Return (traits, k) for the (traits, rows) that start at trait `first`."""
        k = min(N_NEIGHBOURS, self._starts[-1] - 1)
        sizes, places = np.full((len(own), k), -1.0), np.zeros((len(own), k), dtype=np.intp)
        for start, tile in zip(self._starts, self.source, strict=False):
            step = max(64, _CACHED_CORRELATIONS // tile.shape[1])
            for rows in np.split(np.arange(len(own)), range(step, len(own), step)):
                correlations = np.abs(own[rows] @ tile)
                if start == first:
                    correlations[np.arange(len(rows)), rows] = -1
                new_sizes, new_places = _take_largest(correlations, k)
                sizes[rows], kept = _take_largest(np.hstack([sizes[rows], new_sizes]), k)
                both = np.hstack([places[rows], start + new_places])
                places[rows] = np.take_along_axis(both, kept, axis=1)
        return places

    def _gather(self, traits: Integers, n_rows: int) -> Floats:
        """Return the columns of (m, k) traits as (m, k, rows)."""
        gathered = np.empty((*traits.shape, n_rows), dtype=np.float32)
        homes = np.searchsorted(self._starts, traits, side="right") - 1
        for home in np.unique(homes):
            here = homes == home
            gathered[here] = self.source[home].T[traits[here] - self._starts[home]]
        return gathered


def _take_largest(values: Floats, k: int) -> tuple[Floats, Integers]:
    """Remove each row's k largest, and return them and their places. The first wins a tie."""
    rows = np.arange(len(values))
    largest, places = np.empty((len(values), k)), np.empty((len(values), k), dtype=np.intp)
    # For so few, repeated maxima are several times quicker than a partition.
    for rank in range(k):
        at = places[:, rank] = values.argmax(axis=1)
        largest[:, rank], values[rows, at] = values[rows, at], -np.inf
    return largest, places
