"""The study as analysed, kept in the `study` group of a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers, Texts
from daskgwas.models.adjustment import TraitTile, fisher_z
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.mixed.families import FamilyModel
from daskgwas.models.mixed.model import MixedModel
from daskgwas.stores import layout
from daskgwas.stores.chunked_array import ChunkedArray
from daskgwas.stores.relatedness import PrincipalComponents, Relatedness, StoredRelatedness
from daskgwas.stores.traits import read_width

_TRAIT_COLUMNS = {"name": "", "kind": "", "n_observed": 0, "region_a": -1, "region_b": -1}
_REGION_COLUMNS = {"name": "", "network": "", "x": np.nan, "y": np.nan, "z": np.nan}
_TILE_VALUES = 2**22
_AWAITS_VALUES = "awaits_values"


def tile_width(n_samples: int) -> int:
    """Return how many traits are handled together. It depends on nothing else, as sums do on it."""
    fitting = _TILE_VALUES // n_samples
    # A product with fewer than 256 traits is slow, which is worth thrice the memory to avoid.
    return int(np.clip(max(fitting, min(256, 3 * fitting)) // 64 * 64, 64, 8960))


def write_study(
    result: Any,
    *,
    sample_ids: list[str],
    design: Floats,
    design_names: list[str],
    groups: Integers | None,
    trait_table: pd.DataFrame,
    regions: pd.DataFrame | None,
) -> None:
    """Copy a study into a result's root group, with room for the traits' values."""
    group = result.create_group("study", overwrite=True, attributes={_AWAITS_VALUES: True})
    layout.write_array(group, "sample", ["sample"], sample_ids)
    layout.write_array(group, "covariate", ["covariate"], design_names)
    layout.write_array(group, "design", ["sample", "covariate"], design)
    if groups is not None:
        layout.write_array(group, "permutation_group", ["sample"], groups)
    layout.write_table(group, "trait", trait_table, _TRAIT_COLUMNS)
    if regions is not None:
        layout.write_table(group, "region", regions, _REGION_COLUMNS)
    shape = (len(sample_ids), len(trait_table))
    width = min(tile_width(shape[0]), shape[1])
    layout.create_array(group, "values", ["sample", "trait"], shape, np.float64, [shape[0], width])


def value_ranges(n_samples: int, n_traits: int) -> list[tuple[int, int]]:
    """Return the traits that are copied together: whole tiles, and about one read of a store."""
    width = tile_width(n_samples)
    step = width * max(1, read_width(n_samples) // width)
    return [(start, min(start + step, n_traits)) for start in range(0, n_traits, step)]


def write_values(study: Path, start: int, values: Floats) -> None:
    """Write the (samples, traits) of one of the `value_ranges`."""
    array = ChunkedArray(study / "values", axis=1)
    width = array.chunk_rows
    for first in range(0, values.shape[1], width):
        array.write_chunk((start + first) // width, values[:, first : first + width])


def mark_values_written(result: Any) -> None:
    del result["study"].attrs[_AWAITS_VALUES]


def write_trait_groups(study: Any, groups: Mapping[str, Integers]) -> None:
    """Store each group's places among the traits, end to end."""
    if groups:
        stored = study.create_group("trait_groups")
        layout.write_array(stored, "group", ["group"], list(groups))
        layout.write_array(stored, "n_traits", ["group"], list(map(len, groups.values())))
        layout.write_array(stored, "trait", ["member"], np.concatenate(list(groups.values())))


