"""Genotypes in memory: a DataFrame or an array with a row for each person."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import UNPLACED, ChromosomeSet, normalise_chromosomes
from daskgwas.io.genotypes.coded_genotypes import DOSAGE_UNIT, MISSING_CALL, CodedGenotypes, Coding
from daskgwas.io.genotypes.genotype_file import (
    Batch,
    GenotypeFile,
    Loaded,
    Piece,
    SampleRows,
    even_pieces,
    sample_table,
    variant_table,
)

ID_COLUMNS = ("iid", "#iid", "id", "participant_id", "sample_id", "sample", "subject")
_CELLS = 1 << 22


@dataclass(frozen=True)
class ArrayReader:
    """Its arrays are (samples, variants)."""

    values: Any
    variants: pd.DataFrame
    coding: Coding
    heterozygote: Any = None
    haploid: Any = None

    def pieces(self) -> list[Piece]:
        return even_pieces(len(self.variants))

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]:
        first = piece.first or 0

        def load(rows: Integers) -> Loaded:
            def part(array: Any, dtype: Any = np.float32) -> Any:
                if array is None:
                    return None
                return array[:, rows + first].T[:, people.rows].astype(dtype, order="C")

            dosages, haploid = part(self.values), part(self.haploid, bool)
            if self.coding == "calls":
                calls = np.fmax(dosages, MISSING_CALL).astype(np.int8)
                return Loaded(CodedGenotypes(calls, None, haploid))
            return Loaded(CodedGenotypes.from_dosages(dosages, part(self.heterozygote), haploid))

        rows = slice(first, first + (piece.n_variants or 0))
        variants = self.variants.iloc[rows].reset_index(drop=True)
        names = pd.Series(chromosomes.names(variants["chromosome"]), dtype=object)
        yield Batch(variants.assign(chromosome=names), load)


def open_in_memory(genotypes: Any) -> GenotypeFile:
    """Take (samples, variants) counts of the effect allele from 0 to 2, NaN where missing.

    A DataFrame has IDs as its index or in an IID column. Its column labels are variant IDs, or
    levels named as the columns of a variant table. An array's people and variants are numbered.
    """
    return open_table(*_split_off_samples(_as_frame(genotypes)))


def open_table(
    frame: pd.DataFrame,
    samples: pd.DataFrame,
    heterozygote: Floats | None = None,
    haploid: Booleans | None = None,
) -> GenotypeFile:
    values = _numbers(frame)
    variants = _variants(frame.columns)
    coding = _coding(values, samples, variants)
    if heterozygote is not None:
        coding = "probabilities"
        # A dosage that the user has edited may not fit its stored probability.
        possible = heterozygote <= 1 - np.abs(values - 1) + 2 / DOSAGE_UNIT
        heterozygote = np.where(possible, heterozygote, np.nan)
    # The fingerprint does not depend on how chromosomes are spelt.
    spelt = variants["chromosome"]
    normal = variants.assign(chromosome=normalise_chromosomes(spelt))
    labels = [table.to_csv().encode() for table in (samples, normal)]
    return GenotypeFile(
        "the genotypes in memory",
        f"a table of {coding}",
        ArrayReader(values, variants, coding, heterozygote, haploid),
        samples,
        coding,
        len(variants),
        (values, *labels, *(layer for layer in (heterozygote, haploid) if layer is not None)),
        contigs=tuple(map(str, spelt.unique())),
    )


def _as_frame(genotypes: Any) -> pd.DataFrame:
    if isinstance(genotypes, pd.DataFrame | pd.Series):
        return pd.DataFrame(genotypes)
    if np.ma.isMaskedArray(genotypes):
        genotypes = np.ma.filled(genotypes.astype(np.float32), np.nan)
    array = np.asarray(genotypes)
    if array.ndim not in (1, 2):
        raise InputError(
            "Genotypes are a path, a DataFrame or an array of (samples, variants), not "
            f"a {type(genotypes).__name__} with {array.ndim} dimensions."
        )
    return pd.DataFrame(array, copy=False)


def _split_off_samples(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    columns = {name.lower(): name for name in frame.columns if isinstance(name, str)}
    iid = next((columns[name] for name in ID_COLUMNS if name in columns), None)
    fid = columns.get("fid", columns.get("#fid"))
    if iid is None:
        index = frame.index
        families = index.get_level_values(0) if index.nlevels > 1 else None
        return frame, sample_table(index.get_level_values(-1), families)
    samples = sample_table(frame[iid], None if fid is None else frame[fid])
    return frame.drop(columns=[name for name in (iid, fid) if name is not None]), samples


def _numbers(frame: pd.DataFrame) -> Any:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(frame.dtypes)):
        return frame.to_numpy()
    try:
        return frame.to_numpy(np.float32, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The genotypes in memory hold something other than numbers ({error}). "
            "Give allele counts from 0 to 2, with the sample IDs as the index."
        ) from None


def _variants(labels: pd.Index) -> pd.DataFrame:
    def level(name: str, default: Any) -> Any:
        return labels.get_level_values(name) if name in labels.names else [default] * len(labels)

    names = labels.get_level_values("variant_id" if "variant_id" in labels.names else -1)
    variants = variant_table(
        level("chromosome", UNPLACED),
        level("position", 0),
        [str(name) for name in names],
        [str(allele) for allele in level("effect_allele", ".")],
        [str(allele) for allele in level("other_allele", ".")],
        level("info", np.nan),
    )
    if "problem" in labels.names:
        variants["problem"] = pd.Series(list(level("problem", "")), dtype=object)
    return variants


def _coding(values: Floats, samples: pd.DataFrame, variants: pd.DataFrame) -> Coding:
    whole = True
    step = max(1, _CELLS // max(1, len(values)))
    for first in range(0, values.shape[1], step):
        block = values[:, first : first + step]
        for sample, variant in np.argwhere((block < 0) | (block > 2))[:1]:
            raise InputError(
                f"The genotypes in memory hold {block[sample, variant]} for sample "
                f"{samples.iid[sample]} at variant {variants.variant_id[first + variant]}. Give "
                "allele counts from 0 to 2, NaN where missing, with a row for each person."
            )
        whole = whole and (block.dtype.kind != "f" or not (np.abs(block - block.round()) > 0).any())
    return "calls" if whole else "dosages"
