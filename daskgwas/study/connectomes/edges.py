"""The edges of a study's regions, in the order of `numpy.triu_indices(n_regions, 1)`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import examples
from daskgwas.findings import Findings
from daskgwas.io.connectomes.cifti import CiftiTemplate, is_nifti, read_cifti
from daskgwas.options.connectomes import ConnectomeOptions
from daskgwas.study.connectomes import connectivity
from daskgwas.study.connectomes.survey import FileSurvey

_PERFECT = 1 - 1e-7  # the nearest float32 is 1
_SHORT_SERIES = 50


@dataclass(frozen=True)
class Edges:
    """One observation's edges, its regions without any, and how many had |r| = 1."""

    values: Floats
    uncovered: list[int]
    n_perfect: int


def edge_table(regions: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Describe the edges of the upper triangle, by row, as traits of this kind."""
    first, second = np.triu_indices(len(regions), 1)
    names = regions["name"].to_numpy(object)
    return pd.DataFrame(
        {
            "name": names[first] + "--" + names[second],
            "kind": kind,
            "region_a": first,
            "region_b": second,
        }
    )


def cifti_template(survey: FileSurvey) -> CiftiTemplate | None:
    """Keep the parcels of the CIFTI file that has the most, if there is one."""
    files = zip(survey.observations, survey.places, strict=True)
    found = [(Path(entry.path), places) for entry, places in files if is_nifti(entry.path)]
    if not found:
        return None
    path, places = max(found, key=lambda file: len(file[1]))
    names = tuple(survey.regions["name"][row] if row >= 0 else "" for row in places)
    return CiftiTemplate.of([""], read_cifti(path).places, names)


def edges_of(
    array: Floats,
    axis: int,
    places: Integers,
    n_regions: int,
    values: str,
    options: ConnectomeOptions,
) -> Edges:
    """Turn time series or a matrix, whose regions go to `places`, into the study's edges."""
    real = places >= 0
    if options.kind == "timeseries":
        series = np.moveaxis(array, axis, 1)[:, real]
        own = connectivity.correlation_matrix(series, options.measure or "pearson")
    else:
        own = array[np.ix_(real, real)]
        own = own if values == "other" else connectivity.blank_uncovered(own)
    matrix = np.full((n_regions, n_regions), np.nan)
    matrix[np.ix_(places[real], places[real])] = own
    np.fill_diagonal(matrix, np.nan)
    uncovered = np.flatnonzero(np.isnan(matrix).all(axis=0)).tolist()
    edges = matrix[np.triu_indices(n_regions, 1)]
    perfect = np.abs(edges) > _PERFECT if values == "correlation" else np.isinf(edges)
    edges[perfect] = np.nan
    return Edges(edges, uncovered, int(perfect.sum()))


def report_coverage(
    survey: FileSurvey, summaries: Sequence[Mapping[str, Any]], findings: Findings
) -> None:
    """Say what is missing from the edges, by region and by person."""
    uncovered = [regions for summary in summaries for regions in summary["uncovered"]]
    names = [" ".join(filter(None, (e.person, e.session, e.run))) for e in survey.observations]
    by_region = Counter(survey.regions["name"][row] for rows in uncovered for row in rows)
    by_person = +Counter(dict(zip(names, map(len, uncovered), strict=True)))
    if by_region:
        findings.warn(
            "traits",
            f"{len(by_region):,} of {len(survey.regions):,} regions are uncovered in "
            f"{len(by_person):,} of {len(names):,} observations. Their edges are missing there.\n"
            f"  by region: {_ranked(by_region)}\n  by person: {_ranked(by_person)}",
        )
    if n_perfect := sum(summary["n_perfect"] for summary in summaries):
        findings.warn(
            "traits",
            f"{n_perfect:,} values are infinite or perfect correlations, as when two regions have "
            "one signal. They are stored as missing.",
        )
    times = survey.time_points
    if max(times) > 0:
        censored = f", after leaving out {survey.n_censored:,} that are blank or all zero"
        findings.note(
            "traits",
            f"The series have {min(times):,} to {max(times):,} time points"
            f"{censored if survey.n_censored else ''}.",
        )
        fewest = min(_SHORT_SERIES, float(np.median(times)) / 2)
        if short := [f"{name} ({n})" for name, n in zip(names, times, strict=True) if n < fewest]:
            findings.warn("traits", f"Short series, which may be cut off: {examples(short, 10)}.")


def _ranked(counts: Counter[str]) -> str:
    return examples((f"{name} ({count:,})" for name, count in counts.most_common()), 10)