@dataclass(frozen=True)
class StoredStudy:
    """The analysed people, in the order of the genotypes, with their covariates and traits."""

    path: Path

    @property
    def awaits_values(self) -> bool:
        """Whether the traits are yet to be copied in."""
        return _AWAITS_VALUES in layout.group_attributes(self.path)

    @cached_property
    def sample_ids(self) -> list[str]:
        return self._read("sample").tolist()

    @cached_property
    def design(self) -> Floats:
        """(samples, columns), with the intercept first."""
        return self._read("design")

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span the design."""
        return orthonormal_basis(self.design)

    @cached_property
    def design_names(self) -> list[str]:
        return self._read("covariate").tolist()

    @cached_property
    def groups(self) -> Integers | None:
        """Each sample's group under --permute-within."""
        return self._optional("permutation_group")

    @property
    def sample_weights(self) -> Floats | None:
        """What each sample's adjusted traits were multiplied by, if any test used weights."""
        return self._optional(self.weights_array)

    @property
    def weights_array(self) -> str:
        return "sample_weight"

    @cached_property
    def trait_groups(self) -> dict[str, Integers]:
        """Each group's places among the traits, under --trait-groups."""
        if (names := self._optional("trait_groups/group")) is None:
            return {}
        ends = self._read("trait_groups/n_traits").cumsum()[:-1]
        return dict(zip(names, np.split(self._read("trait_groups/trait"), ends), strict=True))

    def of_group(self, number: int) -> "GroupStudy":
        return GroupStudy(self.path, self, number)

    @cached_property
    def trait_table(self) -> pd.DataFrame:
        """`name`, `kind`, `n_observed`, and `region_a` and `region_b`: rows of `regions`, or -1."""
        return layout.stored_table(self.path, "trait", _TRAIT_COLUMNS)

    @property
    def edge_regions(self) -> Integers:
        return self.trait_table[["region_a", "region_b"]].to_numpy()

    @cached_property
    def regions(self) -> pd.DataFrame | None:
        """`name`, `network` (empty if unknown), and `x`, `y` and `z` (NaN if unknown)."""
        if not (self.path / "region").is_dir():
            return None
        return layout.stored_table(self.path, "region", _REGION_COLUMNS)

    @property
    def genetics(self) -> StoredRelatedness:
        return StoredRelatedness(self.path / "relatedness")

    @cached_property
    def relatedness(self) -> Relatedness | None:
        """None for a result of a release that kept none."""
        return self.genetics.relatedness()

    @cached_property
    def principal_components(self) -> PrincipalComponents | None:
        return self.genetics.principal_components()

    def model_numbers(self, chromosomes: Texts) -> Integers:
        """Number the mixed model of each chromosome. Only dense ones have another than 0."""
        if not (self.relatedness and self.relatedness.left_out):
            return np.zeros(len(chromosomes), dtype=np.intp)
        return 1 + pd.Index(self.relatedness.left_out).get_indexer(chromosomes)

    def mixed_model(self, number: int = 0) -> MixedModel | None:
        """Load one of `model_numbers`. That of the whole genome, 0, is valid for any variant."""
        if not (found := self.relatedness) or not found.model:
            return None
        if found.components:
            return FamilyModel(self.basis, found.pairs, found.components)
        return self.genetics.dense_model(number, self.basis)

    @property
    def n_rows(self) -> int:
        """The people that the tests see, where identical twins under a mixed model are one."""
        families = self.relatedness and self.relatedness.model == "families" and self.mixed_model()
        return len(families.row_samples if families else self.design)

    @property
    def tiles(self) -> list[tuple[int, int]]:
        """The ranges of traits that are stored together."""
        n_traits, width = len(self.trait_table), tile_width(len(self.design))
        return [(start, min(start + width, n_traits)) for start in range(0, n_traits, width)]

    def values(self, start: int = 0, stop: int | None = None) -> Floats:
        """Read (samples, traits) as they were given, NaN where missing."""
        return layout.read_array(self.path / "values", slice(None), slice(start, stop))

    def traits(self, start: int = 0, stop: int | None = None) -> Floats:
        """Read (samples, traits) as they are scanned: unadjusted, with correlations as z."""
        values = self.values(start, stop)
        correlations = (self.trait_table["kind"] == "correlation").to_numpy()[start:stop]
        values[:, correlations] = fisher_z(values[:, correlations])
        return values

    def tile(
        self, scale: str, weighted: bool, start: int = 0, stop: int | None = None
    ) -> TraitTile:
        """Read a range of the traits, ready to be adjusted."""
        return TraitTile(
            self.values(start, stop),
            self.trait_table["kind"].to_numpy()[start:stop],
            self.basis,
            scale,
            self.sample_weights if weighted else None,
            self.edge_regions[start:stop],
        )

    def _read(self, name: str) -> Any:
        return layout.read_array(self.path / name)

    def _optional(self, name: str) -> Any:
        return self._read(name) if (self.path / name).is_dir() else None


@dataclass(frozen=True)
class GroupStudy(StoredStudy):
    """The same people with one group's traits, and sample weights of its own."""

    whole: StoredStudy
    number: int

    @cached_property
    def places(self) -> Integers:
        """Of its traits among all."""
        return list(self.whole.trait_groups.values())[self.number]

    @property
    def weights_array(self) -> str:
        return f"trait_groups/sample_weight_{self.number}"

    @cached_property
    def design(self) -> Floats:
        return self.whole.design

    @cached_property
    def basis(self) -> Floats:
        return self.whole.basis

    @cached_property
    def trait_groups(self) -> dict[str, Integers]:
        return {}

    @cached_property
    def trait_table(self) -> pd.DataFrame:
        return self.whole.trait_table.iloc[self.places].reset_index(drop=True)

    def values(self, start: int = 0, stop: int | None = None) -> Floats:
        wanted, parts = self.places[start:stop], []
        for first, last in self.whole.tiles:
            if len(inside := wanted[(first <= wanted) & (wanted < last)]):
                parts.append(self.whole.values(first, last).take(inside - first, axis=1))
        return np.hstack(parts)
