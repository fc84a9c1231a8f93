"""Choose among a person's visits and runs, and join tables on them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.study.people.roster import Roster
from daskgwas.study.people.sources import Source
from daskgwas.study.wording import natural_order, people

_FIRST_VISITS = ("sc", "scmri", "screening", "pre", "bl", "base", "baseline")


@dataclass(frozen=True)
class Selection:
    """The rows of a source that stand for each person. Those `averaged` may differ."""

    source: Source
    rows_of: dict[int, list[int]]
    averaged: frozenset[int]

    @cached_property
    def pairs(self) -> Integers:
        """Each row with its person, as (rows, 2) with the person first."""
        pairs = [(person, row) for person, rows in self.rows_of.items() for row in rows]
        return np.array(pairs, dtype=int).reshape(-1, 2)


def select_visits(
    traits: Sequence[Source],
    covariates: Sequence[Source],
    session: str | None,
    roster: Roster,
    findings: Findings,
) -> tuple[list[Selection], list[Selection]]:
    """Choose the rows of the traits, then the rows of the covariates for the same visits."""
    # Where only covariates have visits, the choice is made among theirs.
    leading = [source for source in traits if any(source.sessions)]
    leading = leading or [source for source in covariates if any(source.sessions)]
    run = _as_run(session, [*traits, *covariates], leading)
    visits = _visits(leading, None if run else session, roster, findings)
    trait_rows = [_select(source, visits, session, run, {}) for source in traits]
    covariate_rows = [
        _select(source, visits, session, run, _same_runs(source, trait_rows))
        for source in covariates
    ]
    wanted = f"--session {session}" if session else "their visit"
    roster.drop(~_has_rows(trait_rows, roster), f"no traits for {wanted}")
    for selection in covariate_rows:
        _refuse_other_labels(selection, visits, roster)
        roster.drop(~_has_rows([selection], roster), f"not in {selection.source.name} for {wanted}")
    _warn_of_tables_without_visits([*traits, *covariates], leading, findings)
    return trait_rows, covariate_rows


def refuse_repeats(selections: Sequence[Selection], session: str | None, roster: Roster) -> None:
    """Refuse traits with several observations of someone analysed, unless they are averaged."""
    for selection in selections:
        repeated = [
            person
            for person, rows in selection.rows_of.items()
            if len(rows) > 1 and roster.present[person] and person not in selection.averaged
        ]
        if repeated:
            raise InputError(repeats_message(selection.source, repeated, roster))
    if session is None:
        _refuse_mixed_visits(selections, roster)


def repeats_message(source: Source, repeated: Sequence[int], roster: Roster) -> str:
    rows = [row for person in repeated for row in source.rows_of[person]]
    labels = _in_order(source.sessions[rows]) or _in_order(source.runs[rows])
    way_out = (
        f"Choose with --session: one of {examples(labels, 8)}, or first, or average."
        if len(labels) > 1
        else "Remove the extra rows, name a column of visits with --session-column, or pass "
        "--session average."
    )
    names = examples(roster.names[sorted(repeated)])
    return f"{source.label} has several rows for {people(len(repeated))}: {names}. {way_out}"


def report_averages(selections: Sequence[Selection], roster: Roster, findings: Findings) -> None:
    for selection in selections:
        if count := sum(bool(roster.present[person]) for person in selection.averaged):
            findings.note(
                "samples",
                f"{selection.source.name}: averaged several observations for {people(count)}.",
            )


def visit_key(label: str) -> str:
    """Give ses-01, 01 and 1.0 one spelling."""
    bare = re.sub(r"^(ses|run)-|\.0+$", "", label.casefold())
    return bare.lstrip("0") or "0" if bare.isdecimal() else bare


def _in_order(labels: Sequence[str] | np.ndarray) -> list[str]:
    spelling = {visit_key(label): label for label in sorted(set(labels) - {""})}
    return [spelling[key] for key in sorted(natural_order(spelling), key=_early_rank)]


def _early_rank(key: str) -> int:
    start = re.split(r"[\W_]", key)[0]
    return _FIRST_VISITS.index(start) if start in _FIRST_VISITS else len(_FIRST_VISITS)


def _as_run(session: str | None, sources: Sequence[Source], leading: Sequence[Source]) -> str:
    """Check a label, and return its key if it names a run and no visit."""
    if session in (None, "first", "average"):
        return ""
    visits = _in_order([label for source in leading for label in source.sessions])
    runs = _in_order([label for source in sources for label in source.runs])
    if not session.startswith("run-") and visit_key(session) in map(visit_key, visits):
        return ""
    if visit_key(session) in map(visit_key, runs) and (session.startswith("run-") or not visits):
        return visit_key(session)
    if not (visits or runs):
        raise InputError(
            f"--session {session}: no input has visits. Name their column with --session-column."
        )
    choices = visits + [f"run-{visit_key(label)}" for label in runs]
    raise InputError(
        f"--session: there is no {session!r}. Choose {examples(choices, 12)}, first or average."
    )


def _visits(
    leading: Sequence[Source], session: str | None, roster: Roster, findings: Findings
) -> dict[int, set[str]] | None:
    """Return the keys of each person's chosen visits, or None if no input has visits."""
    if not leading:
        return None
    visits: dict[int, set[str]] = {}
    for source in leading:
        keys = _keys(source.sessions)
        for person, rows in source.rows_of.items():
            if roster.present[person]:
                visits.setdefault(person, set()).update(keys[row] for row in rows)
    if session == "first":
        labels = _in_order([label for source in leading for label in source.sessions])
        _report_order(labels, findings)
        order = {visit_key(label): rank for rank, label in enumerate([*labels, ""])}
        return {person: {min(keys, key=order.__getitem__)} for person, keys in visits.items()}
    if session not in (None, "average"):
        return {person: {visit_key(str(session))} for person in roster.rows.tolist()}
    return visits


