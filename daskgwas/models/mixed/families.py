"""The mixed model of many small families. Every matrix is sparse."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from daskgwas.arrays import Floats, Integers
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.fits.batched import in_chunks
from daskgwas.models.mixed.model import SMALLEST_EIGENVALUE, MixedModel, Whitener
from daskgwas.models.mixed.pairs import IDENTICAL, Pairs, family_blocks

_VALUES_AT_ONCE, _VECTORS_AT_ONCE = 2**22, 16


class VarianceComponents(NamedTuple):
    """The shares of variance that follow kinship, and that all close relatives have in common."""

    genetic: float
    household: float


@dataclass(frozen=True, eq=False)
class FamilyModel(MixedModel):
    """K is twice the kinship of the `pairs`, and identical twins are averaged into one row.

    V is genetic·K + household·H + the rest·I, where H is 1 for every pair.
    """

    pairs: Pairs
    components: VarianceComponents

    @classmethod
    def fit(cls, traits: TraitTile, pairs: Pairs) -> "FamilyModel":
        """Regress the products of relatives' standardised traits on their kinship."""
        from scipy.optimize import nnls

        columns = (replace(traits, scale="unit") if traits.scale == "none" else traits).adjusted
        products = [
            np.vecdot(columns[pairs.first[some]], columns[pairs.second[some]])
            for some in in_chunks(np.arange(len(pairs)), columns.shape[1], _VALUES_AT_ONCE)
        ]
        resemblance = np.concatenate(products) / (np.vecdot(columns, columns).mean() or 1)
        shares = nnls(np.column_stack([2 * pairs.kinship, np.ones(len(pairs))]), resemblance)[0]
        shares /= max(1, shares.sum() / (1 - SMALLEST_EIGENVALUE))
        return cls(traits.basis, pairs, VarianceComponents(*shares.tolist()))

    @cached_property
    def row_samples(self) -> Integers:
        return np.unique(self._first_twin)

    def whiten_genotypes(self, residuals: Floats) -> Floats:
        return self._genotype_whitener(residuals)

    def trait_whiteners(self, columns: Floats) -> Iterator[tuple[Integers, Whitener]]:
        yield np.arange(columns.shape[1]), self._trait_whitener

    @cached_property
    def _first_twin(self) -> Integers:
        """The first sample that has the same genome as each one."""
        genomes = self.pairs[self.pairs.kinship > IDENTICAL].families(len(self.design))
        return np.unique(genomes, return_index=True)[1][genomes]

    @cached_property
    def _related(self) -> Integers:
        return np.union1d(self.pairs.first, self.pairs.second)

    @cached_property
    def _related_rows(self) -> Integers:
        return np.flatnonzero(np.isin(self.row_samples, self._related))

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        """From the related samples to their rows."""
        rows = np.unique(self._first_twin[self._related], return_inverse=True)[1]
        return sparse.csr_array((1 / np.bincount(rows)[rows], (rows, np.arange(len(rows)))))

    @cached_property
    def _genotype_whitener(self) -> Whitener:
        covariance = self._merged(2 * self.pairs.kinship)
        scale = sparse.diags_array(covariance.diagonal() ** -0.5)
        return self._whitener(scale @ covariance @ scale)

    @cached_property
    def _trait_whitener(self) -> Whitener:
        genetic, household = self.components
        return self._whitener(self._merged(2 * genetic * self.pairs.kinship + household))

    def _merged(self, correlations: Floats) -> sparse.csr_array:
        """Return the covariance of the related rows, given a correlation for each pair."""
        matrix = self.pairs.matrix(correlations, len(self.design))[self._related][:, self._related]
        return self._averaging @ matrix @ self._averaging.T

    def _whitener(self, covariance: sparse.csr_array) -> Whitener:
        root = _inverse_root(covariance) @ self._averaging
        samples, rows, kept = self._related, self._related_rows, self.row_samples

        def whiten(vectors: Floats) -> Floats:
            merges, weights = len(kept) < vectors.shape[1], root.astype(vectors.dtype, copy=False)
            whitened = vectors.take(kept, axis=1) if merges else vectors
            # The sparse product needs them transposed, which is quick only inside the cache.
            for start in range(0, len(vectors), _VECTORS_AT_ONCE):
                some = slice(start, start + _VECTORS_AT_ONCE)
                whitened[some, rows] = (weights @ vectors[some].T[samples]).T
            return whitened

        return whiten


def _inverse_root(covariance: sparse.csr_array) -> sparse.csr_array:
    """Take each family's symmetric root, which leaves every row as much itself as it can be."""
    entries = []
    for members, blocks in family_blocks(covariance):
        values, vectors = np.linalg.eigh(blocks)
        roots = (vectors * values.clip(SMALLEST_EIGENVALUE)[:, None, :] ** -0.5) @ vectors.mT
        places = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        entries.append([part.ravel() for part in (roots, *places)])
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=covariance.shape)
