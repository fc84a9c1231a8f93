"""Open a result, find a variant in it, and load its p-values."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.io.genotypes.chromosomes import UNPLACED, chromosome_key
from daskgwas.reporting.associations import Associations
from daskgwas.reporting.columns import prefix
from daskgwas.stores.result import ResultStore
from daskgwas.stores.result_groups import GroupResult
from daskgwas.study.column_lists import ColumnIndex
from daskgwas.study.genotypes.variant_selection import VariantNames
from daskgwas.study.traits.trait_groups import both_ways

NAMING_COLUMNS = ("chromosome", "position", "variant_id", "effect_allele", "other_allele")
_OWN_TABLE = "To write a table of your own, use dataset[columns].to_dataframe()."


def open_store(result: Any, every_column: bool = False, group: str | None = None) -> ResultStore:
    """Return the finished store behind a path, or behind a dataset that still agrees with it.

    With `every_column`, the dataset must also have the store's columns and no others. `group`
    chooses the outcome of one group of traits.
    """
    is_path = isinstance(result, str | os.PathLike)
    path = result if is_path else getattr(result, "encoding", {}).get("source")
    if path is None or not (is_path or hasattr(result, "data_vars")):
        raise InputError(
            "Give the path of a result, or the dataset as scan or open_result returned it, "
            f"not this {type(result).__name__}. {_OWN_TABLE}"
        )
    store = ResultStore(Path(path))
    unit, n_rows = store.unit, store.n_rows
    if is_path:
        return select_group(store, group)
    store = select_group(store, result.encoding.get("trait_group"))
    from daskgwas.stores.result_dataset import edited_variables, result_dataset

    stored = result_dataset(store)
    if result.sizes.get(unit) != n_rows:
        difference = "is a selection from"
    elif edited := edited_variables(result, stored):
        difference = f"has other values of {examples(edited)} than"
    elif every_column and (odd := (set(result.variables) ^ set(stored.variables)) - {unit}):
        difference = f"adds or drops {examples(sorted(map(str, odd)))}, compared with"
    else:
        return select_group(store, group)
    raise InputError(
        f"This dataset {difference} {path}, and the stored result is what would be read. "
        f"Give that path. {_OWN_TABLE}"
    )


def select_group(store: ResultStore, group: str | None) -> ResultStore:
    """Return the outcome of a group of traits, or the store as it is if none is named."""
    if group is None:
        return store
    if not (names := list(store.attrs["summary"].get("groups", ()))):
        raise InputError(f"{store.path} has no groups of traits. Scan with --trait-groups.")
    index = both_ways(names)
    if len(found := index.select([str(group)], "--group", "group")) > 1:
        raise InputError(f"--group takes one group, and {group!r} matches {examples(found)}.")
    return GroupResult(store.path, number=names.index(found[0]))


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


def read_places(store: ResultStore) -> tuple[list[str], Integers, Integers]:
    """Return the chromosomes' names in order, and each row's place among them and its position."""
    codes = np.empty(store.n_rows, np.int32)
    seen: dict[str, int] = {}
    for chunk in range(store.n_chunks):
        start, stop = store.chunk_rows(chunk)
        own, names = pd.factorize(store.column("chromosome", start, stop))
        codes[start:stop] = np.array([seen.setdefault(name, len(seen)) for name in names])[own]
    ordered = sorted(seen, key=chromosome_key)
    codes = pd.Index(ordered).get_indexer(list(seen)).astype(np.int32)[codes]
    positions = store.column("position")
    positions[np.isin(ordered, ["", UNPLACED])[codes]] = 0
    return ordered, codes, positions


def read_associations(
    store: ResultStore, test: str, like: Associations | None = None
) -> Associations:
    """Load one test's p-values. `like` is another test's, whose positions are then shared."""

    def optional(name: str, default: Any) -> Any:
        column = prefix(test) + name
        return store.column(column) if column in store.columns else default

    neglog10p = store.column(prefix(test) + "neglog10p")
    own: dict[str, Any] = {
        "test": test,
        "neglog10p": neglog10p,
        "bound": optional("bound", False) & ~np.isnan(neglog10p),
        "rank_score": optional("rank_score", neglog10p),
    }
    if like is not None:
        return replace(like, **own)
    minor = None
    if store.unit == "variants":
        frequency = store.column("effect_allele_frequency")
        minor = np.minimum(frequency, 1 - frequency, out=frequency).astype(np.float32)
    names, chromosomes, positions = read_places(store)
    return Associations(
        chromosome_names=names,
        chromosomes=chromosomes,
        positions=positions,
        minor_frequency=minor,
        **own,
    )
