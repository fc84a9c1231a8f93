"""Open the store behind a path or a dataset."""

import os
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError, examples
from daskgwas.stores.result import ResultStore
from daskgwas.stores.result_groups import GroupResult
from daskgwas.study.traits.trait_groups import both_ways

_OWN_TABLE = "To write a table of your own, use dataset[columns].to_dataframe()."


def result_store(result: Any, every_column: bool = False, group: str | None = None) -> ResultStore:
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
