"""Find a result's variants, sets and traits by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.stores.result import ResultStore
from daskgwas.study.column_lists import ColumnIndex
from daskgwas.study.genotypes.variant_selection import VariantNames

NAMING_COLUMNS = ("chromosome", "position", "variant_id", "effect_allele", "other_allele")


def find_variant(store: ResultStore, name: str) -> int:
    """Return the row of a variant named by ID, as CHR:POSITION or as CHR:POSITION:ALLELE:ALLELE."""
    return int(find_variants(store, str(name))[0])


def find_variants(store: ResultStore, variants: Any, absent_ok: bool = False) -> Integers:
    """Return the rows of some names, in their order; or of row numbers, a slice or a mask.

    With `absent_ok`, a name that the result lacks has the row -1.
    """
    if isinstance(variants, slice):
        return np.arange(*variants.indices(store.n_rows))
    given = np.atleast_1d(sorted(variants) if isinstance(variants, set) else variants)
    if given.dtype.kind in "biuf" and given.size:
        try:
            return np.arange(store.n_rows)[given]
        except IndexError as error:
            raise InputError(f"variants= does not fit the rows of {store.path}: {error}.") from None
    texts = [str(name).strip() for name in given]
    names = VariantNames.parse(texts, store.chr_set)
    columns = NAMING_COLUMNS if names.places or names.ranges else ["variant_id"]
    rows = np.concatenate([block.index[names.contains(block)] for block in store.blocks(columns)])
    found = store.take(rows, [*NAMING_COLUMNS, "status"])
    # Most IDs name one row, and need no search.
    single = found["variant_id"].drop_duplicates(keep=False)
    row_of = dict(zip(single, single.index, strict=True))
    if absent_ok:
        row_of |= dict.fromkeys(set(texts).difference(names.matched(found)), -1)
    return np.array([row_of[t] if t in row_of else _only_row(store, found, t) for t in texts], int)


def _only_row(store: ResultStore, candidates: pd.DataFrame, name: str) -> int:
    found = candidates[VariantNames.parse([name], store.chr_set).contains(candidates)]
    if found.empty:
        raise InputError(
            f"{store.path} has no variant {name!r}. Give an ID as daskgwas export or daskgwas loci "
            "prints it, CHR:POSITION or CHR:POSITION:ALLELE:ALLELE."
        )
    for preferred in (found["variant_id"] == name, found["status"] == "ok"):
        if preferred.loc[found.index].any():
            found = found[preferred.loc[found.index]]
    if len(found) > 1:
        places = [
            f"{row.chromosome}:{row.position}:{row.other_allele}:{row.effect_allele}"
            for row in found.itertuples()
        ]
        if len(set(places)) > 1 or found["variant_id"].nunique() > 1:
            choices = places if len(set(places)) == len(places) else found["variant_id"]
            raise InputError(
                f"{name!r} matches {len(found)} variants. Name one of: {examples(choices)}."
            )
    return int(found.index[0])


def find_set(store: ResultStore, name: str) -> Integers:
    """Return the rows of a set, which is named in any letter case."""
    ids = store.column("set_id")
    index = ColumnIndex(pd.unique(ids))
    if (found := name if name in ids else index.find(name)) is None:
        raise index.unknown(name, str(store.path), "set")
    return np.flatnonzero(ids == found)


def find_traits(store: ResultStore, patterns: Sequence[str]) -> Integers:
    """Resolve names, lists with commas, globs and @files to places among the traits."""
    names = store.study.trait_table["name"]
    if not (chosen := ColumnIndex(names).select(patterns, "--trait", "trait")):
        raise InputError("The list of traits is empty. Name some, or leave it out for all.")
    return pd.Index(names).get_indexer(chosen)
