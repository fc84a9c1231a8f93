"""Import connectomes in two stages: survey every file, then compute and write the edges."""

import hashlib
import json
import math
import os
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
        task = partial(_survey_task, self.observations, self.reader)
        n_tasks = math.ceil(len(self.observations) / _SURVEY_FILES)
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
        task = partial(_edges_task, self.building, self.reader, survey, rows)
        return Stage("edges", self.work, task, math.ceil(len(survey.observations) / rows))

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


def _survey_task(observations: list[Observation], reader: ConnectomeReader, index: int) -> Summary:
    return survey_files(observations[index * _SURVEY_FILES :][:_SURVEY_FILES], reader)


def _edges_task(
    store: Path, reader: ConnectomeReader, survey: FileSurvey, size: int, index: int
) -> Summary:
    numbers = range(len(survey.observations))[index * size :][:size]
    n_regions = len(survey.regions)
    block = np.empty((len(numbers), n_regions * (n_regions - 1) // 2), dtype=np.float32)
    uncovered, n_perfect = [], 0
    for row, number in enumerate(numbers):
        observation, axis = survey.observations[number], survey.axes[number]
        values, places = reader.read(observation).values, np.array(survey.places[number])
        if values.shape[axis] != len(places):
            raise InputError(f"{observation} changed during the import. Run the command again.")
        edges = edges_of(values, axis, places, n_regions, survey.values, reader.options)
        block[row] = edges.values
        uncovered.append(edges.uncovered)
        n_perfect += edges.n_perfect
    digest = trait_store.write_block(store, index, block)
    return {"digest": digest, "uncovered": uncovered, "n_perfect": n_perfect}
