"""One spelling and one order for chromosome names."""

import re
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Integers, Texts

# PLINK's codes for humans. The pseudoautosomal regions have X's coordinates, so they are on X.
_PSEUDOAUTOSOMAL = ("25", "XY", "PAR1", "PAR2")
_ALIASES = {"23": "X", "24": "Y", "26": "MT", "M": "MT"} | dict.fromkeys(_PSEUDOAUTOSOMAL, "X")
SEX_AND_MITOCHONDRIAL = ("X", "Y", "MT")
UNPLACED = "0"


def normalise_chromosome(name: object) -> str:
    """Spell a chromosome as 1 to 22, X, Y or MT. Other contigs only lose their "chr"."""
    bare = _bare(name)
    upper = bare.upper()
    return _ALIASES.get(upper, upper if upper in SEX_AND_MITOCHONDRIAL else bare)


def normalise_chromosomes(names: Any) -> Texts:
    codes, distinct = _factorise(names)
    return np.array([normalise_chromosome(name) for name in distinct], dtype=object)[codes]


def chromosome_key(name: object) -> tuple[int, int, str]:
    """Sort key: numbers, then X, Y and MT, then other contigs, then unplaced variants."""
    name = normalise_chromosome(name)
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
    """Say which variants are not on X, Y or MT."""
    codes, distinct = _factorise(names)
    flags = [normalise_chromosome(name) not in SEX_AND_MITOCHONDRIAL for name in distinct]
    return np.array(flags, dtype=bool)[codes]


def is_pseudoautosomal(names: Any) -> Booleans:
    """Say which names, as a file spells them, mean the diploid ends of X."""
    codes, distinct = _factorise(names)
    flags = [_bare(name).upper() in _PSEUDOAUTOSOMAL for name in distinct]
    return np.array(flags, dtype=bool)[codes]


def _bare(name: object) -> str:
    text = str(name).strip()
    text = text[3:] if text[:3].lower() == "chr" else text
    if text in ("", "."):
        return UNPLACED
    return str(int(text)) if text.isdecimal() else text


def _factorise(names: Any) -> tuple[Integers, Texts]:
    names = names.tolist() if hasattr(names, "tolist") else list(names)
    # Most blocks of variants lie on one chromosome.
    if names and names.count(names[0]) == len(names):
        return np.zeros(len(names), np.intp), np.array(names[:1], dtype=object)
    return pd.factorize(np.array(names, dtype=object), use_na_sentinel=False)