def _report_order(labels: list[str], findings: Findings) -> None:
    text = f"Took each person's first visit, in the order {examples(labels, 12)}."
    later = [key for key in map(visit_key, labels) if _early_rank(key) == len(_FIRST_VISITS)]
    if len({re.sub(r"\d+", "", key) for key in later}) > 1 or any("/" in key for key in later):
        findings.warn("samples", f"{text} The labels do not settle that order: check it.")
    else:
        findings.note("samples", text)


def _keys(labels: np.ndarray) -> list[str]:
    known = {label: visit_key(label) for label in set(labels)}
    return [known[label] for label in labels]


def _same_runs(table: Source, traits: Sequence[Selection]) -> dict[int, set[tuple[str, str]]]:
    """Return each person's visits and runs among the traits, if a table labels runs alike."""
    scanned: dict[int, set[tuple[str, str]]] = {}
    own = set(_keys(table.runs)) - {""}
    for selection in traits:
        source = selection.source
        sessions, runs = _keys(source.sessions), _keys(source.runs)
        if own & set(runs) and bool(table.session_column) <= bool(source.session_column):
            for person, rows in selection.rows_of.items():
                pairs = [(sessions[row] if table.session_column else "", runs[row]) for row in rows]
                if all(run for _, run in pairs):
                    scanned.setdefault(person, set()).update(pairs)
    return scanned


def _select(
    source: Source,
    visits: dict[int, set[str]] | None,
    session: str | None,
    run: str,
    scanned: dict[int, set[tuple[str, str]]],
) -> Selection:
    sessions, runs = _keys(source.sessions), _keys(source.runs)
    has_sessions, has_runs = any(sessions), any(runs)
    run_order = {visit_key(label): rank for rank, label in enumerate([*_in_order(source.runs), ""])}
    rows_of, averaged = {}, set()
    for person, rows in source.rows_of.items():
        if visits is not None and has_sessions and visits.get(person, {""}) != {""}:
            rows = [row for row in rows if sessions[row] in visits[person]]
        if person in scanned:
            rows = [row for row in rows if (sessions[row], runs[row]) in scanned[person]]
        if rows and has_runs and (run or session == "first"):
            wanted = run or min((runs[row] for row in rows), key=run_order.__getitem__)
            rows = [row for row in rows if runs[row] == wanted]
        if rows:
            rows_of[person] = rows
        if len(rows) > 1 and session is not None:
            runs_of_one_visit = len({sessions[row] for row in rows}) == 1
            runs_of_one_visit &= len({runs[row] for row in rows}) == len(rows)
            if session == "average" or runs_of_one_visit:
                averaged.add(person)
    return Selection(source, rows_of, frozenset(averaged))


def _has_rows(selections: Sequence[Selection], roster: Roster) -> np.ndarray:
    found = np.zeros_like(roster.present)
    for selection in selections:
        found[list(selection.rows_of)] = True
    return found


def _refuse_other_labels(
    selection: Selection, visits: dict[int, set[str]] | None, roster: Roster
) -> None:
    source = selection.source
    if (
        visits
        and any(source.sessions)
        and not (_has_rows([selection], roster) & roster.present).any()
    ):
        wanted = natural_order(set().union(*visits.values()))
        raise InputError(
            f"{source.label} has the visits {examples(_in_order(source.sessions))}, and the traits "
            f"are from {examples(wanted)}. Give them the same labels, or, if its values hold for "
            f"every visit, pass --session-column {source.name}=none."
        )


def _refuse_mixed_visits(selections: Sequence[Selection], roster: Roster) -> None:
    seen: dict[int, tuple[Source, str]] = {}
    for selection in selections:
        source = selection.source
        for person, rows in sorted(selection.rows_of.items()):
            if roster.present[person] and (label := source.sessions[rows[0]]):
                other, other_label = seen.setdefault(person, (source, label))
                if visit_key(other_label) != visit_key(label):
                    raise InputError(
                        f"{roster.names[person]} is from the visit {other_label} in {other.label} "
                        f"and from {label} in {source.label}. Choose with --session, or join "
                        f"them as they are with --session-column {source.name}=none."
                    )


def _warn_of_tables_without_visits(
    sources: Sequence[Source], leading: Sequence[Source], findings: Findings
) -> None:
    # A table of genetic components holds for every visit.
    timeless = [
        source.name
        for source in sources
        if not any(source.sessions)
        and not all(re.fullmatch(r"PC\d+", name) for name in source.data_columns[:50] or ["trait"])
    ]
    if leading and timeless:
        findings.warn(
            "samples",
            f"{leading[0].name} has visits and {examples(dict.fromkeys(timeless))} has none, so "
            "they are joined on the person alone. Check that values such as age are from the "
            "visit analysed, or name the column of visits with --session-column.",
        )
