"""The traits of several tables and stores, joined by person and read in tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.io.fingerprints import last_modified
from daskgwas.models.adjustment import fisher_z
from daskgwas.stores.traits import TraitStore
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.visits import Selection
from daskgwas.study.traits.missing_values import MissingCodes
from daskgwas.study.traits.trait_columns import read_traits

_MANY_VALUES = 2**26


@dataclass(frozen=True)
class _Part:
    """One input. `rows` is (samples, observations) and `columns` is (traits,), -1 where absent."""

    label: str
    values: Floats | TraitStore
    rows: Integers
    columns: Integers


@dataclass(frozen=True)
class JoinedTraits:
    """A `TraitSource`. `ones` is the value that each binary trait codes as 1, and otherwise NaN."""

    parts: tuple[_Part, ...]
    people: Texts
    names: Texts
    is_correlation: Booleans
    ones: Floats
    codes: MissingCodes
    large_stores: dict[Path, int]

    @property
    def origins(self) -> list[dict[str, Any]]:
        used = [part.values for part in self.parts if (part.columns >= 0).any()]
        return [values.provenance for values in used if isinstance(values, TraitStore)]

    def read(self, start: int, stop: int) -> Floats:
        names = self.names[start:stop]
        tile = None
        for part in self.parts:
            held = np.flatnonzero(part.columns[start:stop] >= 0)
            if not len(held):
                continue
            values = self._read_part(part, start + held)
            if tile is None and len(held) == len(names):
                tile = values
                continue
            if tile is None:
                tile = np.full((len(self.people), len(names)), np.nan)
            tile[:, held] = merge_values(
                tile[:, held], values, part.label, self.people, names[held]
            )
        if tile is None:
            return np.empty((len(self.people), 0))
        ones = self.ones[start:stop]
        for column in np.flatnonzero(~np.isnan(ones)):
            observed = ~np.isnan(tile[:, column])
            tile[observed, column] = tile[observed, column] == ones[column]
        return tile

    def subset(self, samples: Booleans | slice, traits: Booleans | slice) -> "JoinedTraits":
        parts = [replace(p, rows=p.rows[samples], columns=p.columns[traits]) for p in self.parts]
        return JoinedTraits(
            tuple(parts),
            self.people[samples],
            self.names[traits],
            self.is_correlation[traits],
            self.ones[traits],
            self.codes,
            self.large_stores,
        )

    def _read_part(self, part: _Part, traits: Integers) -> Floats:
        observed = part.rows >= 0
        rows, columns = part.rows[observed], part.columns[traits]
        if isinstance(part.values, TraitStore):
            values = part.values.read(rows, columns)
            self.codes.blank_numbers(values, list(self.names[traits]))
        else:
            values = part.values[np.ix_(rows, columns)]
        if observed.shape[1] == 1 and observed.all():
            return values
        tile = np.full((len(observed), len(traits)), np.nan)
        counts = observed.sum(axis=1)
        firsts = np.cumsum(counts) - counts
        for count in np.unique(counts[counts > 0]):
            stack = values[firsts[counts == count, None] + np.arange(count)]
            tile[counts == count] = _average(stack, self.is_correlation[traits])
        return tile


def join_traits(
    selections: Sequence[Selection],
    traits: pd.DataFrame,
    roster: Roster,
    codes: MissingCodes,
    findings: Findings,
    skip_text: bool,
) -> tuple[JoinedTraits, pd.DataFrame]:
    """Join the inputs for those who remain. Also returns `traits` without any columns of text."""
    names = pd.Index(traits["name"])
    binary = set(names[traits["kind"] == "binary"])
    parts, text = [], []
    for selection in selections:
        source = selection.source
        rows = _padded([selection.rows_of.get(person, []) for person in roster.rows.tolist()])
        if source.store is not None:
            columns = pd.Index(source.store.traits["name"]).get_indexer(names)
            parts.append(_Part(source.label, source.store, rows, columns))
            continue
        own = list(names[names.isin(source.table.columns)])
        used = rows >= 0
        values, skipped = read_traits(source, own, binary, rows[used], codes, findings, skip_text)
        rows[used] = np.arange(used.sum())
        parts.append(_Part(source.label, values, rows, pd.Index(own).get_indexer(names)))
        text += skipped
    joined = JoinedTraits(
        tuple(parts),
        roster.names[roster.rows],
        names.to_numpy(object),
        (traits["kind"] == "correlation").to_numpy(),
        np.full(len(names), np.nan),
        codes,
        _large_stores(parts, len(roster.rows) * len(names)),
    )
    numeric = ~names.isin(text)
    return joined.subset(slice(None), numeric), traits[numeric].reset_index(drop=True)


def _large_stores(parts: Sequence[_Part], n_values: int) -> dict[Path, int]:
    used = [part.values for part in parts if (part.columns >= 0).any()]
    # A subclass holds an opened dataset, which may have been edited.
    paths = [values.path for values in used if type(values) is TraitStore]
    if n_values < _MANY_VALUES or len(paths) < len(used):
        return {}
    return {path: last_modified(path) for path in paths}


def merge_values(old: Floats, new: Floats, label: str, people: Texts, names: Texts) -> Floats:
    """Fill the gaps of `old`. A trait that two inputs share must agree where both have it."""
    with np.errstate(invalid="ignore", over="ignore"):
        clashes = np.abs(old - new) > 1e-6 * np.abs(old)
    for row, column in np.argwhere(clashes)[:1]:
        raise InputError(
            f"The trait {names[column]} of {people[row]} is {new[row, column]:.7g} in {label} and "
            f"{old[row, column]:.7g} in an earlier input. Rename the column in one of them, or "
            "leave it out with --trait-columns."
        )
    return np.where(np.isnan(old), new, old)


def _padded(lists: list[list[int]]) -> Integers:
    width = max(1, *map(len, lists))
    return np.array([rows + [-1] * (width - len(rows)) for rows in lists], dtype=int)


def _average(stack: Floats, is_correlation: Booleans) -> Floats:
    """Average (people, observations, traits) over observations, correlations as Fisher's z."""
    if stack.shape[1] == 1:
        return stack[:, 0]
    stack[..., is_correlation] = fisher_z(stack[..., is_correlation])
    # Sorted, so that the order of rows cannot change the rounding of the sum.
    stack.sort(axis=1)
    with np.errstate(invalid="ignore"):
        means = np.nansum(stack, axis=1) / (~np.isnan(stack)).sum(axis=1)
    means[:, is_correlation] = np.tanh(means[:, is_correlation])
    return means
