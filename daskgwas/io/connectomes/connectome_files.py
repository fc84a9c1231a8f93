"""Find connectome files, and say whose each is."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.connectomes import bids
from daskgwas.io.connectomes.array_files import ARRAY_SUFFIXES
from daskgwas.io.connectomes.cifti import CONNECTOME_SUFFIXES, is_nifti
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.text_files import decode_lines, read_bytes
from daskgwas.options.connectomes import ConnectomeOptions

_TEXT_SUFFIXES = (".1d", ".tsv", ".csv", ".txt", ".dat", ".edge")
_NEVER_DATA = re.compile(r"\.|readme|participants\.|.*_(dseg|sessions|scans)\.", re.IGNORECASE)
_PATH_COLUMNS = ("path", "file", "filename", "filepath", "file_path", "file_name")
_PERSON_COLUMNS = ("person", "iid", "participant_id", "subject_id", "subject", "sub", "id", "eid")


@dataclass(frozen=True)
class Observation:
    """One person's file, or one `layer` of a stacked array."""

    path: str
    person: str
    session: str = ""
    run: str = ""
    layer: int | None = None

    def __str__(self) -> str:
        return self.path if self.layer is None else f"{self.path} ({self.person})"


def find_observations(
    sources: Sequence[Any], options: ConnectomeOptions, findings: Findings
) -> list[Observation]:
    """List what folders, globs, files and manifests hold. A person may be blank for now."""
    listed: list[Observation] = []
    paths: list[Path] = []
    for source in sources:
        if not is_path(source) or _is_manifest(Path(source)):
            listed += _read_manifest(source)
        elif Path(source).is_file():
            paths.append(Path(source))
        else:
            paths += _search(os.fspath(source), options, findings)
    # Paths are not resolved: in a DataLad dataset only the link has the BIDS name.
    paths = sorted({Path(os.path.abspath(path)) for path in paths})
    observations = [Observation(str(path), "") for path in paths] + listed
    chosen = set(bids.select([Path(entry.path) for entry in observations], options.select))
    if len(chosen) < len(observations) and options.select:
        findings.note("samples", f"--select keeps {len(chosen):,} of {len(observations):,} files.")
        everyone, kept = (
            {bids.entities(Path(path)).get("sub") for path in files}
            for files in ([entry.path for entry in observations], chosen)
        )
        if lost := sorted(f"sub-{name}" for name in everyone - kept if name):
            findings.warn("samples", f"--select leaves no file of {examples(lost)}.")
    bids.refuse_mixture([path for path in paths if path in chosen], options.select)
    return [entry for entry in observations if Path(entry.path) in chosen]


def _search(source: str, options: ConnectomeOptions, findings: Findings) -> list[Path]:
    matches = [source] if Path(source).is_dir() else glob.glob(source, recursive=True)
    if not matches:
        raise InputError(f"{source} does not exist, and matches no file. Check the path.")
    atlases = {Path(atlas).resolve() for atlas in options.atlas if is_path(atlas)}
    found: list[Path] = []
    for match in map(Path, matches):
        found += _walk(match) if match.is_dir() else [match]
    usable = [
        path
        for path in found
        if _has_data_suffix(path)
        and not _NEVER_DATA.match(path.name)
        and path.resolve() not in atlases
    ]
    cifti_suffix = CONNECTOME_SUFFIXES[str(options.kind)]
    cifti = [path for path in found if path.name.endswith(cifti_suffix) and path.name[0] != "."]
    if not (usable or cifti or Path(source).is_dir()):
        usable = found
    if not any(choice.startswith("suffix") for choice in options.select):
        usable, cifti = (bids.of_kind(paths, str(options.kind)) for paths in (usable, cifti))
    if any(choice.startswith("extension") for choice in options.select):
        usable = usable + cifti
    elif len(cifti) > len(usable):
        # XCP-D writes each file in both forms, and its text is quicker to read.
        usable = cifti
    if not usable:
        suffixes = ", ".join((*_TEXT_SUFFIXES, *ARRAY_SUFFIXES, cifti_suffix))
        raise InputError(f"{source} has no file that ends in {suffixes}. Name the files instead.")
    if others := sorted(set(found) - set(usable)):
        names = examples((path.name for path in others), 3)
        findings.note("samples", f"{source}: passed over files of other kinds: {names}.")
    return usable


