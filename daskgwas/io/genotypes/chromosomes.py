"""One spelling and one order for chromosome names.

Files and users may write X, Y and MT as the numbers that follow the autosomes, so reading a name
takes the species' `chr_set`. After that a number is always an autosome.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers, Texts
from daskgwas.errors import InputError, examples

HUMAN = 22
SEX_AND_MITOCHONDRIAL = ("X", "Y", "MT")
UNPLACED = "0"

_AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")
# The pseudoautosomal regions have X's coordinates, so they are on X.
_PSEUDOAUTOSOMAL = ("XY", "PAR1", "PAR2")
_SPELLINGS = {name: name for name in (*SEX_AND_MITOCHONDRIAL, *_PSEUDOAUTOSOMAL)}
_SPELLINGS |= {"0X": "X", "0Y": "Y", "M": "MT", "0M": "MT"}


@dataclass(frozen=True)
class ChromosomeSet:
    """How one input numbers its chromosomes.

    Attributes
    ----------
    haploid
        Whether the autosomes have one copy.
    assumed_for
        The input's name, if it is taken to be human because nothing says otherwise.
    """

    n_autosomes: int = HUMAN
    haploid: bool = False
    assumed_for: str = ""

    def names(self, spelt: Any) -> Texts:
        """Normalise the chromosomes of variants, unless they belie the assumed species."""
        codes, distinct = _factorise(spelt)
        self.check(distinct)
        return normalise_chromosomes(distinct, self.n_autosomes)[codes]

    def check(self, spelt: Iterable[object]) -> None:
        """Refuse numbers past PLINK's human codes, or those codes beside a separate X."""
        names = {_spelling(name) for name in spelt}
        numbers = sorted(int(name) for name in names if name.isdecimal() and int(name) > HUMAN)
        letters = sorted(names & {"X"})
        if self.assumed_for and numbers and (letters or self.unknown(names)):
            raise InputError(
                f"The chromosomes of {self.assumed_for} do not look human: they include "
                f"{examples([*letters, *numbers], 20)}. In humans, 23 to 26 mean X, Y, XY and MT. "
                "Give the number of autosomes, such as --chr-set 38 for dogs, 29 for cattle or 22 "
                "for humans."
            )

    def unknown(self, spelt: Iterable[object]) -> list[str]:
        """List the numbers that mean neither an autosome nor X, Y, XY or MT."""
        last = self.n_autosomes + len(_AFTER_AUTOSOMES)
        names = set(map(_spelling, spelt))
        return sorted((name for name in names if name.isdecimal() and int(name) > last), key=int)


def normalise_chromosome(name: object, chr_set: int = HUMAN) -> str:
    """Spell a chromosome as an autosome's number, X, Y or MT. Other contigs lose their "chr"."""
    decoded = _decoded(name, chr_set)
    return "X" if decoded in _PSEUDOAUTOSOMAL else decoded


def normalise_chromosomes(names: Any, chr_set: int = HUMAN) -> Texts:
    codes, distinct = _factorise(names)
    return np.array([normalise_chromosome(name, chr_set) for name in distinct], dtype=object)[codes]


def chromosome_key(name: object) -> tuple[int, int, str]:
    """Sort key: numbers, then X, Y and MT, then other contigs, then unplaced variants."""
    name = _spelling(name)
    if name == UNPLACED:
        return 3, 0, ""
    if name.isdecimal():
        return 0, int(name), ""
    if name in SEX_AND_MITOCHONDRIAL:
        return 1, SEX_AND_MITOCHONDRIAL.index(name), ""
    return 2, 0, re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def chromosome_ranks(names: Any) -> Integers:
    """Number the chromosomes that occur in `names` from 0, in natural order."""
    codes, distinct = _factorise(names)
    keys = [chromosome_key(name) for name in distinct]
    rank = {key: place for place, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys], dtype=np.int64)[codes]


def is_autosomal(names: Any) -> Booleans:
    """Say which normalised names are not X, Y or MT."""
    codes, distinct = _factorise(names)
    flags = [name not in SEX_AND_MITOCHONDRIAL for name in distinct]
    return np.array(flags, dtype=bool)[codes]


def is_pseudoautosomal(names: Any, chr_set: int) -> Booleans:
    """Say which names, as a file spells them, mean the diploid ends of X."""
    codes, distinct = _factorise(names)
    flags = [_decoded(name, chr_set) in _PSEUDOAUTOSOMAL for name in distinct]
    return np.array(flags, dtype=bool)[codes]


def _decoded(name: object, chr_set: int) -> str:
    codes = {str(number): letters for number, letters in enumerate(_AFTER_AUTOSOMES, chr_set + 1)}
    text = _spelling(name)
    return codes.get(text, text)


def _spelling(name: object) -> str:
    text = re.sub(r"^(\d+)\.0$", r"\1", str(name).strip())
    text = text[3:] if text[:3].lower() == "chr" else text
    if text in ("", "."):
        return UNPLACED
    return str(int(text)) if text.isdecimal() else _SPELLINGS.get(text.upper(), text)


def _factorise(names: Any) -> tuple[Integers, Texts]:
    names = names.tolist() if hasattr(names, "tolist") else list(names)
    # Most blocks of variants lie on one chromosome.
    if names and names.count(names[0]) == len(names):
        return np.zeros(len(names), np.intp), np.array(names[:1], dtype=object)
    return pd.factorize(np.array(names, dtype=object), use_na_sentinel=False)
