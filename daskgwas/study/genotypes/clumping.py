"""Group associated variants into loci by their linkage disequilibrium."""

from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.statistics.linkage import linkage_r2
from daskgwas.stores.genotype_source import GenotypeSource

_BATCH_VALUES = 2**22


@dataclass(frozen=True)
class Clump:
    """A lead variant and the others that it accounts for, as rows of the genotypes."""

    lead: int
    members: Integers


def r2_with(source: GenotypeSource, lead: int, rows: Integers) -> Floats:
    """Return each variant's r² with the lead, in the analysed people."""
    # The first batch brings the lead along, which saves a read of the same chunk.
    first = source.take(np.append(lead, rows[:255])).dosages
    batch = max(1, _BATCH_VALUES // first.shape[1])
    parts = [linkage_r2(first[0], first[1:])]
    for start in range(255, len(rows), batch):
        parts.append(linkage_r2(first[0], source.take(rows[start : start + batch]).dosages))
    return np.concatenate(parts)


def clump(
    source: GenotypeSource,
    rows: Integers,
    chromosomes: Integers,
    positions: Integers,
    may_lead: Booleans,
    min_r2: float,
    window: int,
) -> list[Clump]:
    """Clump greedily, as PLINK's --clump does.

    The arrays describe the candidates, strongest first. Each one that may lead and is still
    free takes every free candidate within `window` bases whose r² with it is at least `min_r2`.
    A variant of unknown position (below 1) has no neighbours.
    """
    place = (chromosomes.astype(np.int64) << 40) + positions.clip(0)
    window = max(0, min(window, 2**38))
    order = np.argsort(place, kind="stable")
    sorted_place = place[order]
    free = positions > 0
    clumps = []
    for lead in np.flatnonzero(may_lead):
        if positions[lead] < 1:
            clumps.append(Clump(int(rows[lead]), rows[:0]))
        if not free[lead]:
            continue
        free[lead] = False
        start, stop = np.searchsorted(sorted_place, place[lead] + np.array([-window, window + 1]))
        near = order[start:stop][free[order[start:stop]]]
        if len(near):
            near = near[r2_with(source, rows[lead], rows[near]) >= min_r2 - 1e-12]
        free[near] = False
        clumps.append(Clump(int(rows[lead]), rows[near]))
    return clumps
