"""Read one column about people, from whichever tables hold it, as numbers or as categories."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.tables.cells import NOT_A_NUMBER, cell_text, is_number
from daskgwas.study.column_lists import ColumnIndex
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.visits import Selection, repeats_message
from daskgwas.study.traits.missing_values import MissingCodes, looks_like_code, way_out
from daskgwas.study.wording import natural_order

_SEX_OF_GENOTYPES = "sex"


@dataclass(frozen=True)
class Variable:
    """A value for each genotyped person, NaN if missing. A category's value indexes `levels`."""

    name: str
    values: Floats
    levels: list[str] | None = None
    is_dosage: bool = False

    def level_counts(self, rows: Integers) -> dict[str, int]:
        values, counts = np.unique(self.values[rows], return_counts=True)
        labels = [self.levels[int(v)] if self.levels else f"{v:.12g}" for v in values]
        return dict(zip(labels, counts.tolist(), strict=True))


class Variables:
    """The columns of the covariate tables, then of the trait tables, then the genotypes' sex.

    A column is read when it is first asked for, and only for the people who then remain, so a
    fault in the row of someone who is not analysed does no harm.
    """

    def __init__(
        self,
        covariates: Sequence[Selection],
        traits: Sequence[Selection],
        sex: Integers,
        categorical: Sequence[str],
        codes: MissingCodes,
        roster: Roster,
        findings: Findings,
    ) -> None:
        self._groups = covariates, traits
        self._sex, self._codes, self._roster, self._findings = sex, codes, roster, findings
        sources = [selection.source for selection in (*covariates, *traits)]
        names = [name for source in sources for name in source.table.columns]
        if sex.any() and not any(source.table.find(_SEX_OF_GENOTYPES) for source in sources):
            names.append(_SEX_OF_GENOTYPES)
        own = covariates or traits
        in_globs = {name for selection in own for name in selection.source.data_columns}
        self.index = ColumnIndex(names, reserved=set(names) - in_globs)
        self._categorical = set(self.index.select(categorical, "--categorical"))

    def is_declared_category(self, name: str) -> bool:
        return name in self._categorical

    def refuse_unused_categories(self, used: Sequence[str]) -> None:
        # Some other programs add such a column to the covariates.
        if unused := sorted(self._categorical - set(used)):
            raise InputError(
                f"--categorical names {examples(unused)}, which is not a covariate. "
                "Add it to --covariate-columns, or take it out of --categorical."
            )

    def read(self, name: str, as_category: bool = False) -> Variable:
        for group in self._groups:
            if holders := [item for item in group if item.source.table.find(name)]:
                return self._from_tables(name, holders, as_category)
        self._findings.note("covariates", "No table has sex, so it is taken from the genotypes.")
        return Variable(name, np.where(self._sex > 0, self._sex - 1, np.nan), ["male", "female"])

    def _from_tables(self, name: str, holders: list[Selection], as_category: bool) -> Variable:
        parts = [self._cells(name, selection, index) for index, selection in enumerate(holders)]
        cells = pd.concat(parts, ignore_index=True)
        is_text = (cells["value"] == NOT_A_NUMBER).to_numpy()
        declared = name in self._categorical
        declared |= any(item.source.table.is_category(name) for item in holders)
        if is_text.any() and not (declared or as_category):
            _refuse_slips(name, cells, is_text, holders)
        levels = None
        if declared or as_category or is_text.any():
            labels = cells["text"].mask(~is_text, cells["value"][~is_text].map(cell_text))
            levels = natural_order(labels)
            if not declared:
                self._refuse_odd_levels(name, labels, holders[0].source.label)
            cells["value"] = labels.map({level: float(code) for code, level in enumerate(levels)})
        else:
            for index, part in enumerate(parts):
                values, rows = part[["value"]].to_numpy(), part["row"].to_numpy()
                self._codes.refuse_sentinels(values, holders[index].source.table, [name], rows)
        return Variable(name, self._one_each(name, cells, holders, levels is None), levels)

    def _cells(self, name: str, selection: Selection, index: int) -> pd.DataFrame:
        """Return the values that are not missing, with their person, table and row."""
        persons, rows = selection.pairs[self._roster.present[selection.pairs[:, 0]]].T
        table = selection.source.table
        values = self._codes.read(table, [name], rows, self._findings, "covariates")[:, 0]
        texts = np.full(len(rows), "", dtype=object)
        texts[values == NOT_A_NUMBER] = table.text(name, rows[values == NOT_A_NUMBER])
        columns = {"person": persons, "table": index, "row": rows, "value": values, "text": texts}
        return pd.DataFrame(columns)[~np.isnan(values)]

    def _one_each(
        self, name: str, cells: pd.DataFrame, holders: list[Selection], numeric: bool
    ) -> Floats:
        """Average where that was asked for, and otherwise require a person's values to agree."""
        values = np.full(len(self._roster.present), np.nan)
        if cells["person"].is_unique:
            values[cells["person"].to_numpy(int)] = cells["value"]
            return values
        # Sorted, so that the order of rows cannot change the rounding of a sum.
        by_table = cells.sort_values("value").groupby(["table", "person"])["value"]
        summary = by_table.agg(["min", "max", "mean"]).reset_index()
        differ = summary[summary["min"] != summary["max"]]
        for index, persons in differ.groupby("table")["person"]:
            selection = holders[index]
            if unresolved := [person for person in persons if person not in selection.averaged]:
                message = repeats_message(selection.source, unresolved, self._roster)
                raise InputError(f"{message} Their {name} differs.")
            if not numeric:
                raise InputError(
                    f"{selection.source.label}: {name} is a category, and differs between the "
                    f"observations of {examples(self._roster.names[persons])}, so it has no "
                    "average. Choose one visit with --session, or --remove those people."
                )
        summary["value"] = summary["min"].where(summary["min"] == summary["max"], summary["mean"])
        first = summary.groupby("person")["value"].transform("first")
        clashes = summary[~np.isclose(summary["value"], first, rtol=1e-6, atol=0)]
        if len(clashes):
            raise InputError(
                f"{name} is in {examples(item.source.label for item in holders)}, with different "
                f"values for {examples(self._roster.names[clashes['person']])}. "
                "Rename or remove the column in one of them."
            )
        values[summary["person"].to_numpy(int)] = first
        return values

    def _refuse_odd_levels(self, name: str, labels: pd.Series, label: str) -> None:
        counts = Counter(labels)
        numbers = [level for level in counts if is_number(level)]
        for level in sorted(numbers):
            is_code = level[0] == "-" or (
                looks_like_code(level) and len(numbers) == 1 < len(counts)
            )
            if is_code and not self._codes.is_real(float(level), name):
                raise InputError(
                    f"{label}: the category {name} has the level {level}. "
                    + way_out([float(level)], name)
                )
        spellings: dict[str, str] = {}
        for level in sorted(counts):
            plain = " ".join(unicodedata.normalize("NFKC", level).casefold().rstrip(".").split())
            if (other := spellings.setdefault(plain, level)) != level:
                raise InputError(
                    f"{label}: {name} has both {other!r} ({counts[other]:,}) and {level!r} "
                    f"({counts[level]:,}). Give them one spelling, or, if they differ in meaning, "
                    f"pass --categorical '{name}'."
                )


def _refuse_slips(
    name: str, cells: pd.DataFrame, is_text: np.ndarray, holders: list[Selection]
) -> None:
    """Refuse text in a column that is mostly numbers, which would become a category."""
    texts = cells[is_text].sort_values(["table", "row"])
    numbers = cells["value"][~is_text]
    spelt_oddly = texts["text"].isin(filter(is_number, set(texts["text"]))).to_numpy()
    if (
        len(numbers) >= len(texts)
        or numbers.nunique() > texts["text"].nunique()
        or spelt_oddly.any()
    ):
        first = texts.iloc[int(spelt_oddly.argmax())]
        message = holders[first["table"]].source.table.not_a_number(first["row"], name)
        raise InputError(f"{message} If the column holds categories, pass --categorical '{name}'.")
