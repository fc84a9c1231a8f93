"""Import connectomes in two stages: survey every file, then compute and write the edges."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import asdict, astuple, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.io.connectomes.atlas import Atlas
from daskgwas.io.connectomes.connectome_files import Observation
from daskgwas.runtime.stage import Stage, Summary, write_json
from daskgwas.stores import layout
from daskgwas.stores import traits as trait_store
from daskgwas.stores.cifti_template import write_template
from daskgwas.stores.clearing import replace_store
from daskgwas.study.connectomes.edges import cifti_template, edge_table, edges_of, report_coverage
from daskgwas.study.connectomes.reading import ConnectomeReader
from daskgwas.study.connectomes.survey import FileSurvey, decide, survey_files

_SURVEY_FILES = 64


@dataclass(frozen=True)
class ConnectomeImport:
    """A pipeline that builds the store `out`.

    An earlier store at `out` stays whole until the new one, built beside it, is complete.
    """

    observations: list[Observation]
    reader: ConnectomeReader
    atlas: Atlas | None
    findings: Findings
    out: Path
    building: Path

    @property
    def work(self) -> Path:
        return self.building / "work"

    def request(self) -> str:
        """Return a hash of the files and options. Only the same request resumes an import."""
        files = sorted({entry.path for entry in self.observations})
        request = [
            [astuple(entry) for entry in self.observations],
            [_file_state(file) for file in files],
            self.reader.options.describe(),
            self.atlas and [self.atlas.regions.to_json(), self.atlas.spellings],
        ]
        return hashlib.sha256(json.dumps(request).encode()).hexdigest()

    def __call__(self) -> Iterator[Stage]:
        if not self.building.exists() or layout.store_attributes(self.building)["complete"]:
            return
        n_tasks = self._share_out("survey", [astuple(e) for e in self.observations], _SURVEY_FILES)
        task = partial(_survey_task, self.work, self.reader)
        surveying = Stage("survey", self.work, task, n_tasks, later_work=1.0)
        yield surveying
        findings = Findings(list(self.findings))
        options = self.reader.options
        survey = decide(self.observations, surveying.summaries(), options, self.atlas, findings)
        writing = self._writing(survey)
        yield writing
        summaries = list(writing.summaries())
        report_coverage(survey, summaries, findings)
        group = layout.open_store(self.building, "traits", mode="r+", unfinished=True)
        group.attrs["findings"] = [asdict(finding) for finding in findings]
        trait_store.finish_trait_store(self.building, [s["digest"] for s in summaries])
        shutil.rmtree(self.work / "tasks")
        if self.building != self.out:
            replace_store(self.out, self.building)

    def _writing(self, survey: FileSurvey) -> Stage:
        kind = "correlation" if survey.values == "correlation" else "quantitative"
        edges = edge_table(survey.regions, kind)
        rows = trait_store.block_rows(len(survey.observations), len(edges))
        if not (self.work / "tasks" / "created.json").exists():
            trait_store.create_trait_store(
                self.building,
                _observation_table(survey),
                edges,
                survey.regions,
                provenance=self._provenance(survey.values),
                dtype=np.float32,
            )
            write_template(self.building, cifti_template(survey))
            write_json(self.work / "tasks" / "created.json", True)
        entries = zip(survey.observations, survey.axes, survey.places, strict=True)
        n_tasks = self._share_out("edges", [(astuple(e), a, p) for e, a, p in entries], rows)
        task = partial(_edges_task, self.work, self.reader, len(survey.regions), survey.values)
        return Stage("edges", self.work, task, n_tasks)

    def _share_out(self, stage: str, entries: list[Any], size: int) -> int:
        """Write each task's files to disk, so that the task itself stays small."""
        starts = range(0, len(entries), size)
        for index, start in enumerate(starts):
            if not (path := _task_file(self.work, stage, index)).exists():
                write_json(path, entries[start : start + size])
        return len(starts)

    def _provenance(self, values: str) -> dict[str, Any]:
        options = self.reader.options
        measure = (options.measure or "pearson") if options.kind == "timeseries" else None
        return {
            "command": "import-connectomes",
            "measure": measure,
            "shrinkage": "ledoit-wolf" if measure == "partial" else None,
            "values": values,
            "scanned_as": "fisher-z" if values == "correlation" else "stored",
            "options": options.describe(),
        }


def _file_state(path: str) -> list[int] | None:
    try:
        return [os.stat(path).st_size, os.stat(path).st_mtime_ns]
    except OSError:
        return None


def _observation_table(survey: FileSurvey) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, survey.observations)).rename(columns={"path": "source"})
    return table.assign(time_points=survey.time_points)


def _task_file(work: Path, stage: str, index: int) -> Path:
    return work / "tasks" / f"{stage}-{index}.json"


def _survey_task(work: Path, reader: ConnectomeReader, index: int) -> Summary:
    entries = json.loads(_task_file(work, "survey", index).read_text())
    return survey_files([Observation(*entry) for entry in entries], reader)


def _edges_task(
    work: Path, reader: ConnectomeReader, n_regions: int, values: str, index: int
) -> Summary:
    entries = json.loads(_task_file(work, "edges", index).read_text())
    block = np.empty((len(entries), n_regions * (n_regions - 1) // 2), dtype=np.float32)
    uncovered, n_perfect = [], 0
    for row, (fields, axis, places) in enumerate(entries):
        observation = Observation(*fields)
        grid = reader.read(observation)
        if grid.values.shape[axis] != len(places):
            raise InputError(f"{observation} changed during the import. Run the command again.")
        edges = edges_of(grid.values, axis, np.array(places), n_regions, values, reader.options)
        block[row] = edges.values
        uncovered.append(edges.uncovered)
        n_perfect += edges.n_perfect
    digest = trait_store.write_block(work.parent, index, block)
    return {"digest": digest, "uncovered": uncovered, "n_perfect": n_perfect}
