"""Write a scan's score store: the factor of its traits, and then each variant's coordinates."""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import daskgwas
from daskgwas.arrays import Floats, Integers
from daskgwas.caching import loaded
from daskgwas.errors import InputError
from daskgwas.models.residuals import NOTHING_LEFT
from daskgwas.models.site_factors import factor_inverse, trait_factor
from daskgwas.options.cluster import ClusterOptions
from daskgwas.pipelines.meta.scanned import ScannedStudy, trait_measures
from daskgwas.pipelines.scan.blocks import block_size, read_blocks
from daskgwas.pipelines.verify import verified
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


@dataclass(frozen=True, eq=False)
class _Export(Resident):
    scanned: ScannedStudy
    path: Path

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
        inverse = factor_inverse(self.store.factor)[np.argsort(self.order)]
        return lru_cache(2)(lambda n: (self.scanned.under(n).traits @ inverse).astype(np.float32))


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
    identity = json.dumps([result.attrs["inputs"], scanned.test], sort_keys=True)
    fingerprint = hashlib.sha256(identity.encode()).hexdigest()
    _state_size(scanned, out)
    if not ready_to_run(cluster, client):
        return

    def can_resume(stored: dict[str, Any]) -> bool:
        if stored["complete"]:
            raise InputError(f"{out} already exists. Choose another name, or pass --force.")
        refuse_changes(out, "export", ["its scan"] * (stored["fingerprint"] != fingerprint))
        return True

    with claimed_store(out, "scores", can_resume, force, [str(result.path)]) as resumed:
        if not resumed:
            described = {"fingerprint": fingerprint, "caveats": caveats, **_described(scanned)}
            layout.create_store(out, "scores", **described)
        if run_pipeline(partial(_steps, _Export(scanned, out)), cluster, out / "work", client):
            # Logs and job scripts name machines and folders, and are not for sending.
            shutil.rmtree(out / "work", ignore_errors=True)
            logger.info(f"Wrote {out}.")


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


def _state_size(scanned: ScannedStudy, out: Path) -> None:
    result, n_traits = scanned.store, len(scanned.store.study.trait_table)
    n_tested, rank = result.attrs["summary"]["n_tested"], min(n_traits, scanned.under(0).df)
    n_bytes, n_files = scores.estimated_size(result.n_rows, n_tested, rank, n_traits)
    size = f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{max(0.1, n_bytes / 1e6):,.1f} MB"
    logger.info(
        f"The score store will take about {size} in {n_files:,} files: the scores of "
        f"{counted(n_tested, 'variant')} on {counted(n_traits, 'trait')}, from {scanned.test}."
    )
    folder = next(folder for folder in out.parents if folder.exists())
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
    yield Stage("write-scores", work, partial(_write, export), export.store.n_chunks)


def _factor(export: _Export, _: int) -> None:
    result, units = export.scanned.store, export.scanned.adjusted[1]
    factor = trait_factor(export.scanned.under(0).traits[:, export.order])
    root = layout.open_store(export.path, "scores", mode="r+", unfinished=True)
    table = result.study.trait_table.iloc[export.order]
    group = scores.write_trait_tables(root, table, result.study.regions)
    layout.write_array(group, "factor", ["axis", "trait"], factor)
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
