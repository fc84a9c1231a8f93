"""The Score stage of a meta-analysis: stack each variant's coordinates, and test them."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.analytic.tally import Tally
from daskgwas.methods.cohorts.closed_forms import CLOSED_FORMS
from daskgwas.nulls.candidates import candidate_statistics
from daskgwas.nulls.tables.strata import UNTESTED
from daskgwas.pipelines.columns import blank, prefixed
from daskgwas.pipelines.meta.sites import Sites, packed_site_rows
from daskgwas.pipelines.meta.workspace import MetaScan
from daskgwas.pipelines.scan.score import Scores, save_scores, scored_columns
from daskgwas.pipelines.summary import summarise_tests
from daskgwas.runtime.stage import Summary
from daskgwas.stores.result import VARIANT_COLUMNS
from daskgwas.study.alignment.variants import AMBIGUOUS, TOO_FEW_SITES
from daskgwas.study.genotypes.variant_qc import OK

META_COLUMNS: dict[str, Any] = {
    "n_sites": np.int32,
    "sites": str,
    "heterogeneity_neglog10p": np.float64,
    "heterogeneity_i2": np.float64,
}
_VALUES_PER_READ = 2**23


def score_chunk(scan: MetaScan, chunk: int) -> Summary:
    run, analysis, (start, stop) = scan.run, scan.analysis, scan.result.chunk_rows(chunk)
    first, rows, signs = scan.joined.read(start, stop)
    types = META_COLUMNS | scored_columns(run.chosen)
    columns = {name: blank(dtype, stop - start) for name, dtype in types.items()}
    columns |= _describe(run.sites, first, rows, signs)
    known = pd.MultiIndex.from_arrays(scan.joined.patterns.T)
    strata = known.get_indexer(pd.MultiIndex.from_arrays((signs != 0).T))
    tested = strata != UNTESTED
    left_out = ~tested & (columns["status"] == OK)
    columns["status"][left_out] = np.where(signs[left_out].any(axis=1), TOO_FEW_SITES, AMBIGUOUS)

    scores = {
        each.model: Scores.untested(each, np.arange(start, stop)) for each in analysis.batteries
    }
    size, stacking = scan.block_size, run.sites.stacking
    stride = size * max(1, _VALUES_PER_READ // (size * len(run.basis)))
    for begin in range(0, stop - start, stride):
        part = slice(begin, begin + stride)
        coordinates, lengths = run.sites.coordinates(rows[part], signs[part])
        for offset in range(0, len(lengths), size):
            places = offset + np.flatnonzero(tested[part][offset : offset + size])
            if not len(places):
                continue
            own, at = coordinates[places], begin + places
            vectors = stacking.vectors(own, signs[at] != 0)
            found = _closed_forms(
                scan, vectors, np.linalg.norm(lengths[places], axis=1), strata[at]
            )
            found["heterogeneity_neglog10p"], found["heterogeneity_i2"] = scan.heterogeneity(
                own, lengths[places]
            )
            for model, scored in scores.items():
                scored.strata[at] = strata[at]
                scored.statistics[at] = candidate_statistics(vectors, analysis.panels(model))
            for name, values in found.items():
                columns[name][at] = values
    for test in analysis.tests.values():
        columns[f"{test.prefix}_status"][tested] = OK
        if test.method.from_candidate:
            own = scores[test.method.model].statistics[tested, test.columns[0]].astype(float)
            own *= analysis.units[test.candidates[0].transform.name]
            columns[f"{test.prefix}_stat"][tested] = test.method.from_candidate(
                own, stacking.dfs.sum()
            )

    scan.result.write_rows(start, columns | {"site_row": packed_site_rows(rows, signs)})
    if scores:
        save_scores(scan, chunk, scores)
    return {
        "statuses": Counter(columns["status"].tolist()),
        "tests": summarise_tests(run.chosen.analytic, columns, start),
    }


def _describe(sites: Sites, first: Integers, rows: Integers, signs: Integers) -> dict[str, Any]:
    """Name each variant as its first site does, and count its alleles over the sites in use."""
    naming = np.where(np.arange(rows.shape[1]) == first[:, None], rows, -1)
    n, frequencies = sites.alleles(rows, signs)
    copies = (n * frequencies).sum(axis=1)
    patterns, pattern_of = np.unique(signs != 0, axis=0, return_inverse=True)
    listed = [",".join(np.array(sites.names)[pattern]) for pattern in patterns]
    counted = {
        "n": n.sum(axis=1),
        "effect_allele_frequency": copies / np.where(n.any(axis=1), n.sum(axis=1), np.nan),
        "n_sites": (signs != 0).sum(axis=1),
        "sites": np.array(listed, object)[pattern_of.ravel()],
    }
    return counted | {
        name: np.stack(sites.take(name, naming))[first, np.arange(len(first))]
        for name in VARIANT_COLUMNS.keys() - counted.keys()
    }


def _closed_forms(
    scan: MetaScan, vectors: Floats, lengths: Floats, strata: Integers
) -> dict[str, Any]:
    tallies = {method: Tally(len(vectors)) for method in scan.run.chosen.analytic}
    for stratum in np.unique(strata).tolist() if tallies else ():
        rows, forms = np.flatnonzero(strata == stratum), scan.closed_forms(stratum)
        for method, tally in tallies.items():
            tally.record(rows, *CLOSED_FORMS[method.name](forms, vectors[rows], lengths[rows]))
    outcomes = (
        prefixed(method.prefix, tally.outcome().columns) for method, tally in tallies.items()
    )
    return {name: values for outcome in outcomes for name, values in outcome.items()}
