"""A result's rows as users see them, and which columns belong to which test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, suggestion
from daskgwas.io.exports.tsv import p_values
from daskgwas.methods.base import Method
from daskgwas.stores.result import ResultStore

# All that `variant_labels` needs.
LABEL_COLUMNS = ("chromosome", "position", "variant_id")


def prefix(test: str) -> str:
    return test.replace("-", "_") + "_"


def choose_test(store: ResultStore, test: str | None) -> str:
    """Return the test that was asked for, or else the scan's first."""
    if test is None:
        return store.tests[0]
    if test.replace("_", "-") not in store.tests:
        raise InputError(
            f"{store.path} has no test {test!r}.{suggestion(test, store.tests)} "
            f"It has {', '.join(store.tests)}."
        )
    return test.replace("_", "-")


def describe_test(store: ResultStore, test: str) -> Method:
    from daskgwas.methods.registry import find_method

    return find_method(test, store.unit)


def columns_of(store: ResultStore, test: str | None) -> list[str]:
    """Return the stored columns of one test, or with None those that describe the rows."""

    def owner(column: str) -> str | None:
        # The columns of pom-aspu-sco start as those of pom-aspu do.
        return max((t for t in store.tests if column.startswith(prefix(t))), key=len, default=None)

    return [column for column in store.columns if owner(column) == test]


def for_users(rows: pd.DataFrame) -> pd.DataFrame:
    """Put each p-value before its logarithm, and mark what is missing as missing."""
    columns = {}
    for name, values in rows.items():
        if name.endswith("neglog10p"):
            columns[name.removesuffix("neglog10p") + "p"] = p_values(values)
        if name.endswith("bound") and (logarithm := name[:-5] + "neglog10p") in rows:
            values = values.astype("boolean").mask(np.isnan(rows[logarithm]))
        elif values.dtype.kind == "O":
            values = values.mask(values == "")
        elif name in ("start", "end"):
            values = values.astype("Int64").mask(rows["end"] == 0)
        columns[name] = values
    return pd.DataFrame(columns, index=rows.index)


def require_variants(store: ResultStore, action: str) -> None:
    if store.unit != "variants":
        raise InputError(
            f"{store.path} is a scan of sets, and {action} needs a scan of variants. "
            "Use daskgwas report or explain, or export it as TSV or Parquet."
        )


def outcome_of(
    store: ResultStore, test: str, rows: Integers, only: Sequence[str] = ()
) -> pd.DataFrame:
    """Return one test's columns for some rows, without its name in front of them."""
    columns = [
        c for c in columns_of(store, test) if not only or c.removeprefix(prefix(test)) in only
    ]
    table = for_users(store.take(rows, columns))
    table.columns = table.columns.str.removeprefix(prefix(test))
    table.insert(0, "test", test)
    return table


def variant_labels(rows: pd.DataFrame) -> pd.Series:
    """Name variants by their IDs, and by position where they have none."""
    ids = rows["variant_id"].astype(object)
    unnamed = ids.isna() | ids.isin(["", "."])
    places = zip(rows["chromosome"][unnamed], rows["position"][unnamed], strict=True)
    ids[unnamed] = [f"{chromosome}:{position}" for chromosome, position in places]
    return ids


def variant_label(row: pd.Series) -> str:
    return variant_labels(row.to_frame().T).iloc[0]


def naming_of(store: ResultStore, rows: Integers) -> pd.DataFrame:
    """Return the columns that describe some rows, and belong to no test."""
    return for_users(store.take(rows, columns_of(store, None)))
