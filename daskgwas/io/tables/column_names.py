"""Column names that the field's tools give to people, families, visits and runs."""

import re
from collections.abc import Sequence

# Most trusted first.
_PERSON = (
    "iid id2 participantid eid feid sampleid subjectid srcsubjectid subjectkey subjid subid "
    "participant subject subj sub sample samples id ptid rid personid patientid individualid "
    "individual person fileid scanid animalid recordid measurevolume"
)
_PERSON_RANKS = {name: rank for rank, name in enumerate(_PERSON.split())}
_FREESURFER_CORNER = re.compile(r"[lr]h\.[\w.]+\.(thickness|thicknessstd|area|volume|meancurv)")

FAMILY = ("fid", "id1", "familyid", "famid")
# Not "ses", which is also socioeconomic status.
SESSION = ("sessionid", "session", "eventname", "viscode", "visit", "visitid", "timepoint")
RUN = ("run", "runid")


def simplified(name: str) -> str:
    """Drop case and punctuation, so that `#IID` and `Subject ID` are recognised."""
    return re.sub(r"[\W_]", "", name.casefold())


def first_named(columns: Sequence[str], names: Sequence[str]) -> str:
    """Return the column that has the first of some `simplified` names, or ""."""
    by_name = {simplified(column): column for column in reversed(columns)}
    return next((by_name[name] for name in names if name in by_name), "")


def bookkeeping(names: Sequence[str]) -> set[str]:
    """Return the columns that label a row, and measure nothing."""
    plain = {name: simplified(name) for name in names}
    labels = {*FAMILY, *SESSION}
    if {"pat", "mat"} <= set(plain.values()):
        labels |= {"pat", "mat", "sid"}
    if "id1" in plain.values():
        labels.add("missing")
    return {name for name in names if plain[name] in labels or person_rank(name) is not None}


def person_rank(name: str) -> int | None:
    """Rank a name among those of ID columns, 0 being the most trusted, or return None."""
    if _FREESURFER_CORNER.fullmatch(name):
        return len(_PERSON_RANKS)
    return _PERSON_RANKS.get(simplified(name))
