"""Decide, for all files together, which axis holds the regions and which region is which."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.connectomes.atlas import BACKGROUND, Atlas, numbered_repeats
from daskgwas.io.tables.number_grid import Grid, Labels

_AUTOMATIC = re.compile(r"(|v|x|var|t|tp|tr|time|vol|volume|frame|column)[_ .]?(\d+)", re.I)
_CODE = re.compile(r"(?:mean_|nzmean_|roi_?|x)?0*(\d+)(?:\.0)?", re.I)


@dataclass(frozen=True)
class Form:
    """The shape and labels of a file. Most files of a study share a form."""

    shape: tuple[int, ...]
    labels: tuple[Labels, Labels]

    @classmethod
    def of(cls, grid: Grid) -> "Form":
        labels = (_meaningful(grid.row_labels), _meaningful(grid.column_labels))
        return cls(grid.values.shape, labels)


# The files that have each form, for messages.
Forms = Mapping[Form, Sequence[str]]


def _meaningful(labels: Labels) -> Labels:
    """Discard the numbering that R and pandas give to unlabelled arrays."""
    if labels and _is_numbering(labels) and labels[0] != "1":
        return None
    return labels


def _is_numbering(labels: Sequence[str]) -> bool:
    matches = [_AUTOMATIC.fullmatch(label) for label in labels]
    numbers = [int(match[2]) for match in matches if match]
    start = min(1, numbers[0]) if numbers else 0
    return numbers == list(range(start, start + len(labels)))


def region_axes(forms: Forms, atlas: Atlas | None, regions_in: str | None) -> dict[Form, int]:
    """Find the axis of regions in time series: by labels, the atlas, or its constant length."""
    if regions_in:
        return dict.fromkeys(forms, ("rows", "columns").index(regions_in))
    axes = {form: axis for form in forms if (axis := _evident_axis(form, atlas)) is not None}
    if len(axes) == len(forms):
        return axes
    agreed = set(axes.values()) or _constant_axes(forms)
    if len(agreed) == 1:
        return dict.fromkeys(forms, agreed.pop())
    unclear = {form: files for form, files in forms.items() if form not in axes}
    expected = f"The atlas has {len(atlas):,} regions. " if atlas else ""
    raise InputError(
        f"Cannot tell regions from time points. {expected}Pass --regions-in columns or "
        "--regions-in rows. Without labels, every file needs the same number of regions.\n"
        + _by_size(
            {form: "{:,} rows x {:,} columns".format(*form.shape) for form in unclear}, forms
        )
    )


def _evident_axis(form: Form, atlas: Atlas | None) -> int | None:
    labelled = [axis for axis, labels in enumerate(form.labels) if _names_regions(labels)]
    if len(labelled) == 1:
        return labelled[0]
    fitting = [axis for axis in (0, 1) if atlas and form.shape[axis] == len(atlas)]
    return fitting[0] if len(fitting) == 1 else None


def _names_regions(labels: Labels) -> bool:
    if not labels or _is_numbering(labels):
        return False
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float)
    steps = np.diff(numbers)
    is_clock = len(steps) > 1 and np.allclose(steps, steps[0], rtol=0.01) and numbers[0] <= steps[0]
    return not is_clock


def _constant_axes(forms: Forms) -> set[int]:
    shapes = np.array([form.shape for form in forms])
    low, high = shapes.min(axis=0), shapes.max(axis=0)
    found = set()
    for axis, other in ((0, 1), (1, 0)):
        # 200 x 46 beside 200 x 47 is a lost region, not a scan of 46 time points.
        like_time = high[other] > high[axis] or high[other] - low[other] > max(5, high[other] / 10)
        if low[axis] == high[axis] and low[other] < high[other] and like_time:
            found.add(axis)
    return found


def _by_size(sizes: Mapping[Form, str], forms: Forms) -> str:
    files: dict[str, list[str]] = {}
    for form, size in sizes.items():
        files.setdefault(size, []).extend(forms[form])
    rarest_first = sorted(files.items(), key=lambda item: len(item[1]))
    return "\n".join(f"  {size}: {examples(names, 10)}" for size, names in rarest_first[:20])


def align_regions(
    forms: Forms, axes: Mapping[Form, int], atlas: Atlas | None, findings: Findings
) -> tuple[pd.DataFrame, dict[Form, list[int]]]:
    """Return the region table, and for each form its regions' rows there (-1: background)."""
    labels = {form: form.labels[axes[form]] for form in forms}
    lists = {found: forms[form][0] for form, found in labels.items() if found}
    union = _union(lists)
    regions = _regions(union, lists, atlas, findings) if union else None
    if len(lists) > 1:
        findings.note("traits", "The files differ in their regions, and are aligned by label.")
    if None in labels.values():
        counts = {form: form.shape[axes[form]] for form in forms}
        _refuse_unalignable(forms, counts, labels, atlas)
        if regions is None:
            numbers = [f"region_{number + 1}" for number in range(max(counts.values()))]
            regions = atlas.regions if atlas else pd.DataFrame({"name": numbers})
    assert regions is not None
    rows = {label: row for row, label in enumerate(regions.get("label", ()))}
    places = {found: [rows.get(label, -1) for label in numbered_repeats(found)] for found in lists}
    in_order = next(iter(places.values()), list(range(len(regions))))
    return regions, {form: places[found] if found else in_order for form, found in labels.items()}


