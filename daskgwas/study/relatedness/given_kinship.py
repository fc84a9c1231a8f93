"""The kinship that the user gives: tables of pairs, or GCTA's relationship matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers, Texts
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.gcta import GctaMatrix
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.table import Table
from daskgwas.io.tables.text_files import decode_lines, read_bytes
from daskgwas.models.mixed.pairs import SECOND_DEGREE, Pairs
from daskgwas.study.limits import LIMITS
from daskgwas.study.relatedness.kinship import MOST_PAIRS, Kinship

# Estimates scatter a little past the correlation of 1 that identical twins have.
_HIGHEST_CORRELATION = 1.1


def read_kinship(
    sources: Sequence[Any], samples: pd.DataFrame, rows: Integers, strict: bool, findings: Findings
) -> Kinship:
    """Read the close pairs among `rows` of the genotypes.

    If `strict`, as for a mixed model, a table that names nobody or is no kinship is refused.
    """
    reader = _Reader(samples, rows, strict, findings)
    found = [reader.read(source) for source in sources]
    pairs = Pairs.join(each.pairs for each in found)
    return Kinship(
        pairs.distinct(),
        SECOND_DEGREE,
        ", ".join(each.source for each in found),
        complete=all(each.complete for each in found),
        matrix=found[0].matrix if len(found) == 1 else None,
    )


@dataclass(frozen=True)
class _Reader:
    samples: pd.DataFrame
    rows: Integers
    strict: bool
    findings: Findings

    def read(self, source: Any) -> Kinship:
        if matrix := GctaMatrix.find(source):
            found = self._from_matrix(matrix)
        elif _has_no_rows(source):
            self.findings.note("relatives", "The --kinship table lists no pair.")
            return Kinship(Pairs.join(), SECOND_DEGREE, "the kinship table")
        else:
            found = self._from_table(read_table(source, name="the kinship table"))
        text = f"{found.source} has {len(found.pairs):,} close pairs of analysed people."
        self.findings.note("relatives", text)
        return found

    def _from_table(self, table: Table) -> Kinship:
        measure = table.find("kinship", "kin", "pi_hat")
        if not (measure and table.find("iid1", "id1") and table.find("iid2", "id2")):
            raise InputError(
                f"{table.source} has the columns {examples(table.columns, 8)}. A kinship table has "
                "a row for each pair: IID1 and IID2 (or ID1 and ID2), and KINSHIP (or PI_HAT)."
            )
        ids = [table.text(str(table.find(f"iid{side}", f"id{side}"))) for side in "12"]
        families = None
        if not self.samples["iid"].is_unique:
            names = (table.find(f"fid{side}", "fid") or f"FID{side}" for side in "12")
            families = np.concatenate([table.text(name) for name in names])
        first, second = self._positions(table.source, np.concatenate(ids), families).reshape(2, -1)
        values = table.numbers([measure])[:, 0] / (2 if measure.lower() == "pi_hat" else 1)
        pairs = Pairs(first, second, values)[(first >= 0) & (second >= 0) & (first != second)]
        if self.strict:
            remedy = "Kinship is 0.25 for siblings. Name a column that has twice that PI_HAT."
            self._refuse_correlations(table.source, pairs[pairs.kinship > 0], remedy)
        return Kinship(pairs[pairs.kinship > SECOND_DEGREE].distinct(), SECOND_DEGREE, table.source)

    def _from_matrix(self, file: GctaMatrix) -> Kinship:
        name, n_samples = str(file.path), len(self.rows)
        people = (file.people[column].to_numpy(object) for column in ("iid", "fid"))
        positions = self._positions(str(file.id_path), *people)
        if 0 < (absent := np.setdiff1d(np.arange(n_samples), positions)).size < n_samples:
            self.findings.warn(
                "relatives",
                f"{name} lacks {len(absent):,} of the analysed people "
                f"({examples(self._ids(absent), 3)}). They count as related to nobody.",
            )
        whole = self.strict and not file.sparse and n_samples <= LIMITS["densely related people"][0]
        matrix = np.eye(n_samples, dtype=np.float32) if whole else None
        variances, large = np.ones(n_samples), list[Pairs]()
        for rows, columns, values in file.entries():
            # A sample's variance is seldom under a half, so no close pair is lost here.
            wanted = slice(None) if whole else ~(np.abs(values) < SECOND_DEGREE) | (rows == columns)
            entries = Pairs(positions[rows[wanted]], positions[columns[wanted]], values[wanted] / 2)
            entries = entries[(entries.first >= 0) & (entries.second >= 0)]
            self._refuse_faulty_entries(name, entries)
            own = entries.first == entries.second
            variances[entries.first[own]] = 2 * entries.kinship[own]
            if matrix is not None:
                matrix[entries.first, entries.second] = 2 * entries.kinship
                matrix[entries.second, entries.first] = 2 * entries.kinship
            if sum(map(len, large)) <= MOST_PAIRS or whole:
                large.append(entries[~own & (np.abs(entries.kinship) > SECOND_DEGREE / 2)])
        found = Pairs.join(large)
        scales = np.sqrt(variances[found.first] * variances[found.second])
        pairs = Pairs(found.first, found.second, found.kinship / scales)
        self._refuse_correlations(name, pairs, "Make it again with gcta --make-grm.")
        close = pairs[pairs.kinship > SECOND_DEGREE].distinct()
        return Kinship(close, SECOND_DEGREE, name, len(found) <= MOST_PAIRS or whole, matrix)

    def _positions(self, source: str, ids: Texts, families: Texts | None) -> Integers:
        """Return each listed person's position among the analysed, or -1."""
        listed, known = ids, self.samples["iid"]
        if families is not None and not known.is_unique:
            listed, known = families + " " + ids, self.samples["fid"] + " " + known
        row_of = {name: row for row, name in enumerate(known)}
        rows = np.array([row_of.get(name, -1) for name in listed], dtype=int)
        if (rows < 0).all():
            text = (
                f"Nobody in {source} ({examples(dict.fromkeys(ids), 3)}) is in the genotypes "
                f"({examples(self.samples['iid'], 3)})."
            )
            if self.strict:
                raise InputError(f"{text} Spell the IDs as the genotypes do, or omit --kinship.")
            self.findings.warn("relatives", f"{text} If IDs differ in spelling, pairs are missed.")
        return pd.Index(self.rows).get_indexer(rows)

    def _ids(self, positions: Integers) -> list[str]:
        return self.samples["iid"].iloc[self.rows[positions]].tolist()

    def _refuse_faulty_entries(self, source: str, entries: Pairs) -> None:
        own = entries.first == entries.second
        if len(faulty := entries[~np.isfinite(entries.kinship) | own & (entries.kinship <= 0)]):
            first, second = self._ids(np.array([faulty.first[0], faulty.second[0]]))
            what = f"variance of {first}" if first == second else f"entry of {first} and {second}"
            raise InputError(
                f"{source} is not a valid covariance: the {what} is {2 * faulty.kinship[0]:g}. "
                "Make it again without people who have no calls, or --remove them."
            )

    def _refuse_correlations(self, source: str, pairs: Pairs, remedy: str) -> None:
        if len(faulty := pairs[2 * np.abs(pairs.kinship) > _HIGHEST_CORRELATION]):
            first, second = self._ids(np.array([faulty.first[0], faulty.second[0]]))
            raise InputError(
                f"{source} is not a valid covariance: it gives {first} and {second} a kinship of "
                f"{faulty.kinship[0]:.2f}, which is a correlation of {2 * faulty.kinship[0]:.2f}. "
                f"{remedy}"
            )


def _has_no_rows(source: Any) -> bool:
    if not is_path(source):
        return len(source) == 0
    start = read_bytes(source, 4096)
    if len(start) == 4096 or b"ID1" not in start.upper():
        return False
    return sum(bool(line.strip()) for line in decode_lines(start, source)) == 1
