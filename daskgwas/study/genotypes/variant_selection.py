"""Choosing variants by name and by place: --extract, --exclude and --region."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import HUMAN, normalise_chromosome

_REGION = re.compile(r"([^:]+)(?::([\d,_]+)(?:[-–]([\d,_]*))?)?")
_PLACE = re.compile(r"([^:]+):(\d+)(?:[:_]([^:_/]+)[:_/]([^:_/]+))?")
_RANGE = re.compile(r"([^:]+):(\d+)[-–](\d+)")


class Region(NamedTuple):
    """Both ends are included."""

    chromosome: str
    start: float
    end: float

    @property
    def text(self) -> str:
        end = self.end if math.isfinite(self.end) else ""
        return self.chromosome + (f":{self.start}-{end}" if math.isfinite(self.start) else "")

    def contains(self, variants: pd.DataFrame) -> Booleans:
        position = variants["position"].to_numpy()
        on_chromosome = variants["chromosome"].to_numpy(object) == self.chromosome
        return on_chromosome & (position >= self.start) & (position <= self.end)


def parse_region(text: str, chr_set: int = HUMAN) -> Region:
    """Read CHR, CHR:POSITION, CHR:START- or CHR:START-END."""
    match = _REGION.fullmatch("".join(text.split()))
    if not match:
        raise InputError(f"--region {text!r} is not CHR:START-END, such as 19:44900000-45000000.")
    start, end = (re.sub("[,_]", "", part or "") for part in match.groups()[1:])
    if match[3] is None:
        end = start
    region = Region(
        normalise_chromosome(match[1], chr_set),
        int(start) if start else -math.inf,
        int(end) if end else math.inf,
    )
    if region.start > region.end:
        raise InputError(f"--region {text} ends before it starts. Give CHR:START-END.")
    return region


@dataclass(frozen=True, eq=False)
class VariantNames:
    """Variants named by ID, as CHR:POSITION, CHR:POSITION:ALLELE:ALLELE or CHR:START-END.

    Attributes
    ----------
    ids
        Every name.
    places
        The names of each chromosome and position, with or without the sorted alleles.
    ranges
        For each chromosome, a table of `start`, `end` and `name`, in the order of the starts.
    """

    ids: frozenset[str]
    places: dict[tuple[Any, ...], list[str]]
    positions: frozenset[int]
    ranges: dict[Any, pd.DataFrame]
    source: str = ""

    @classmethod
    def parse(cls, names: Iterable[str], chr_set: int = HUMAN, source: str = "") -> "VariantNames":
        ids = frozenset(names) - {"."}
        chromosome = cache(partial(normalise_chromosome, chr_set=chr_set))
        places: dict[tuple[Any, ...], list[str]] = {}
        rows = []
        for name in ids:
            if ":" in name and (match := _PLACE.fullmatch(name)):
                alleles = sorted(filter(None, match.groups()[2:]))
                places.setdefault((chromosome(match[1]), int(match[2]), *alleles), []).append(name)
            elif ":" in name and (match := _RANGE.fullmatch(name)):
                rows.append((chromosome(match[1]), int(match[2]), int(match[3]), name))
        ranges = {}
        if rows:
            table = pd.DataFrame(sorted(rows), columns=["chromosome", "start", "end", "name"])
            ranges = dict(iter(table.groupby("chromosome")))
        return cls(ids, places, frozenset(place[1] for place in places), ranges, source)

    def contains(self, variants: pd.DataFrame) -> Booleans:
        found = _among(variants["variant_id"], self.ids)
        found[[row for row, _ in self._at_places(variants)]] = True
        for rows, positions, ranges in self._by_chromosome(variants):
            reach = np.append(-np.inf, ranges["end"].cummax())
            found[rows] |= positions <= reach[ranges["start"].searchsorted(positions, "right")]
        return found

    def matched(self, variants: pd.DataFrame) -> Iterator[str]:
        """Yield the names that any of these variants has."""
        yield from self.ids.intersection(variants["variant_id"].tolist())
        for _, names in self._at_places(variants):
            yield from names
        for _, positions, ranges in self._by_chromosome(variants):
            ordered = np.sort(positions)
            stop = ordered.searchsorted(ranges["end"], "right")
            yield from ranges["name"][stop > ordered.searchsorted(ranges["start"])]

    def _at_places(self, variants: pd.DataFrame) -> Iterator[tuple[int, list[str]]]:
        if not self.places:
            return
        rows = np.flatnonzero(_among(variants["position"], self.positions))
        columns = ("chromosome", "position", "effect_allele", "other_allele")
        candidates = zip(rows, *(variants[name].to_numpy()[rows] for name in columns), strict=True)
        for row, chromosome, position, *alleles in candidates:
            for place in ((chromosome, position), (chromosome, position, *sorted(alleles))):
                if place in self.places:
                    yield row, self.places[place]

    def _by_chromosome(
        self, variants: pd.DataFrame
    ) -> Iterator[tuple[Integers, Integers, pd.DataFrame]]:
        if self.ranges:
            for chromosome, rows in variants.groupby("chromosome").indices.items():
                if chromosome in self.ranges:
                    yield rows, variants["position"].to_numpy()[rows], self.ranges[chromosome]


def _among(column: pd.Series, known: frozenset[Any]) -> Booleans:
    # `isin` would hash the whole list again for every block.
    return np.fromiter(map(known.__contains__, column.tolist()), bool, len(column))


@dataclass(frozen=True)
class VariantSelection:
    """The filters that need no genotypes."""

    regions: tuple[Region, ...] = ()
    extract: VariantNames | None = None
    exclude: VariantNames | None = None

    def __bool__(self) -> bool:
        return bool(self.regions) or self.extract is not None or self.exclude is not None

    def reasons(self, variants: pd.DataFrame) -> dict[str, Booleans]:
        """Say which variants each filter removes."""
        reasons = {}
        if self.regions:
            inside = [region.contains(variants) for region in self.regions]
            reasons["outside_region"] = ~np.any(inside, axis=0)
        if self.extract is not None:
            reasons["not_extracted"] = ~self.extract.contains(variants)
        if self.exclude is not None:
            reasons["excluded"] = self.exclude.contains(variants)
        return reasons

    def selects(self, variants: pd.DataFrame, left_out: Counter[str] | None = None) -> Booleans:
        """Say which variants pass, and count the others in `left_out` by their first reason."""
        selected = np.ones(len(variants), bool)
        for reason, removed in self.reasons(variants).items():
            if left_out is not None and (count := int(np.count_nonzero(selected & removed))):
                left_out[reason] += count
            selected &= ~removed
        return selected

    def describe(self) -> dict[str, Any]:
        lists = {"extract": self.extract, "exclude": self.exclude}
        listed = {flag: names and sorted(names.ids) for flag, names in lists.items()}
        return {"regions": sorted(map(str, self.regions))} | listed
