"""Write tables as one Parquet file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.exports.output import STANDARD_OUTPUT, staged


@contextmanager
def parquet_writer(
    path: str | Path, warnings: Sequence[str] = ()
) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that appends a table as a row group. The first table gives the schema.

    The `warnings` go into the file's metadata.
    """
    if str(path) == STANDARD_OUTPUT or str(path).endswith(".gz"):
        raise InputError(f"Parquet cannot go to {path}. Give a file name ending in .parquet.")
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("Parquet needs pyarrow. Install it with: pip install pyarrow") from None
    writer: Any = None

    def write(table: pd.DataFrame) -> None:
        nonlocal writer
        # A column of text that is all missing would otherwise have no type.
        kinds = {name: None if table[name].dtype.kind in "biuf" else pa.string() for name in table}
        group = pa.table({name: pa.array(table[name], kind) for name, kind in kinds.items()})
        if writer is None:
            schema = group.schema.with_metadata(
                {"warnings": " ".join(warnings)} if warnings else {}
            )
            writer = stack.enter_context(pq.ParquetWriter(partial, schema, compression="zstd"))
        if len(table):
            writer.write_table(group)

    with staged(path) as partial, ExitStack() as stack:
        yield write
