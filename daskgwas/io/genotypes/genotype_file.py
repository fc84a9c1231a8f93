"""What the readers of all genotype formats have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers, Texts
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import ChromosomeSet
from daskgwas.io.genotypes.coded_genotypes import CodedGenotypes, Coding

PIECE_VARIANTS = 16_384
MALE, FEMALE = 1, 2
VARIANT_COLUMNS: dict[str, Any] = {
    "chromosome": object,
    "position": np.int64,
    "variant_id": object,
    "effect_allele": object,
    "other_allele": object,
    "info": np.float32,
    "problem": object,
}


class Piece(NamedTuple):
    """A run of variants that can be read alone.

    `first` and `n_variants` are None where only reading can tell. `begin` and `end` locate the
    piece in a way that only its reader knows, usually in bytes.
    """

    first: int | None
    n_variants: int | None
    begin: int = 0
    end: int = 0


@dataclass(frozen=True)
class SampleRows:
    """The samples to read: their ascending rows in one file, and their sex."""

    rows: Integers
    sex: Integers


class Loaded(NamedTuple):
    """Genotypes, and the problems that only reading them has shown ("" for none)."""

    genotypes: CodedGenotypes
    problems: Texts | None = None


@dataclass(frozen=True)
class Batch:
    """Neighbouring variants whose genotypes are decoded on request.

    `load` takes ascending rows of `variants`, none of which has a problem.
    """

    variants: pd.DataFrame
    load: Callable[[Integers], Loaded]


class Reader(Protocol):
    """The variants and genotypes of one file. Small when pickled."""

    def pieces(self) -> list[Piece]: ...

    def batches(
        self, piece: Piece, people: SampleRows, chromosomes: ChromosomeSet
    ) -> Iterator[Batch]: ...


@dataclass(frozen=True)
class GenotypeFile:
    """What the headers of one file, or one set of files, say.

    Attributes
    ----------
    description
        The format and what is read from it, for the user.
    n_variants
        None where only reading can tell.
    content
        The files, folders or arrays whose bytes identify it.
    chromosomes
        The species' set, where it is stated.
    contigs
        The chromosomes that the header lists and the first variant has, as they are spelt.
    """

    name: str
    description: str
    reader: Reader
    samples: pd.DataFrame
    coding: Coding
    n_variants: int | None
    content: tuple[Any, ...]
    build: str | None = None
    warnings: tuple[str, ...] = ()
    chromosomes: ChromosomeSet | None = None
    contigs: tuple[str, ...] = ()


def variant_table(
    chromosome: Any,
    position: Any,
    variant_id: Any,
    effect_allele: Any,
    other_allele: Any,
    info: Any = None,
) -> pd.DataFrame:
    """Describe variants on normalised chromosomes. Several effect alleles are joined by commas."""
    problem = np.empty(len(position), dtype=object)
    problem.fill("")
    if "," in "".join(effect_allele):
        problem[["," in allele for allele in effect_allele]] = "multiallelic"
    info = np.full(len(position), np.nan) if info is None else info
    columns = (chromosome, position, variant_id, effect_allele, other_allele)
    return as_variant_table(dict(zip(VARIANT_COLUMNS, (*columns, info, problem), strict=True)))


def as_variant_table(columns: dict[str, Any]) -> pd.DataFrame:
    # Text stays as Python objects: converting it to pandas' own strings and back is slow.
    series = {
        name: pd.Series(np.asarray(columns[name], dtype=dtype), dtype=dtype, copy=False)
        for name, dtype in VARIANT_COLUMNS.items()
    }
    return pd.DataFrame(series, copy=False)


def sample_table(iid: Any, fid: Any = None, sex: Any = None) -> pd.DataFrame:
    """Describe samples by `iid`, `fid` ("" if none) and `sex` (0 unknown, 1 male, 2 female)."""
    codes = {"1": MALE, "m": MALE, "male": MALE, "2": FEMALE, "f": FEMALE, "female": FEMALE}
    sexes = [0] * len(iid) if sex is None else [codes.get(str(code).lower(), 0) for code in sex]
    return pd.DataFrame(
        {
            "iid": [str(name) for name in iid],
            "fid": [""] * len(iid) if fid is None else [str(name) for name in fid],
            "sex": np.array(sexes, dtype=np.int8),
        }
    )


def even_pieces(n_variants: int) -> list[Piece]:
    firsts = range(0, n_variants, PIECE_VARIANTS)
    return [Piece(first, min(PIECE_VARIANTS, n_variants - first)) for first in firsts]


def optional_reader(module: str, extra: str, path: Path) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {path} needs the package {module}. "
            f"Install it with: pip install 'daskgwas[{extra}]'"
        ) from None


def companion(path: Path, *suffixes: str) -> Path:
    """Return the file beside `path` that has the first of these endings."""
    candidates = [path.with_name(path.stem + suffix) for suffix in suffixes]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise InputError(f"{path} needs {candidates[0].name} in the same folder. Copy it there.")


def damaged(path: Path | str, cause: object) -> InputError:
    return InputError(
        f"{path} is cut off or damaged: {str(cause).strip().rstrip('.')}. "
        "Download or copy it again."
    )
