"""BIDS file names, and choosing among the files of a pipeline's output folder."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from daskgwas.errors import InputError, examples, suggestion

# Entities that tell one observation from another. Any other changes what was measured.
RUN_ENTITIES = ("dir", "run")
_OBSERVATION_ENTITIES = ("sub", "ses", *RUN_ENTITIES)
_SUFFIXES = {
    "timeseries": ("timeseries",),
    "matrix": ("relmat", "conmat", "connectome", "connectivity", "connmatrix"),
}
_ENTITY = re.compile(r"([a-zA-Z]+)-([^_]+)")
_ABSENT = "none"


def split_name(path: Path) -> tuple[str, str]:
    """Split a file's name from its extension, which may have two parts: `.tsv.gz`, `.pconn.nii`."""
    stem = Path(path.stem).stem if path.suffix.lower() in (".gz", ".nii") else path.stem
    return stem, path.name[len(stem) + 1 :]


def entities(path: Path) -> dict[str, str]:
    """Return a file's entities, with `suffix` and `extension`, or nothing if it has no `sub`."""
    stem, extension = split_name(path)
    parts = stem.split("_")
    found = {match[1]: match[2] for part in parts if (match := _ENTITY.fullmatch(part))}
    for folder in reversed(path.parts[-4:-1]):
        if match := re.fullmatch(r"(sub|ses)-([^_]+)", folder):
            found.setdefault(match[1], match[2])
    if "sub" not in found:
        return {}
    suffix = "_".join(part for part in parts if not _ENTITY.fullmatch(part))
    return found | {"suffix": suffix or _ABSENT, "extension": extension}


def observation_fields(path: Path) -> dict[str, str]:
    """Return the person, session and run that a BIDS name states, or nothing."""
    if not (found := entities(path)):
        return {}
    run = "_".join(f"{key}-{found[key]}" for key in RUN_ENTITIES if key in found)
    session = f"ses-{found['ses']}" if "ses" in found else ""
    return {"person": f"sub-{found['sub']}", "session": session, "run": run.removeprefix("run-")}


def of_kind(paths: Sequence[Path], kind: str) -> list[Path]:
    """Pass over the other outputs of a pipeline, where BIDS suffixes tell them apart."""
    matching = []
    for path in paths:
        found = entities(path)
        if found.get("suffix") in _SUFFIXES[kind] and found.get("desc") != "confounds":
            matching.append(path)
    return matching or list(paths)


def select(paths: Sequence[Path], choices: Sequence[str]) -> list[Path]:
    """Keep the files with each KEY=VALUE. A key that is given twice may have either value."""
    wanted: dict[str, list[str]] = {}
    for choice in choices:
        key, separator, value = (part.strip() for part in choice.partition("="))
        if not (key and separator and value):
            raise InputError(f"--select takes KEY=VALUE, such as atlas=Glasser, not {choice!r}.")
        wanted.setdefault(key, []).append(value.removeprefix(f"{key}-"))
    described = {path: entities(path) for path in paths}
    keys = sorted({key for found in described.values() for key in found})
    for key, values in wanted.items():
        if key not in keys:
            raise InputError(
                f"--select: no file name has the BIDS entity {key!r}.{suggestion(key, keys)} "
                f"They have: {examples(keys, 20) or 'none'}."
            )
        kept = {path: found for path, found in described.items() if _has(found, key, values)}
        if not kept:
            present = sorted({found.get(key, _ABSENT) for found in described.values()})
            raise InputError(
                f"--select {key}={values[0]} leaves no file. Choose from: {examples(present, 20)}."
            )
        described = kept
    return list(described)


def _has(found: dict[str, str], key: str, values: list[str]) -> bool:
    if key not in found:
        return _ABSENT in values
    given = found[key].lstrip("0") if key == "run" else None
    return any(fnmatchcase(found[key], value) or given == value.lstrip("0") for value in values)


def refuse_mixture(paths: Sequence[Path], choices: Sequence[str] | None) -> None:
    """Refuse files that measure different things, unless --select names the difference.

    `choices` is None for a command that has no --select.
    """
    described = [found for path in paths if (found := entities(path))]
    chosen = {choice.partition("=")[0].strip() for choice in choices or ()}
    keys = {key for found in described for key in found} - {*_OBSERVATION_ENTITIES, *chosen}
    mixed = {key: sorted({found.get(key, _ABSENT) for found in described}) for key in sorted(keys)}
    lines = [f"  {key}: {examples(values, 30)}" for key, values in mixed.items() if len(values) > 1]
    if lines:
        key = next(key for key, values in mixed.items() if len(values) > 1)
        how = "with a glob" if choices is None else f"as in --select {key}={mixed[key][0]}"
        raise InputError(f"The files are a mixture. Choose one of each, {how}\n" + "\n".join(lines))
    _refuse_joined(described, choices is not None)


def _refuse_joined(described: Sequence[dict[str, str]], can_select: bool) -> None:
    """Refuse a file that is named as others are, less their run or direction: it joins them."""
    names = {frozenset(found.items()) for found in described}
    for found in described:
        for dropped in (RUN_ENTITIES, *zip(RUN_ENTITIES)):
            keys = [key for key in dropped if key in found]
            if keys and frozenset(found.items()) - {(key, found[key]) for key in keys} in names:
                joined = ",".join(f"{key}={_ABSENT}" for key in keys)
                choice = f"--select {joined} for the joined files, or '{keys[-1]}=*' for the runs"
                raise InputError(
                    f"sub-{found['sub']} has separate runs, and a file that seems to join them. "
                    f"Choose {choice if can_select else 'one or the other with a glob'}."
                )
