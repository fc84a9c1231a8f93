"""Pairs of relatives, and the families that they form."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from daskgwas.arrays import Floats, Integers

# The least kinship of each degree, as KING has them.
SECOND_DEGREE = 2**-3.5
FIRST_DEGREE = 2**-2.5
IDENTICAL = 2**-1.5


@dataclass(frozen=True)
class Pairs:
    """Related pairs, each once, as positions among the samples."""

    first: Integers
    second: Integers
    kinship: Floats

    @classmethod
    def join(cls, parts: Iterable["Pairs"] = ()) -> "Pairs":
        empty = (np.empty(0, int), np.empty(0, int), np.empty(0))
        columns = zip(empty, *(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.kinship)

    def __getitem__(self, chosen: Any) -> "Pairs":
        return Pairs(self.first[chosen], self.second[chosen], self.kinship[chosen])

    def distinct(self) -> "Pairs":
        """Return each pair once, with its lower position first, in ascending order."""
        first, second = np.sort([self.first, self.second], axis=0)
        once = np.unique(first * (second.max(initial=0) + 1) + second, return_index=True)[1]
        return Pairs(first, second, self.kinship)[once]

    def among(self, samples: Integers) -> "Pairs":
        """Return the pairs within some ascending samples, as positions among those."""
        inside = self[np.isin(self.first, samples) & np.isin(self.second, samples)]
        first, second = np.searchsorted(samples, [inside.first, inside.second])
        return Pairs(first, second, inside.kinship)

    def matrix(self, values: Floats, n_samples: int) -> sparse.csr_array:
        """Return the symmetric matrix with a value for each pair and a unit diagonal."""
        half = sparse.csr_array((values, (self.first, self.second)), shape=(n_samples, n_samples))
        return half + half.T + sparse.eye_array(n_samples, format="csr")

    def families(self, n_samples: int) -> Integers:
        """Number the groups that chains of pairs connect. A lone person is a group."""
        return sparse.csgraph.connected_components(
            self.matrix(self.kinship, n_samples), directed=False
        )[1]


def family_blocks(matrix: sparse.csr_array) -> Iterator[tuple[Integers, Floats]]:
    """Yield the families of each size: (families, size) members, and their dense blocks."""
    family = sparse.csgraph.connected_components(matrix, directed=False)[1]
    order = np.argsort(family, kind="stable")
    sizes = np.bincount(family)[family[order]]
    for size in np.unique(sizes):
        members = order[sizes == size].reshape(-1, size)
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        yield members, matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)
