"""Look at every connectome file once, list all the bad ones, and settle how to read the rest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.connectomes.atlas import Atlas
from daskgwas.io.connectomes.connectome_files import Observation
from daskgwas.options.connectomes import ConnectomeOptions
from daskgwas.study.connectomes import connectivity
from daskgwas.study.connectomes.alignment import Form, align_regions, region_axes
from daskgwas.study.connectomes.reading import ConnectomeReader
from daskgwas.study.limits import refuse_past_limit

_VALUE_NAMES = {
    "correlation": "correlations",
    "z": "Fisher's z, or another signed measure",
    "other": "counts or weights",
}


@dataclass(frozen=True)
class FileSurvey:
    """How to read the good files. Each list has an entry for each observation.

    Attributes
    ----------
    places
        The row in `regions` of each region of the file, or -1 for the background.
    """

    observations: list[Observation]
    axes: list[int]
    places: list[list[int]]
    time_points: list[int]
    n_censored: int
    regions: pd.DataFrame
    values: str


def survey_files(observations: Sequence[Observation], reader: ConnectomeReader) -> dict[str, Any]:
    """Describe each file, or its fault, in a form that JSON can hold."""
    forms: dict[Form, int] = {}
    files: list[dict[str, Any]] = []
    for observation in observations:
        try:
            grid = reader.read(observation)
        except InputError as error:
            files.append({"fault": str(error)})
            continue
        facts: dict[str, Any] = {"form": forms.setdefault(Form.of(grid), len(forms))}
        if reader.options.kind == "timeseries":
            # Which axis holds the regions is not known yet.
            usable = [connectivity.usable_series(way) for way in (grid.values.T, grid.values)]
            facts["usable"] = [[int(times.sum()), int(covered.sum())] for times, covered in usable]
        elif reader.options.values == "correlation" and connectivity.exceeds_one(grid.values):
            facts = {
                "fault": f"{observation}: values beyond 1 are not correlations. Check --values."
            }
        else:
            facts["values"] = connectivity.apparent_values(grid.values)
        files.append(facts)
    return {"forms": [[form.shape, form.labels] for form in forms], "files": files}


def decide(
    observations: Sequence[Observation],
    summaries: Iterable[Mapping[str, Any]],
    options: ConnectomeOptions,
    atlas: Atlas | None,
    findings: Findings,
) -> FileSurvey:
    """Combine what `survey_files` found, or raise with every fault."""
    files = dict(zip(observations, _with_forms(summaries), strict=True))
    good = {entry: facts for entry, facts in files.items() if "fault" not in facts}
    try:
        axes = _axes(good, options, atlas)
    except InputError:
        _refuse_or_skip(files, options.skip_bad, findings)
        raise
    for entry, facts in good.items():
        _mark_empty_series(entry, facts, axes[facts["form"]])
    _refuse_or_skip(files, options.skip_bad, findings)
    good = {entry: facts for entry, facts in good.items() if "fault" not in facts}
    regions, places = align_regions(_forms(good), axes, atlas, findings)
    if len(regions) < 2:
        raise InputError(f"{observations[0]} has fewer than two regions, so it has no edge.")
    refuse_past_limit("traits", len(regions) * (len(regions) - 1) // 2)
    forms = [facts["form"] for facts in good.values()]
    if options.kind == "timeseries":
        time_points = [facts["usable"][axes[facts["form"]]][0] for facts in good.values()]
        n_censored = sum(form.shape[1 - axes[form]] for form in forms) - sum(time_points)
        values = "correlation"
    else:
        time_points, n_censored = [-1] * len(good), 0
        values = options.values or _values(good, findings)
    return FileSurvey(
        list(good),
        [axes[form] for form in forms],
        [places[form] for form in forms],
        time_points,
        n_censored,
        regions,
        values,
    )


Files = Mapping[Observation, dict[str, Any]]


def _with_forms(summaries: Iterable[Mapping[str, Any]]) -> Iterable[dict[str, Any]]:
    shared: dict[tuple[str, ...], tuple[str, ...]] = {}

    def one_copy(labels: list[str] | None) -> tuple[str, ...] | None:
        return shared.setdefault(tuple(labels), tuple(labels)) if labels else None

    for summary in summaries:
        forms = [
            Form(tuple(shape), (one_copy(rows), one_copy(columns)))
            for shape, (rows, columns) in summary["forms"]
        ]
        for facts in summary["files"]:
            yield facts | {"form": forms[facts["form"]]} if "form" in facts else dict(facts)


def _forms(files: Files) -> dict[Form, list[str]]:
    forms: dict[Form, list[str]] = {}
    for entry, facts in files.items():
        forms.setdefault(facts["form"], []).append(str(entry))
    return forms


def _axes(files: Files, options: ConnectomeOptions, atlas: Atlas | None) -> dict[Form, int]:
    regions_in = "columns" if options.kind == "matrix" else options.regions_in
    return region_axes(_forms(files), atlas, regions_in)


def _mark_empty_series(entry: Observation, facts: dict[str, Any], axis: int) -> None:
    if "usable" in facts:
        n_times, n_regions = facts["usable"][axis]
        if n_times < connectivity.FEWEST_TIME_POINTS or n_regions < 2:
            facts["fault"] = (
                f"{entry}: {n_times} usable time points in {n_regions} regions with a signal "
                "give no correlation. Leave it out."
            )


def _refuse_or_skip(files: Files, skip: bool, findings: Findings) -> None:
    faults = {entry: facts["fault"] for entry, facts in files.items() if "fault" in facts}
    if not faults:
        return
    # One cause in every file is one fault, of the options.
    causes = {fault.replace(str(entry), "") for entry, fault in faults.items()}
    if len(faults) == len(files) and len(causes) == 1:
        others = f" The same holds for all {len(files):,}." if len(files) > 1 else ""
        raise InputError(next(iter(faults.values())) + others)
    listed = "".join(f"\n  {fault}" for fault in faults.values())
    count = f"{len(faults):,} of {len(files):,} files"
    if len(faults) == len(files):
        raise InputError(f"None of the {len(files):,} files can be imported.{listed}")
    if not skip:
        raise InputError(f"{count} cannot be imported. Mend them, or pass --skip-bad.{listed}")
    findings.warn("samples", f"Left out {count}.{listed}")


def _values(files: Files, findings: Findings) -> str:
    seen: dict[str, list[str]] = {}
    for entry, facts in files.items():
        seen.setdefault(facts["values"], []).append(str(entry))
    evident = [kind for kind in _VALUE_NAMES if kind in seen]
    if not evident:
        raise InputError(
            f"The values of {examples(seen['unclear'], 1)} lie between -1 and 1, and no diagonal "
            "of ones marks them as correlations. Pass --values correlation, z or other."
        )
    if "correlation" in seen and len(seen) > 1:
        other = next(kind for kind in seen if kind != "correlation")
        raise InputError(
            f"{seen['correlation'][0]} looks like a correlation matrix, and "
            f"{examples(seen[other], 3)} not. If all hold the same measure, name it with --values."
        )
    findings.note(
        "traits", f"The values look like {_VALUE_NAMES[evident[0]]}. --values overrides this."
    )
    return evident[0]
