"""Write a scan's score store: the factor of its traits, and then each variant's coordinates."""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import daskgwas
from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.errors import InputError
from daskgwas.methods.chosen import ChosenTests
from daskgwas.models.design import residualise
from daskgwas.models.panels.recipes import Recipe
from daskgwas.models.panels.row_weights import panel_weights
from daskgwas.models.residuals import NOTHING_LEFT
from daskgwas.models.site_factors import factor_inverse, trait_factor
from daskgwas.options.cluster import ClusterOptions
from daskgwas.pipelines.meta.scanned import ScannedStudy, trait_measures
from daskgwas.pipelines.scan.blocks import block_size, read_blocks
from daskgwas.pipelines.verify import RowStage, verified
from daskgwas.pipelines.workspace import Resident
from daskgwas.runtime.resuming import claimed_store, refuse_changes
from daskgwas.runtime.runner import ready_to_run, remove_partial_files, run_pipeline
from daskgwas.runtime.stage import Stage, Steps
from daskgwas.stores import layout, scores
from daskgwas.stores.result import VARIANT_COLUMNS
from daskgwas.study.alignment.traits import trait_keys
from daskgwas.study.genotypes.variant_qc import OK
from daskgwas.study.wording import counted, people

logger = logging.getLogger(__name__)

# With fewer minor alleles one person may carry them all, and the scores would be their traits.
_FEWEST_ALLELES = 2.5
# With more traits, the eigenvectors of X'WX against X'X single out people and give their traits.
_DF_PER_WEIGHTED_TRAIT = 10


@dataclass(frozen=True, eq=False)
class _Export(Resident):
    scanned: ScannedStudy
    path: Path
    panels: dict[str, Recipe]

    @loaded
    def order(self) -> Integers:
        """The store's traits are sorted, so that their order at the site changes nothing."""
        study = self.scanned.store.study
        return trait_keys(study.trait_table, study.regions).argsort()

    @loaded
    def store(self) -> scores.ScoreStore:
        return scores.ScoreStore(self.path, unfinished=True)

    @loaded
    def axes(self) -> Callable[[int], Floats]:
        """Q under a mixed model, as (rows, rank). It describes people, so it is never written."""
        inverse = factor_inverse(np.hstack([self.store.factor, *self.store.panel_factors.values()]))
        return lru_cache(2)(lambda number: (self.versions(number) @ inverse).astype(np.float32))

    def versions(self, number: int) -> Floats:
        """Return X under a mixed model, and beside it X with each panel's own sample weights."""
        study, regions = self.scanned.under(number), self.scanned.store.study.edge_regions
        versions = [traits := study.traits[:, self.order]]
        for recipe in self.panels.values():
            panel = list(recipe([traits], study.df, regions[self.order]))
            weights = panel_weights(panel, study.basis, len(self.order))
            versions.append(residualise(traits * weights[:, None], study.basis))
        return np.hstack(versions)


def export_scores(
    scanned: ScannedStudy,
    caveats: list[str],
    out: Path,
    cluster: ClusterOptions,
    client: Any,
    force: bool,
) -> None:
    """Write the store, or resume it. `caveats` travel with it."""
    out, result = out.absolute(), scanned.store
    _ = scanned.genotypes
    export = _Export(scanned, out, _weighted_panels(scanned))
    identity = json.dumps([result.attrs["inputs"], scanned.test, *export.panels], sort_keys=True)
    fingerprint = hashlib.sha256(identity.encode()).hexdigest()
    _state_size(export)
    if not ready_to_run(cluster, client):
        return

    def can_resume(stored: dict[str, Any]) -> bool:
        if stored["complete"]:
            raise InputError(f"{out} already exists. Choose another name, or pass --force.")
        begun = stored["fingerprint"], stored["daskgwas_version"]
        changed = begun != (fingerprint, daskgwas.__version__)
        refuse_changes(out, "export", ["its scan, or the version of daskgwas"] * changed)
        return True

    with claimed_store(out, "scores", can_resume, force, [str(result.path)]) as resumed:
        if not resumed:
            described = {"fingerprint": fingerprint, "caveats": caveats, **_described(scanned)}
            layout.create_store(out, "scores", panels=list(export.panels), **described)
        if run_pipeline(partial(_steps, export), cluster, out / "work", client):
            # Logs and job scripts name machines and folders, and are not for sending.
            shutil.rmtree(out / "work", ignore_errors=True)
            logger.info(f"Wrote {out}.")


def _weighted_panels(scanned: ScannedStudy) -> dict[str, Recipe]:
    """Return the test's panels that have sample weights of their own, if those may be sent."""
    transforms = ChosenTests(replace(scanned.options, test=(scanned.test,))).transforms
    panels = {t.name: t.mixing.recipe for t in transforms if t.mixing and t.mixing.evens}
    n_traits = len(scanned.store.study.trait_table)
    if not panels or scanned.weights is None or n_traits == 1:
        return {}
    if _DF_PER_WEIGHTED_TRAIT * n_traits <= scanned.under(0).df:
        return panels
    logger.info(
        f"The store leaves out the sample weights of {scanned.test}'s further panels: with so many "
        "traits for the people, they would give away some people's traits."
    )
    return {}


