"""The headline figures of each group of traits, from its finished columns."""

from functools import partial

import numpy as np

from daskgwas.pipelines.summary import GENOME_WIDE, merge_summaries, summarise_tests
from daskgwas.pipelines.workspace import Run
from daskgwas.runtime.stage import Stage, Steps, Summary
from daskgwas.stores.result import ResultStore
from daskgwas.stores.result_groups import GroupColumns

_CHUNKS_AT_ONCE = 6


def group_summaries(run: Run) -> Steps[Summary]:
    """Return what the groups add to a result's summary. Each chunk's would swamp the driver.

    `n_significant` allows for the number of groups.
    """
    if not run.study.trait_groups:
        return {}
    columns = GroupColumns(ResultStore(run.path, unfinished=True))
    stage = Stage("summarise-groups", run.work, partial(_summarise, run, columns), columns.n_bands)
    yield stage
    return {"groups": {name: own for band in stage.summaries() for name, own in band.items()}}


def _summarise(run: Run, columns: GroupColumns, band: int) -> Summary:
    groups, methods = run.study.trait_groups, run.chosen.methods
    names = list(groups)[band * columns.band :][: columns.band]
    ends = ("_neglog10p", "_rank_score", "_bound")
    wanted = [m.prefix + end for m in methods for end in ends if m.prefix + end in columns.names]
    chunks: dict[str, list[Summary]] = {name: [] for name in names}
    every = range(columns.result.n_chunks)
    for first in every[::_CHUNKS_AT_ONCE]:
        some, start = every[first : first + _CHUNKS_AT_ONCE], columns.result.chunk_rows(first)[0]
        read = {name: np.hstack([columns.read(name, band, n) for n in some]) for name in wanted}
        for place, summaries in enumerate(chunks.values()):
            own = {name: values[place] for name, values in read.items()}
            summaries.append(
                {"tests": summarise_tests(methods, own, start, GENOME_WIDE / len(groups))}
            )
    return {
        name: {"n_traits": len(groups[name]), "tests": merge_summaries(summaries)["tests"]}
        for name, summaries in chunks.items()
    }
