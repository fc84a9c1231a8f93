"""Open a result, find a variant in it, and load its p-values."""

import os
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
from daskgwas.study.genotypes.variant_selection import VariantNames

_NAMING_COLUMNS = ("chromosome", "position", "variant_id", "effect_allele", "other_allele")


def open_store(result: Any) -> ResultStore:
    """Return the finished store behind a path or a dataset."""
    is_path = isinstance(result, str | os.PathLike)
    path = result if is_path else getattr(result, "encoding", {}).get("source")
    if path is None:
        raise InputError(
            "Give the path of a result, or the dataset that scan or open_result returned, "
            f"not this {type(result).__name__}."
        )
    store = ResultStore(Path(path))
    unit, n_rows = store.unit, store.n_rows
    if not is_path and result.sizes.get(unit) != n_rows:
        raise InputError(
            f"This dataset is a selection from {path}, but the whole result is always read. "
            "Give the whole dataset, or its path."
        )
    return store


def find_variant(store: ResultStore, name: str) -> int:
    """Return the row of a variant named by ID, as CHR:POSITION or as CHR:POSITION:ALLELE:ALLELE."""
    names = VariantNames.parse([str(name).strip()])
    columns = _NAMING_COLUMNS if names.places else ["variant_id"]
    rows = np.concatenate([block.index[names.contains(block)] for block in store.blocks(columns)])
    if not len(rows):
        raise InputError(
            f"{store.path} has no variant {name!r}. Give an ID as daskgwas export or daskgwas loci "
            "prints it, CHR:POSITION or CHR:POSITION:ALLELE:ALLELE."
        )
    found = store.take(rows, [*_NAMING_COLUMNS, "status"])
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
