"""Group associated variants into loci by their linkage disequilibrium."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.models.genotypes import Genotypes
from daskgwas.statistics.linkage import linkage_r2

_BATCH_VALUES = 2**22


class LinkageSource(Protocol):
    def take(self, variants: Integers) -> Genotypes:
        """Read some of a result's variants. One without calls is linked to no other."""


@dataclass(frozen=True)
class Clump:
    """A lead variant and the others that it accounts for, as rows of the genotypes."""

    lead: int
    members: Integers


@dataclass(frozen=True)
class MergedLocus(Clump):
    """A region. `leads` are those of its independent variants that no stronger lead is tied to."""

    n_independent: int
    leads: Integers


def r2_with(source: LinkageSource, lead: int, rows: Integers) -> Floats:
    """Return each variant's r² with the lead, in the analysed people."""
    # The first batch brings the lead along, which saves a read of the same chunk.
    first = source.take(np.append(lead, rows[:255])).dosages
    batch = max(1, _BATCH_VALUES // first.shape[1])
    parts = [linkage_r2(first[0], first[1:])]
    for start in range(255, len(rows), batch):
        parts.append(linkage_r2(first[0], source.take(rows[start : start + batch]).dosages))
    return np.concatenate(parts)


def clump(
    source: LinkageSource,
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
    neighbours = _Neighbours(chromosomes, positions, window)
    free = positions > 0
    clumps = []
    for lead in np.flatnonzero(may_lead).tolist():
        if positions[lead] < 1:
            clumps.append(Clump(int(rows[lead]), rows[:0]))
        if not free[lead]:
            continue
        free[lead] = False
        near = neighbours.of(lead)
        near = _linked(source, rows, lead, near[free[near]], min_r2)
        free[near] = False
        clumps.append(Clump(int(rows[lead]), rows[near]))
    return clumps


def merged_loci(
    source: LinkageSource,
    rows: Integers,
    chromosomes: Integers,
    positions: Integers,
    significant: Booleans,
    min_r2: float,
    window: int,
    lead_r2: float,
    gap: float,
) -> list[MergedLocus]:
    """Define regions as FUMA does (Watanabe et al. 2017), and return them strongest first.

    The arrays describe the candidates, strongest first. A significant variant is independent
    unless it lies in a stronger one's LD block: the candidates within `window` bases whose r²
    with it is at least `min_r2`. Blocks are merged where their independent variants have an r²
    of `lead_r2` or more, or where they lie within `gap` bases.

    A significant variant of unknown position joins a region by its r² alone, or joins none.
    """
    neighbours = _Neighbours(chromosomes, positions, window)
    unplaced = np.flatnonzero(significant & (positions < 1))
    free, independent = positions > 0, np.zeros(len(rows), dtype=bool)
    blocks: dict[int, Integers] = {}
    for variant in np.flatnonzero(significant).tolist():
        if free[variant]:
            near = np.concatenate([neighbours.of(variant), unplaced[unplaced != variant]])
            blocks[variant] = np.union1d(_linked(source, rows, variant, near, min_r2), [variant])
            free[blocks[variant]], independent[variant] = False, True
            unplaced = np.setdiff1d(unplaced, blocks[variant])

    # Imported late, since it brings scipy.spatial and every scan imports this module.
    from scipy.cluster.hierarchy import DisjointSet

    regions, leads = DisjointSet(blocks), set[int]()
    for variant in blocks:
        near = neighbours.of(variant)
        stronger = _linked(
            source, rows, variant, near[independent[near] & (near < variant)], lead_r2
        )
        if leads.isdisjoint(stronger):
            leads.add(variant)
        for other in stronger.tolist():
            regions.merge(variant, other)

    def members(region: set[int]) -> Integers:
        return np.unique(np.concatenate([blocks[variant] for variant in region]))

    spans = []
    for region in regions.subsets():
        places = positions[members(region)]
        spans.append(
            (chromosomes[min(region)], places[places > 0].min(), places.max(), min(region))
        )
    last_chromosome, last_end, last = -1, 0, 0
    for chromosome, start, end, variant in sorted(spans):
        if chromosome == last_chromosome and start - last_end <= gap:
            regions.merge(variant, last)
            end = max(end, last_end)
        last_chromosome, last_end, last = chromosome, end, variant

    return [
        MergedLocus(
            int(rows[min(region)]),
            rows[np.setdiff1d(members(region), [min(region)])],
            len(region),
            rows[sorted(region & leads)],
        )
        for region in sorted(regions.subsets(), key=min)
    ]


class _Neighbours:
    """Finds the candidates within `window` bases of one that has a position."""

    def __init__(self, chromosomes: Integers, positions: Integers, window: int) -> None:
        self._places = np.where(
            positions > 0, (chromosomes.astype(np.int64) << 40) + positions, -(2**39)
        )
        self._window = max(0, min(window, 2**38))
        self._order = np.argsort(self._places, kind="stable")
        self._sorted = self._places[self._order]

    def of(self, variant: int) -> Integers:
        ends = self._places[variant] + np.array([-self._window, self._window + 1])
        return self._order[slice(*np.searchsorted(self._sorted, ends))]


def _linked(
    source: LinkageSource, rows: Integers, lead: int, near: Integers, min_r2: float
) -> Integers:
    return near[r2_with(source, rows[lead], rows[near]) >= min_r2 - 1e-12] if len(near) else near
