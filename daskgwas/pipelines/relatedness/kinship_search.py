"""Search all pairs of people for relatives, as a Dask graph over tiles of people."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from operator import getitem

from dask.delayed import Delayed, delayed

from daskgwas.models.mixed.pairs import FIRST_DEGREE, Pairs
from daskgwas.study.relatedness import kinship
from daskgwas.study.relatedness.genotype_sample import GenotypeSample
from daskgwas.study.relatedness.kinship import Kinship

TILE = 4096


def kinship_graph(read: Callable[[], GenotypeSample], n_samples: int) -> Delayed:
    """Its result is the sample of variants, the standard error of a kinship, and the `Kinship`.

    A tile takes people from all over the study, so the first one foretells the number of pairs.
    """
    sample = delayed(read, pure=False)()
    error = delayed(kinship.kinship_error)(sample)
    n_tiles = -(-n_samples // TILE)
    tiles = [delayed(getitem)(sample, slice(number, None, n_tiles)) for number in range(n_tiles)]
    first = delayed(_search)(tiles[0], None, error, n_samples, (0, 0, n_tiles), True)
    feasible = delayed(len)(first) * n_tiles**2 <= kinship.MOST_PAIRS
    others = [
        delayed(_search)(
            tiles[a], None if a == b else tiles[b], error, n_samples, (a, b, n_tiles), feasible
        )
        for a, b in combinations_with_replacement(range(n_tiles), 2)
        if b
    ]
    return delayed((sample, error, delayed(_gather)([first, *others], error, n_samples, feasible)))


def _search(
    rows: GenotypeSample,
    columns: GenotypeSample | None,
    error: float,
    n_samples: int,
    place: tuple[int, int, int],
    feasible: bool,
) -> Pairs:
    if not (feasible and kinship.can_tell(error, n_samples)):
        return Pairs.join()
    pairs = kinship.close_pairs(rows, kinship.beyond_noise(error, n_samples, 100_000), columns)
    row_tile, column_tile, step = place
    return Pairs(row_tile + step * pairs.first, column_tile + step * pairs.second, pairs.kinship)


def _gather(parts: list[Pairs], error: float, n_samples: int, complete: bool) -> Kinship:
    pairs = Pairs.join(parts).distinct()
    if not kinship.can_tell(error, n_samples):
        return Kinship(pairs, None)
    cutoff = kinship.credible_cutoff(pairs, error, n_samples)
    counts = (pairs.kinship > cutoff) | (not complete)
    doubtful = pairs[~counts & (pairs.kinship > FIRST_DEGREE)]
    return Kinship(pairs[counts], cutoff, complete=complete, doubtful=doubtful)
