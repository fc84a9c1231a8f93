"""VCF Zarr, as bio2zarr writes it, in Zarr format 2 or 3. The counted allele is ALT."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.builds import build_from_header, build_from_lengths
from daskgwas.io.genotypes.chromosomes import ChromosomeSet, is_autosomal
from daskgwas.io.genotypes.genotype_file import (
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    damaged,
    even_pieces,
    sample_table,
    variant_table,
)
from daskgwas.io.genotypes.vcf.fields import (
    NO_ALLELE,
    QUALITY_KEYS,
    coding_of,
    describe_fields,
    genotypes_from_fields,
)
from daskgwas.io.genotypes.vcf.header import declared_chromosomes

_ARRAYS = {"GT": "call_genotype", "DS": "call_DS", "GP": "call_GP"}
_REQUIRED = ("sample_id", "contig_id", "variant_contig", "variant_position", "variant_allele")


@dataclass(frozen=True)
class VcfZarrReader:
    path: Path
    n_variants: int
    fields: frozenset[str]

    def pieces(self) -> list[Piece]:
        return even_pieces(self.n_variants)

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        group = zarr.open_group(self.path, mode="r")
        first = piece.first or 0
        rows = slice(first, first + (piece.n_variants or 0))
        alleles = _texts(self._read(group["variant_allele"], rows))
        names = self._read(group["variant_id"], rows) if "variant_id" in group else None
        contigs = _texts(group["contig_id"][:])
        variants = variant_table(
            chromosomes.names(contigs[self._read(group["variant_contig"], rows)]),
            self._read(group["variant_position"], rows),
            ["."] * len(alleles) if names is None else [name or "." for name in _texts(names)],
            [",".join(filter(None, row[1:])) or "." for row in alleles.tolist()],
            alleles[:, 0],
            self._quality(group, rows),
        )
        autosomal = is_autosomal(variants["chromosome"])
        yield Batch(variants, partial(self._load, group, first, autosomal, people))

    def _quality(self, group: Any, rows: slice) -> Floats:
        quality = np.full(rows.stop - rows.start, np.nan, np.float32)
        for name in (f"variant_{key}" for key in QUALITY_KEYS):
            if name in group and group[name].dtype.kind == "f":
                values = self._read(group[name], rows).reshape(len(quality), -1)[:, 0]
                quality = np.where(np.isnan(quality), _quiet(values), quality)
        return quality

    def _load(
        self, group: Any, first: int, autosomal: Booleans, people: SampleRows, rows: Integers
    ) -> Loaded:
        def field(name: str, width: int, fill: Any) -> Any:
            padded = np.full((len(rows), len(people.rows), width), fill)
            if name in self.fields:
                values = np.atleast_3d(self._read(group[_ARRAYS[name]], rows + first, people.rows))
                padded[..., : values.shape[2]] = _quiet(values[..., :width])
            return padded

        nan = np.float32(np.nan)
        return genotypes_from_fields(
            field("GT", 3, np.int8(NO_ALLELE)),
            field("DS", 1, nan)[..., 0] if "DS" in self.fields else None,
            field("GP", 3, nan) if "GP" in self.fields else None,
            autosomal[rows],
        )

    def _read(self, array: Any, rows: slice | Integers, columns: Integers | None = None) -> Any:
        try:
            if isinstance(rows, slice):
                return array[rows]
            # Slices are much faster than lists of rows, so each chunk is read whole.
            parts = np.split(rows, np.flatnonzero(np.diff(rows // array.chunks[0])) + 1)
            return np.concatenate([_cells(array, part, columns) for part in parts])
        except (ValueError, RuntimeError) as error:
            raise damaged(self.path, f"{array.basename} cannot be read ({error})") from None


def _cells(array: Any, rows: Integers, columns: Any) -> Any:
    parts = np.split(columns, np.flatnonzero(np.diff(columns // array.chunks[1])) + 1)
    blocks = (
        array[rows[0] : rows[-1] + 1, part[0] : part[-1] + 1][rows - rows[0]].take(
            part - part[0], 1
        )
        for part in parts
    )
    return np.concatenate(list(blocks), axis=1)


def _quiet(values: Any) -> Any:
    """Replace the format's signalling NaNs, on which arithmetic warns."""
    if values.dtype.kind != "f":
        return values
    return np.where(np.isnan(values), values.dtype.type(np.nan), values)


def _texts(values: Any) -> Any:
    return (values.astype(str) if values.dtype.kind == "S" else values).astype(object)


def open_vcf_zarr(path: Path) -> GenotypeFile:
    try:
        group = zarr.open_group(path, mode="r")
        fields = frozenset(name for name, array in _ARRAYS.items() if array in group)
        lacking = [name for name in _REQUIRED if name not in group]
    except (ValueError, OSError) as error:
        raise InputError(f"{path} cannot be opened as VCF Zarr: {error}") from None
    if lacking or not fields:
        raise InputError(
            f"{path} is neither a daskgwas genotype store nor whole VCF Zarr: it lacks "
            f"{(lacking or ['call_genotype'])[0]}. Check the path, or convert it again."
        )
    for name in ("variant_position", "variant_allele", *(_ARRAYS[field] for field in fields)):
        _refuse_absent_chunks(path, group[name])
    n_variants = group["variant_position"].shape[0]
    return GenotypeFile(
        str(path),
        f"VCF Zarr {describe_fields(fields)}",
        VcfZarrReader(path.absolute(), n_variants, fields),
        sample_table(_texts(group["sample_id"][:])),
        coding_of(fields),
        n_variants,
        (path,),
        _build(group),
        chromosomes=declared_chromosomes(_header(group)),
        contigs=tuple(_texts(group["contig_id"][:])),
    )


def _refuse_absent_chunks(path: Path, array: Any) -> None:
    """bio2zarr writes every chunk. Zarr would read an absent one as reference calls."""
    chunks = array.shards or array.chunks
    grid = [range(-(-size // chunk)) for size, chunk in zip(array.shape, chunks, strict=True)]
    for place in itertools.product(*grid):
        key = f"{array.basename}/{array.metadata.encode_chunk_key(place)}"
        if not (path / key).is_file():
            raise damaged(path, f"{key} is absent")


def _build(group: Any) -> str | None:
    lengths = {}
    if "contig_length" in group:
        lengths = dict(zip(group["contig_id"][:], group["contig_length"][:].tolist(), strict=True))
    return build_from_lengths(lengths) or build_from_header(_header(group))


def _header(group: Any) -> list[str]:
    lines = [f"##{key}={value}" for key, value in group.attrs.get("vcf_meta_information", [])]
    return [*group.attrs.get("vcf_header", "").splitlines(), *lines]