def _walk(folder: Path) -> Iterator[Path]:
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if os.path.realpath(parent) in visited:
            folders.clear()
            continue
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in names)


def _has_data_suffix(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_TEXT_SUFFIXES + ARRAY_SUFFIXES)


def _is_manifest(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in ARRAY_SUFFIXES or is_nifti(path):
        return False
    if path.suffix.lower() == ".xlsx":
        return True
    try:
        first_line = "".join(decode_lines(read_bytes(path, 4096), path)[:1]).lower()
    except InputError:
        return False  # The survey lists it among the bad files.
    words = set(re.split(r'[\s,;"#]+', first_line))
    return bool(words & set(_PATH_COLUMNS)) and "sub-brick" not in words


def _read_manifest(source: Any) -> list[Observation]:
    table = read_table(source, header=True, name="the manifest")
    paths = table.text(table.find(*_PATH_COLUMNS) or "path")
    folder = Path(source).parent if is_path(source) else Path()
    names = (_PERSON_COLUMNS, ("session", "session_id", "ses", "visit"), ("run", "run_id"))
    columns = [table.find(*choices) for choices in names]
    fields = [table.text(column) if column else [""] * len(table) for column in columns]
    observations = []
    for row, (path, person, session, run) in enumerate(zip(paths, *fields, strict=True)):
        if not path or (columns[0] and not person):
            raise InputError(f"{table.place(row)} lacks its path or its person. Mend that row.")
        # A relative path is from the manifest's folder, or else from the current one.
        place = path if Path(path).exists() and not (folder / path).exists() else folder / path
        observations.append(Observation(os.path.abspath(place), person, session, run))
    return observations


def name_observations(
    observations: Sequence[Observation], pattern: str | None, findings: Findings
) -> list[Observation]:
    """Give each file its person, session and run: from the pattern, BIDS, or its whole name."""
    compiled = _compile(pattern) if pattern else None
    named, unmatched, plain = [], [], []
    for entry in observations:
        path = Path(entry.path)
        fields = bids.observation_fields(path)
        if compiled and not entry.person:
            match = compiled.search(path.name) or compiled.search(path.as_posix())
            if not (match and (found := _pattern_fields(match))["person"]):
                unmatched.append(entry.path)
                continue
            fields |= found
        if not (entry.person or fields):
            fields = {"person": bids.split_name(path)[0]}
            plain.append(fields["person"])
        person, session, run = (
            getattr(entry, name) or fields.get(name, "") for name in ("person", "session", "run")
        )
        named.append(Observation(entry.path, person, session, run))
    if unmatched:
        raise InputError(
            f"--id-pattern finds no ID in {examples(unmatched)}. Change the pattern, or choose "
            "the files with a glob."
        )
    _refuse_repeats(named)
    if plain:
        findings.warn("samples", _whole_names(plain))
    return named


def _compile(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern)
    except re.error as error:
        raise InputError(
            f"--id-pattern is not a regular expression: {error}. An example is '(.+)_rois'."
        ) from None
    names = set(compiled.groupindex)
    if names and ("person" not in names or names - {"person", "session", "run"}):
        raise InputError(
            "The named groups of --id-pattern are person and, if needed, session and run."
        )
    return compiled


def _pattern_fields(match: re.Match[str]) -> dict[str, str]:
    return match.groupdict("") or {"person": match[min(1, match.re.groups)] or ""}


def _whole_names(names: list[str]) -> str:
    endings = [names[0][place:] for place, letter in enumerate(names[0]) if letter == "_"]
    shared = [ending for ending in endings if all(name.endswith(ending) for name in names)]
    pattern = f"(.+){re.escape(shared[0])}" if shared and len(names) > 1 else r"(\d+)"
    return (
        f"File names that are not BIDS are taken whole as IDs: {examples(names, 3)}. "
        f"To take a part, pass a pattern such as --id-pattern '{pattern}'."
    )


def _refuse_repeats(observations: Sequence[Observation]) -> None:
    seen: dict[tuple[str, str, str], Observation] = {}
    for entry in observations:
        first = seen.setdefault((entry.person, entry.session, entry.run), entry)
        if first is not entry:
            raise InputError(
                f"{first.path} and {entry.path} have the same person, session and run "
                f"({entry.person}). Tell them apart in a manifest, or with an --id-pattern such "
                r"as '(?P<person>[^/]+)/(?P<session>[^/]+)/[^/]+$', or leave one out."
            )
