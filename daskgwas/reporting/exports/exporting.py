"""Stream a result into a file."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.exports.parquet import parquet_writer
from daskgwas.io.exports.tsv import tsv_writer, write_tsv
from daskgwas.reporting.associations import reaches
from daskgwas.reporting.caveats import caveats
from daskgwas.reporting.columns import columns_of, for_users, prefix
from daskgwas.stores.result import ResultStore


def table_writer(
    store: ResultStore, file: str, format: str
) -> AbstractContextManager[Callable[[pd.DataFrame], None]]:
    return parquet_writer(file, caveats(store)) if format == "parquet" else tsv_writer(file)


def export_table(
    store: ResultStore, file: str, format: str, test: str | None, max_p: float | None
) -> None:
    """Write every column, or one test's. `max_p` keeps the rows where any test reaches it."""
    wanted = store.columns if test is None else columns_of(store, None) + columns_of(store, test)
    columns = [name for name in store.columns if name in wanted]
    logarithms = [prefix(name) + "neglog10p" for name in ([test] if test else store.tests)]
    with table_writer(store, file, format) as write:
        for block in store.blocks(columns):
            if max_p is not None:
                block = block[reaches(block[logarithms], max_p).any(axis=1)]
            write(for_users(block))


def export_components(store: ResultStore, file: str) -> None:
    """Write the principal components as a table of covariates."""
    if (components := store.study.principal_components) is None:
        raise InputError(f"{store.path} has no principal components. Scan with --pcs 10.")
    people = pd.Index(store.study.sample_ids, name="IID")
    names = [f"PC{number + 1}" for number in range(len(components.shares))]
    write_tsv(file, pd.DataFrame(components.scores, people, names), index=True)