def _described(scanned: ScannedStudy) -> dict[str, Any]:
    return {
        "daskgwas_version": daskgwas.__version__,
        "build": scanned.store.attrs["build"],
        "chr_set": scanned.store.chr_set,
        "n_samples": scanned.store.n_samples,
        "df": scanned.under(0).df,
        "trait_origins": [{"measure": measure} for measure in trait_measures(scanned.store)],
        "test": scanned.test,
        "model": scanned.model,
        "scale": scanned.scale,
        "weighted": scanned.weights is not None,
    }


def _state_size(export: _Export) -> None:
    scanned, result, n_traits = export.scanned, export.scanned.store, len(export.order)
    n_tested, n_columns = result.attrs["summary"]["n_tested"], n_traits * (1 + len(export.panels))
    rank = min(n_columns, scanned.under(0).df)
    n_bytes, n_files = scores.estimated_size(result.n_rows, n_tested, rank, n_columns)
    size = f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{max(0.1, n_bytes / 1e6):,.1f} MB"
    logger.info(
        f"The score store will take about {size} in {n_files:,} files: the scores of "
        f"{counted(n_tested, 'variant')} on {counted(n_traits, 'trait')}, from {scanned.test}."
    )
    folder = next(folder for folder in export.path.parents if folder.exists())
    if (free := shutil.disk_usage(folder).free) < n_bytes:
        logger.warning(f"{folder} has only {free / 1e9:,.1f} GB free.")
    if 2 * n_traits >= scanned.under(0).df:
        logger.warning(
            f"With {counted(n_traits, 'trait')} in {people(result.n_samples)}, these scores are "
            "not anonymous: whoever has a participant's genotypes can tell that they took part, "
            "and recover much of their traits. Send the store only as you would send the data."
        )


def _steps(export: _Export) -> Steps[None]:
    if layout.store_attributes(export.path)["complete"]:
        return
    work = export.path / "work"
    yield Stage("factor-traits", work, partial(_factor, export), 1)
    yield from verified(partial(_writing, export, work), export.path, work, scores.ScoreStore)
    layout.mark_complete(layout.open_store(export.path, "scores", mode="r+", unfinished=True))
    remove_partial_files(export.path)


def _writing(export: _Export, work: Path) -> Steps[None]:
    yield RowStage("write-scores", work, partial(_write, export), export.store.n_chunks)


def _factor(export: _Export, _: int) -> None:
    result, units = export.scanned.store, export.scanned.adjusted[1]
    factor, *weighted = np.hsplit(trait_factor(export.versions(0)), 1 + len(export.panels))
    root = layout.open_store(export.path, "scores", mode="r+", unfinished=True)
    table = result.study.trait_table.iloc[export.order]
    group = scores.write_trait_tables(root, table, result.study.regions)
    layout.write_array(group, "factor", ["axis", "trait"], factor)
    if weighted:
        layout.write_array(group, "panel_factor", ["panel", "axis", "trait"], weighted)
    layout.write_array(group, "trait_unit", ["trait"], units[export.order])
    root.update_attributes(scores.lay_out_scores(root, result.n_rows, len(factor)))


def _write(export: _Export, chunk: int) -> None:
    scanned, (start, stop) = export.scanned, export.store.chunk_rows(chunk)
    columns = {name: scanned.store.column(name, start, stop) for name in VARIANT_COLUMNS}
    minor = columns["n"] * (1 - np.abs(1 - 2 * columns["effect_allele_frequency"]))
    columns["status"][(columns["status"] == OK) & (minor < _FEWEST_ALLELES)] = "too_few_carriers"
    tested, n_samples = columns["status"] == OK, scanned.store.n_samples
    coordinates = np.zeros((stop - start, export.store.attrs["rank"]), np.float32)
    lengths = np.zeros(stop - start, np.float32)
    blocks = read_blocks(scanned.genotypes, start, stop, block_size(n_samples), n_samples)
    for place, genotypes in blocks if tested.any() else ():
        rows = place.start + np.flatnonzero(tested[place])
        for places, number in scanned.by_model(columns["chromosome"][rows]):
            own = rows[places]
            residuals, lengths[own] = scanned.under(number).residuals(genotypes[own - place.start])
            coordinates[own] = residuals @ export.axes(number)
    columns["status"][tested & (lengths <= 0)] = NOTHING_LEFT
    # The frequency of an allele that is too rare to test could single out its carriers.
    columns["effect_allele_frequency"][~tested] = np.nan
    export.store.write_rows(start, columns | {"coordinates": coordinates, "length": lengths})
