"""Who among the genotyped people is still in the study, and why the others left."""

from collections.abc import Sequence

import numpy as np

from daskgwas.arrays import Booleans, Integers
from daskgwas.errors import InputError, examples
from daskgwas.study.wording import aligned


class Roster:
    """Each person leaves once, for the first reason that applies."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = np.array(names, dtype=object)
        self.present: Booleans = np.ones(len(names), dtype=bool)
        self._departures: dict[str, list[str]] = {}

    @property
    def rows(self) -> Integers:
        """The rows in the genotypes of those who remain."""
        return np.flatnonzero(self.present)

    def drop(self, who: Booleans | Integers, reason: str) -> None:
        """Drop people, given as rows of the genotypes or as a mask over them."""
        leaving = np.zeros_like(self.present)
        leaving[who] = True
        leaving &= self.present
        if leaving.any():
            self._departures.setdefault(reason, []).extend(self.names[leaving])
            self.present &= ~leaving
        if not self.present.any():
            raise InputError(f"Nobody is left to analyse. These were dropped:{self.departures()}")

    def departures(self) -> str:
        rows = [(len(who), reason, examples(who, 3)) for reason, who in self._departures.items()]
        return aligned(rows) if rows else ""

    def summary(self) -> str:
        kept, total = int(self.present.sum()), len(self.present)
        if kept == total:
            return f"All {total:,} genotyped people are analysed."
        return f"{kept:,} of {total:,} genotyped people are analysed. Dropped:{self.departures()}"