def _refuse_unalignable(
    forms: Forms, counts: Mapping[Form, int], labels: Mapping[Form, Labels], atlas: Atlas | None
) -> None:
    if len(set(counts.values())) > 1 or len(set(labels.values())) > 2:
        sizes = {
            form: f"{count:,} regions, {'with' if labels[form] else 'no'} labels"
            for form, count in counts.items()
        }
        raise InputError(
            "The files differ in their regions, and without labels they cannot be aligned. Add a "
            f"row of region labels to each, or leave the odd ones out.\n{_by_size(sizes, forms)}"
        )
    form, count = next(iter(counts.items()))
    if atlas and count != len(atlas) and not any(labels.values()):
        raise InputError(
            f"{atlas.source} has {len(atlas):,} regions and {forms[form][0]} has {count:,}. "
            "Give the atlas that made the files."
        )


def _union(lists: Mapping[tuple[str, ...], str]) -> list[str]:
    """Join lists of labels, in the order of the longest. `lists` maps each to one of its files."""
    union: dict[str, None] = {}
    ordered = sorted(lists, key=len, reverse=True)
    for labels in ordered:
        if len(lists) > 1 and len(set(labels)) < len(labels):
            raise InputError(
                f"{lists[labels]} repeats a label, and other files have other labels, so they "
                "cannot be aligned. Give each region its own label."
            )
        if 2 * len(set(labels) & set(ordered[0])) < len(set(labels)):
            raise InputError(
                f"{lists[ordered[0]]} ({examples(ordered[0], 3)}) and {lists[labels]} "
                f"({examples(labels, 3)}) share few labels. Import one atlas at a time."
            )
        union |= dict.fromkeys(numbered_repeats(labels))
    return [label for label in union if label.lower() not in BACKGROUND]


def _regions(
    labels: list[str], lists: Mapping[tuple[str, ...], str], atlas: Atlas | None, findings: Findings
) -> pd.DataFrame:
    if atlas is None:
        return pd.DataFrame({"name": labels, "label": labels})
    rows = _atlas_rows(labels, atlas)
    if (rows < 0).any() and _pairs_in_order(labels, atlas):
        rows = np.arange(len(atlas))
        findings.warn(
            "traits",
            f"{atlas.source} lacks the files' region codes, so they are paired in order: "
            f"{labels[0]} is taken to be {atlas.regions['name'][0]}.",
        )
    if strangers := [label for label, row in zip(labels, rows, strict=True) if row < 0]:
        file = next(
            file for found, file in lists.items() if strangers[0] in numbered_repeats(found)
        )
        raise InputError(
            f"{file} has regions that {atlas.source} lacks: {examples(strangers)}. The atlas has "
            f"{examples(atlas.regions['name'], 3)}. Give the atlas that made the files."
        )
    if len(absent := atlas.regions["name"].drop(index=rows)):
        findings.warn("traits", f"Regions of the atlas that no file has: {examples(absent)}.")
    regions = atlas.regions.iloc[rows].assign(label=labels)
    return regions.sort_index().reset_index(drop=True)


def _atlas_rows(labels: Sequence[str], atlas: Atlas) -> np.ndarray:
    codes = [match[1] if (match := _CODE.fullmatch(label)) else label for label in labels]
    attempts = [
        pd.Index(spelling).get_indexer(pd.Index(given))
        for given in (labels, codes)
        if len(set(given)) == len(given)
        for spelling in atlas.spellings
    ]
    return max(attempts, key=lambda rows: (rows >= 0).sum())


def _pairs_in_order(labels: Sequence[str], atlas: Atlas) -> bool:
    """Ascending codes can follow an atlas's rows, unless both have codes of their own."""
    codes = [int(match[1]) for label in labels if (match := _CODE.fullmatch(label))]
    numeric = [spelling for spelling in atlas.spellings if all(map(str.isdigit, spelling))]
    free = all(map(_is_numbering, numeric)) or codes == list(range(1, len(labels) + 1))
    return len(codes) == len(labels) == len(atlas) and codes == sorted(codes) and free
