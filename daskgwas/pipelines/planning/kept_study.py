"""Take a study back from the result that it began, so that resuming reads no trait or genotype."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import daskgwas
from daskgwas.arrays import Floats
from daskgwas.findings import Finding, Findings
from daskgwas.io.gcta import GctaMatrix
from daskgwas.options.study import StudyOptions
from daskgwas.stores import layout
from daskgwas.stores.study import StoredStudy
from daskgwas.study.assemble import BY_TRAIT
from daskgwas.study.cohort import Cohort

# Among a result's `inputs`, the name of the cohort's fingerprint.
COHORT_INPUT = "the samples, traits or covariates"


@dataclass(frozen=True)
class Record:
    """What a result keeps of its study's preparation, as JSON.

    Attributes
    ----------
    keys
        Each `study_key` under which the study may be taken back.
    fingerprint, identity
        The cohort's, and what else decides the result, by its flag.
    shape, n_findings
        The fields of its `StudyShape`, and how many of the result's findings were made by then.
    """

    keys: list[str]
    fingerprint: str
    identity: dict[str, Any]
    shape: dict[str, Any]
    n_findings: int


def study_key(options: StudyOptions, *content: Any) -> str:
    """Hash the options with what is known of the inputs."""
    described = json.dumps([daskgwas.__version__, options.describe(), *content])
    return hashlib.sha256(described.encode()).hexdigest()


def file_stamps(options: StudyOptions) -> list[Any] | None:
    """Return the size and times of every file that decides the cohort, or None if any is no file.

    Equal stamps spare reading the files. Unequal ones only mean that their content is compared.
    """
    paths: list[Path] = []
    for source in _inputs(options):
        if not isinstance(source, str):
            return None
        if matrix := GctaMatrix.find(source):
            paths += [matrix.path, matrix.id_path]
        elif layout.store_kind(source):
            paths += sorted(path for path in Path(source).rglob("*") if path.is_file())
        else:
            paths.append(Path(source))
    # A pipe, or a name that is not a path as it stands, has no stamp to trust.
    if not all(path.is_file() for path in paths):
        return None
    stamps = [(str(path.resolve()), path.stat()) for path in paths]
    return [(name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for name, stat in stamps]


def _inputs(options: StudyOptions) -> Iterator[Any]:
    """Yield each input, and each file that an option's text names."""
    for group in (options.cohort, options.adjustment):
        for entry in fields(group):
            value = getattr(group, entry.name)
            for item in value if isinstance(value, tuple) else () if value is None else [value]:
                if entry.metadata["option"].kind in ("input", "inputs", "lists"):
                    yield item
                elif entry.name == "id_map":
                    yield item.rpartition("=")[2]
                elif isinstance(item, str) and "@" in item:
                    yield item.partition("@")[2]


@dataclass(frozen=True)
class _KeptTraits:
    study: StoredStudy
    origins: list[dict[str, Any]]
    large_stores: dict[Path, int] = field(default_factory=dict)

    def read(self, start: int, stop: int) -> Floats:
        return self.study.values(start, stop)


def has_serial_fingerprint(result: Path | None) -> bool:
    """Say whether a result knows its traits by their `serial_digest`, as a rerun then must."""
    inputs = layout.store_attributes(result).get("inputs", {}) if result else {}
    return not inputs.get(COHORT_INPUT, BY_TRAIT).startswith(BY_TRAIT)


def kept_study(result: Path | None, keys: list[str]) -> tuple[Cohort, Findings, Record] | None:
    """Return a result's study, if it was prepared under one of these keys and is all there."""
    if not result or "inputs" not in (attributes := layout.store_attributes(result)):
        return None
    study = StoredStudy(result / "study")
    stored = layout.group_attributes(study.path).get("preparation", {})
    if set(keys).isdisjoint(stored.get("keys", ())) or study.awaits_values:
        return None
    record = Record(**stored)
    cohort = Cohort(
        sample_ids=study.sample_ids,
        genotype_rows=layout.read_array(study.path / "genotype_row"),
        design=study.design,
        design_names=study.design_names,
        groups=study.groups,
        trait_table=study.trait_table,
        traits=_KeptTraits(study, attributes["trait_origins"]),
        regions=study.regions,
        findings=Findings(),
        fingerprint=record.fingerprint,
    )
    findings = [Finding(**each) for each in attributes["findings"][: record.n_findings]]
    return cohort, Findings(findings), record
