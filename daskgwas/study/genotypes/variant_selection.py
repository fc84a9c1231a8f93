"""Choosing variants by name and by place: --extract, --exclude and --region."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import HUMAN, normalise_chromosome

_REGION = re.compile(r"([^:]+)(?::([\d,_]+)(?:[-–]([\d,_]*))?)?")
_PLACE = re.compile(r"([^:]+):(\d+)(?:[:_]([^:_/]+)[:_/]([^:_/]+))?")


class Region(NamedTuple):
    """Both ends are included."""

    chromosome: str
    start: float
    end: float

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


@dataclass(frozen=True)
class VariantNames:
    """Variants named by ID, as CHR:POSITION, or as CHR:POSITION:ALLELE:ALLELE in either order."""

    ids: frozenset[str]
    places: frozenset[tuple[Any, ...]]
    positions: frozenset[int]

    @classmethod
    def parse(cls, names: Iterable[str], chr_set: int = HUMAN) -> "VariantNames":
        ids = frozenset(names) - {"."}
        matches = [match for name in ids if ":" in name and (match := _PLACE.fullmatch(name))]
        places = frozenset(
            (
                normalise_chromosome(match[1], chr_set),
                int(match[2]),
                *sorted(filter(None, match.groups()[2:])),
            )
            for match in matches
        )
        return cls(ids, places, frozenset(int(match[2]) for match in matches))

    def contains(self, variants: pd.DataFrame) -> Booleans:
        found = _among(variants["variant_id"], self.ids)
        if self.places:
            rows = np.flatnonzero(_among(variants["position"], self.positions) & ~found)
            columns = ("chromosome", "position", "effect_allele", "other_allele")
            candidates = zip(*(variants[name].to_numpy()[rows] for name in columns), strict=True)
            found[rows] = [
                (chromosome, position) in self.places
                or (chromosome, position, *sorted(alleles)) in self.places
                for chromosome, position, *alleles in candidates
            ]
        return found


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
