"""How a scan reads genotypes, wherever they are kept."""

from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.models.genotypes import Genotypes

_TABLE_ROWS = 2**16


class GenotypeSource(Protocol):
    """Random access to the analysed people's genotypes. Small when pickled."""

    @property
    def n_variants(self) -> int: ...

    @property
    def build(self) -> str | None:
        """The genome build, such as "GRCh37", where it is known."""

    def variants(self, start: int, stop: int) -> pd.DataFrame:
        """Describe a range of variants.

        The columns are `chromosome`, `position`, `variant_id`, `effect_allele`, `other_allele`,
        `info` (NaN where unknown) and `problem` (empty, or why the variant cannot be tested).
        """

    def column(self, name: str, start: int, stop: int) -> Any:
        """Read one column of `variants` as an array."""

    def read(self, start: int, stop: int) -> Genotypes:
        """Read a range of variants."""

    def take(self, variants: Integers) -> Genotypes:
        """Read scattered variants, in the order given."""

    def select_samples(self, positions: Integers) -> "GenotypeSource":
        """Return a view of these of its samples, in the order given."""

    def describe(self, relative_to: Path) -> dict[str, Any]:
        """Return what `reopen_source` needs to find these genotypes again, for JSON."""


def take_variants(source: GenotypeSource, rows: Integers) -> pd.DataFrame:
    """Describe the variants of some ascending rows, indexed by those."""
    pieces = np.split(rows, np.flatnonzero(np.diff(rows // _TABLE_ROWS)) + 1)
    tables = [source.variants(int(p[0]), int(p[-1]) + 1).iloc[p - p[0]] for p in pieces]
    return pd.concat(tables).set_axis(rows)
