"""Build the design matrix from covariates, their powers and their products."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.study.column_lists import ColumnIndex
from daskgwas.study.outliers import stand_apart
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.variables import Variable
from daskgwas.study.wording import aligned, counted, people, span

# Covariates with their powers, in alphabetical order: age^2*sex is (("age", 2), ("sex", 1)).
Term = tuple[tuple[str, int], ...]

MIN_RESIDUAL_DEGREES = 2
MAX_COLUMNS = 2000
_FLAG = "--covariate-columns"
_MAX_POWER = 6
_FEW_VALUES = 10
_LATEST_YEAR = 2100
_LABEL_NAME = re.compile(r"(?i)(?<![a-z])(site|cent(re|er)|scanner|batch|plate|array)")
_WILD_DEVIATIONS = 6
_RANK_TOLERANCE = 1e-7
_LINES_SHOWN = 60
_COLUMNS_OF_A_TERM = 4


@dataclass(frozen=True)
class Design:
    """A matrix of full rank with the intercept first, and the reason for each column left out."""

    matrix: Floats
    names: list[str]
    basis: Floats
    left_out: dict[str, str]


def parse_terms(texts: Sequence[str], index: ColumnIndex, default: Sequence[str]) -> list[Term]:
    """Expand globs, powers and products. As in R, `age*sex` brings `age` and `sex` with it."""
    listed = index.parse(texts, _FLAG)
    terms: list[Term] = [] if listed.entries else [((name, 1),) for name in default]
    for entry in listed.entries:
        factors = None if index.find(entry) else _factors(entry, index)
        if factors is not None:
            for powers in sorted(
                itertools.product(*(range(p + 1) for p in factors.values())), key=sum
            ):
                terms.append(
                    tuple(sorted((n, p) for n, p in zip(factors, powers, strict=True) if p))
                )
        elif names := index.matching(entry):
            terms += [((name, 1),) for name in names]
        else:
            parts = [part for part in re.split(r"\*|\^\s*\d+", entry) if part.strip()]
            unknown = [part.strip() for part in parts if not index.find(part)]
            raise index.unknown(unknown[0] if unknown and entry[-1] != "*" else entry, _FLAG)
    return [
        term for term in dict.fromkeys(terms) if term and listed.left_out.isdisjoint(dict(term))
    ]


def build_design(
    terms: Sequence[Term], variables: Mapping[str, Variable], rows: Integers
) -> Design:
    """Code the terms for these people, and leave out the columns that add nothing."""
    columns: dict[str, Floats] = {"intercept": np.ones(len(rows))}
    for term in terms:
        parts = [_coded(variables[name], power, rows, len(term) > 1) for name, power in term]
        if len(columns) + np.prod([len(part) for part in parts]) > MAX_COLUMNS:
            raise InputError(f"The covariates make more than {MAX_COLUMNS:,} columns. Use fewer.")
        for combination in itertools.product(*(part.items() for part in parts)):
            labels, factors = zip(*combination, strict=True)
            label = "*".join(labels)
            columns[label + "_" * (label in columns)] = np.prod(factors, axis=0)
    design = _independent(columns)
    if len(rows) < len(design.names) + MIN_RESIDUAL_DEGREES:
        raise InputError(
            f"{people(len(rows))} are too few for an intercept and "
            f"{counted(len(columns) - 1, 'covariate column')}. Choose fewer with {_FLAG}, or "
            "analyse more people."
        )
    return design


def refuse_labels(variable: Variable, rows: Integers) -> None:
    """Refuse text that is nearly unique to each person, such as a date or a number with a unit."""
    if variable.levels is not None and len(variable.levels) > max(_FEW_VALUES, len(rows) // 2):
        raise InputError(
            f"The covariate {variable.name} is text with {len(variable.levels):,} different values "
            f"({examples(variable.levels, 3)}) among {people(len(rows))}. Write it as plain "
            f"numbers, leave it out with {_FLAG}, or pass --categorical '{variable.name}'."
        )


def report_design(
    design: Design, variables: Mapping[str, Variable], roster: Roster, findings: Findings
) -> None:
    rows = roster.rows
    if not variables:
        findings.note("covariates", "There are no covariates: traits are only centred.")
        return
    lines = [_description(variable, rows) for variable in variables.values()]
    more = f"\n  and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
    findings.note(
        "covariates", f"{counted(len(lines), 'covariate')}:{aligned(lines[:_LINES_SHOWN])}{more}"
    )
    findings.note(
        "covariates",
        f"The design has {counted(len(design.names), 'column')}: {_listed(design.names)}.",
    )
    if design.left_out:
        findings.warn(
            "covariates",
            "Left out of the design, since they add nothing among the people analysed:"
            + aligned(list(design.left_out.items())[:_LINES_SHOWN]),
        )
    for variable in variables.values():
        _warn_of_coding(variable, rows, findings)
        if variable.levels is None and not variable.is_dosage:
            _warn_of_outliers(variable, roster, findings)


def _factors(entry: str, index: ColumnIndex) -> dict[str, int] | None:
    """Read a product of powers, or return None if it is not one."""
    factors: dict[str, int] = {}
    for part in re.sub(r"\*\*(?=\s*\d)", "^", entry).split("*"):
        base, power = re.fullmatch(r"(.*?)(?:\^\s*(\d{1,9})\s*)?", part, re.DOTALL).groups("1")  # type: ignore[union-attr]
        if (name := index.find(base)) is None:
            return None
        factors[name] = factors.get(name, 0) + int(power)
    if not all(1 <= power <= _MAX_POWER for power in factors.values()) or len(factors) > 4:
        raise InputError(
            f"{_FLAG}: in {entry}, use powers from 1 to {_MAX_POWER} and at most four factors."
        )
    return factors


def _coded(variable: Variable, power: int, rows: Integers, in_product: bool) -> dict[str, Floats]:
    values = variable.values[rows]
    if variable.levels is None:
        # Centring leaves the span as it is, since every lower term is present, and keeps a
        # square of years such as 1980 to 1990 apart from the years themselves.
        centred = values - values.mean() if power > 1 or in_product else values
        return {variable.name + (f"^{power}" if power > 1 else ""): centred**power}
    if power > 1:
        raise InputError(f"{_FLAG}: {variable.name} is a category, so it has no power {power}.")
    codes = np.unique(values)
    if len(codes) > MAX_COLUMNS:
        raise InputError(f"{variable.name} has more than {MAX_COLUMNS:,} levels. Leave it out.")
    return {
        f"{variable.name}={variable.levels[int(code)]}": (values == code).astype(float)
        for code in codes[1:]
        if len(codes) > 1
    } or {variable.name: np.ones(len(rows))}


def _independent(columns: dict[str, Floats]) -> Design:
    """Keep each column that the earlier ones do not explain (Gram-Schmidt)."""
    n_samples = len(columns["intercept"])
    basis = np.empty((min(len(columns), n_samples + 1), n_samples))
    basis[0] = n_samples**-0.5
    triangle = np.eye(len(basis))
    names, left_out = ["intercept"], {}
    for name, column in list(columns.items())[1:]:
        centred = column - column.mean()
        if not np.isfinite(size := np.linalg.norm(centred)):
            raise InputError(f"The covariate {name} is too large to compute with. Rescale it.")
        if size <= 1e-12 * np.linalg.norm(column):
            left_out[name] = "is constant"
            continue
        rank = len(names)
        shares = basis[:rank] @ centred / size
        rest = centred / size - shares @ basis[:rank]
        rest -= (basis[:rank] @ rest) @ basis[:rank]
        if (length := np.linalg.norm(rest)) > _RANK_TOLERANCE:
            basis[rank], triangle[:rank, rank], triangle[rank, rank] = rest / length, shares, length
            names.append(name)
        else:
            weights = np.linalg.solve(triangle[:rank, :rank], shares)
            causes = [names[index] for index in np.flatnonzero(np.abs(weights) > 1e-6)]
            left_out[name] = f"follows from {examples(causes)}"
    matrix = np.column_stack([columns[name] for name in names])
    return Design(matrix, names, basis[: len(names)].T, left_out)


def _listed(names: list[str]) -> str:
    """List the columns, with a count in place of those of a category that has many."""
    shown = []
    for term, group in itertools.groupby(names, key=lambda name: re.sub(r"=[^*]*", "", name)):
        columns = list(group)
        shown += columns if len(columns) <= _COLUMNS_OF_A_TERM else [f"{term} ({len(columns):,})"]
    return examples(shown, _LINES_SHOWN)


def _description(variable: Variable, rows: Integers) -> tuple[str, str, str]:
    values = variable.values[rows]
    if variable.levels is None and len(np.unique(values)) > _FEW_VALUES:
        mean = f"{values.mean():.0f}" if 1e3 < abs(values.mean()) < 1e15 else f"{values.mean():.4g}"
        spread = f"{span(values.min(), values.max())}, mean {mean}"
        return variable.name, "number", spread
    counts = [f"{level} ({count:,})" for level, count in variable.level_counts(rows).items()]
    return variable.name, "category" if variable.levels else "number", examples(counts, 24)


def _warn_of_coding(variable: Variable, rows: Integers, findings: Findings) -> None:
    name, values = variable.name, variable.values[rows]
    if variable.levels is None:
        distinct = np.unique(values)
        most = len(rows) / 3 if _LABEL_NAME.search(name) else min(3 * _FEW_VALUES, len(rows) / 3)
        # Whole numbers are also ages and years, which lie close together and are many.
        is_age_like = len(distinct) > _FEW_VALUES and np.diff(distinct).max() < 20
        is_age_like &= distinct[0] > 1 and distinct[-1] < _LATEST_YEAR
        is_measured = variable.is_dosage or (is_age_like and not _LABEL_NAME.search(name))
        if 2 < len(distinct) <= most and (distinct % 1 == 0).all() and not is_measured:
            findings.warn(
                "covariates",
                f"{name} has only {len(distinct)} values and is used as a number. If they are "
                f"labels, such as sites or scanners, pass --categorical '{name}'.",
            )
    elif alone := [level for level, count in variable.level_counts(rows).items() if count == 1]:
        findings.warn(
            "covariates",
            f"{name} has {counted(len(alone), 'level')} with one person: {examples(alone)}. "
            "Such a person is fitted exactly and adds nothing. Check for a typing slip.",
        )


def _warn_of_outliers(variable: Variable, roster: Roster, findings: Findings) -> None:
    values = variable.values[roster.rows]
    wild = stand_apart(values[:, None], _WILD_DEVIATIONS)[:, 0]
    if wild.any():
        pairs = zip(values[wild], roster.names[roster.rows[wild]], strict=True)
        findings.warn(
            "covariates",
            f"{variable.name} is {examples(f'{value:.7g} for {name}' for value, name in pairs)}, "
            f"and otherwise {span(values[~wild].min(), values[~wild].max())}. Such a value sets "
            "the slope for everyone. Correct it, or declare it with --missing-values.",
        )
