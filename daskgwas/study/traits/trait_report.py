"""Describe the traits in a few lines, however many there are."""

import numpy as np
import pandas as pd

from daskgwas.errors import examples
from daskgwas.findings import Findings
from daskgwas.study.outliers import stand_apart
from daskgwas.study.traits.joined_traits import JoinedTraits
from daskgwas.study.traits.trait_survey import (
    GROSS_DEVIATIONS,
    OUTLIER_DEVIATIONS,
    TRAIT_LIMITS,
    TraitSurvey,
    level_counts,
)
from daskgwas.study.wording import aligned, counted, people, span

_TRAITS_LISTED = 30
_LEVELS_LISTED = 7
_WORST_LISTED = 3


def report_traits(
    source: JoinedTraits, kinds: pd.Series, survey: TraitSurvey, findings: Findings
) -> None:
    """Report on traits that are all kept, with binary ones not yet recoded."""
    by_kind = ", ".join(f"{count:,} {kind}" for kind, count in kinds.value_counts().items())
    listed = np.arange(len(kinds))
    if len(kinds) > _TRAITS_LISTED:
        listed = np.flatnonzero(kinds.isin(("binary", "ordinal")))[:_TRAITS_LISTED]
        by_kind += f" ({examples(source.names, 3)})"
    lines = [_line(source, kinds[trait], survey, trait) for trait in listed.tolist()]
    table = aligned([("trait", "kind", "people", "values"), *lines]) if lines else ""
    findings.note("traits", f"{counted(len(kinds), 'trait')}: {by_kind}.{table}")
    if len(undeclared := source.names[survey.traits["two_valued"] & (kinds == "quantitative")]):
        findings.warn(
            "traits",
            f"Used as quantitative, although they have only two values: {examples(undeclared)}. "
            "Name them in --binary-traits for a logistic model.",
        )
    _report_missing(source, survey, findings)
    _report_gross_outliers(source, survey, findings)
    _report_outliers(source, survey, findings)


def report_exclusions(faults: dict[str, list[str]], findings: Findings) -> None:
    if faults:
        count = sum(map(len, faults.values()))
        findings.warn("traits", f"Left out {counted(count, 'trait')}:{exclusion_table(faults)}")


def exclusion_table(faults: dict[str, list[str]]) -> str:
    return aligned([(len(names), fault, examples(names)) for fault, names in faults.items()])


def _line(
    source: JoinedTraits, kind: str, survey: TraitSurvey, trait: int
) -> tuple[str, str, int, str]:
    counts, row = level_counts(source, trait), survey.traits.iloc[trait]
    values = span(row["low"], row["high"])
    if len(counts) <= _LEVELS_LISTED or kind == "ordinal":
        values = examples((f"{level:.12g} ({count:,})" for level, count in counts.items()), 12)
    if kind == "binary" and list(counts) != [0, 1]:
        values += f"; {row['high']:g} is coded as 1"
    return source.names[trait], kind, int(row["n_observed"]), values


def _report_missing(source: JoinedTraits, survey: TraitSurvey, findings: Findings) -> None:
    n_samples, n_traits = len(source.people), len(source.names)
    by_trait = (n_samples - survey.traits["n_observed"].to_numpy()) / n_samples
    by_person = survey.n_missing / n_traits
    if not by_trait.any():
        findings.note("traits", "No trait value is missing.")
        return
    complete = "--missing-traits complete"
    choices = [("as it is", n_samples, n_traits), (complete, int((by_person == 0).sum()), n_traits)]
    for limit, whole in zip(TRAIT_LIMITS, survey.complete_under, strict=True):
        if kept := int((by_trait <= limit).sum()):
            choices.append((f"--max-trait-missing {limit} {complete}", int(whole.sum()), kept))
    choices.append(("--max-trait-missing 0", n_samples, int((by_trait == 0).sum())))
    for limit in TRAIT_LIMITS:
        choices.append((f"--max-person-missing {limit}", int((by_person <= limit).sum()), n_traits))
    distinct: dict[tuple[int, int], tuple[str, int, int]] = {}
    for choice in choices:
        if choice[2]:
            distinct.setdefault(choice[1:], choice)
    text = (
        f"{100 * by_trait.mean():.2g}% of trait values are missing, in "
        f"{counted(int((by_trait > 0).sum()), 'trait')} (most: {_worst(source.names, by_trait)}) "
        f"and {people(int((by_person > 0).sum()))} (most: {_worst(source.people, by_person)}). "
        "Each choice would keep:"
    ) + aligned([("choice", "people", "traits"), *distinct.values()])
    heavy = max(by_trait.max(), by_person.max()) > 0.5
    findings.note("traits", text, warning=bool(heavy))


def _report_gross_outliers(source: JoinedTraits, survey: TraitSurvey, findings: Findings) -> None:
    traits = survey.traits[survey.traits["n_gross"] > 0]
    lines = []
    for trait in traits.sort_values("n_gross", ascending=False, kind="stable").index[
        :_WORST_LISTED
    ]:
        values = source.read(trait, trait + 1)
        gross = stand_apart(values, GROSS_DEVIATIONS)[:, 0]
        gross[traits["extreme"][trait]] = True
        pairs = zip(values[gross, 0], source.people[gross], strict=True)
        listed = examples((f"{value:.7g} for {name}" for value, name in pairs), _WORST_LISTED)
        others = span(*np.nanquantile(values[~gross], [0, 1]))
        lines.append((source.names[trait], f"{listed}, and otherwise {others}"))
    if lines:
        findings.warn(
            "traits",
            f"Gross outliers in {counted(len(traits), 'trait')}. A few people then decide the "
            "statistics, and small p-values are slow to find. Correct the values, --remove the "
            f"people, or pass --scale rank.{aligned(lines)}",
        )


def _report_outliers(source: JoinedTraits, survey: TraitSurvey, findings: Findings) -> None:
    traits = survey.traits
    far = f"more than {OUTLIER_DEVIATIONS} standard deviations from the trait's mean"
    if not traits["n_outliers"].any():
        return
    worst = traits["deviations"].to_numpy().argmax()
    deviations, sample = traits["deviations"][worst], traits["extreme"][worst]
    ranked = np.argsort(-survey.n_outliers, kind="stable")[:_WORST_LISTED]
    most = [
        f"{source.people[i]} ({survey.n_outliers[i]:,})" for i in ranked if survey.n_outliers[i]
    ]
    findings.note(
        "traits",
        f"Outliers, {far}: {counted(int(traits['n_outliers'].sum()), 'value')} in "
        f"{counted(int((traits['n_outliers'] > 0).sum()), 'trait')}, most of them from "
        f"{', '.join(most)}. The furthest is {source.names[worst]} of {source.people[sample]}, at "
        f"{deviations:.1f}. They are kept: --scale rank limits their weight.",
        warning=bool(deviations > GROSS_DEVIATIONS and not traits["n_gross"].any()),
    )
    if len(zeros := source.names[traits["n_zero_outliers"] > 0]):
        findings.warn(
            "traits",
            f"An exact 0 is an outlier in {examples(zeros)}. If it marks a failed measurement, "
            f"declare it, as in --missing-values '{zeros[0]}=0'. The column may be a glob.",
        )


def _worst(names: np.ndarray, shares: np.ndarray) -> str:
    ranked = np.argsort(-shares, kind="stable")[:_WORST_LISTED]
    return ", ".join(f"{names[i]} {100 * shares[i]:.3g}%" for i in ranked if shares[i])
