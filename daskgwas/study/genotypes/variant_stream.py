"""The variants of raw genotype files, for code that reads a store's variants in order."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import pandas as pd

from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.study.genotypes.genotype_files import AlignedFile
from daskgwas.study.genotypes.variant_survey import variant_tables


class VariantStream:
    """Has the `n_variants`, `build` and `variants` of a `GenotypeStore`, and copies nothing."""

    _tables: Iterator[pd.DataFrame]
    _held: list[pd.DataFrame]
    _first: int

    def __init__(
        self, files: Sequence[AlignedFile], n_variants: int | None, build: str | None
    ) -> None:
        self.build = build
        self._files, self._known = files, n_variants
        self._restart()

    @cached_property
    def n_variants(self) -> int:
        return self._known or sum(map(len, self._all_tables()))

    def variants(self, start: int, stop: int) -> pd.DataFrame:
        """Describe a range of variants. Going back means reading from the beginning."""
        if start < self._first:
            self._restart()
        while self._first + sum(map(len, self._held)) < stop:
            self._held.append(next(self._tables))
        table = pd.concat(self._held, ignore_index=True).iloc[start - self._first :]
        self._first, self._held = start, [table]
        return table.iloc[: stop - start].reset_index(drop=True)

    def _restart(self) -> None:
        self._tables, self._first = self._all_tables(), 0
        self._held = []

    def _all_tables(self) -> Iterator[pd.DataFrame]:
        return variant_tables(
            (file, piece) for file in self._files for piece in file.reader.pieces()
        )


Variants = GenotypeStore | VariantStream
