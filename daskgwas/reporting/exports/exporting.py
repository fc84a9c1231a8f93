"""Stream a result into a file."""

from daskgwas.io.exports.parquet import parquet_writer
from daskgwas.io.exports.tsv import tsv_writer
from daskgwas.reporting.associations import reaches
from daskgwas.reporting.columns import columns_of, for_users, prefix
from daskgwas.stores.result import ResultStore

TABLE_WRITERS = {"tsv": tsv_writer, "parquet": parquet_writer}


def export_table(
    store: ResultStore, file: str, format: str, test: str | None, max_p: float | None
) -> None:
    """Write every column, or one test's. `max_p` keeps the rows where any test reaches it."""
    columns = store.columns if test is None else columns_of(store, None) + columns_of(store, test)
    logarithms = [prefix(name) + "neglog10p" for name in ([test] if test else store.tests)]
    with TABLE_WRITERS[format](file) as write:
        for block in store.blocks(columns):
            if max_p is not None:
                block = block[reaches(block[logarithms], max_p).any(axis=1)]
            write(for_users(block))
