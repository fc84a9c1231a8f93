"""Import time series or connectivity matrices as a trait store."""

import logging
import os
import shutil
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError, examples
from daskgwas.findings import Finding, Findings
from daskgwas.io.connectomes.atlas import read_atlas
from daskgwas.io.connectomes.connectome_files import find_observations, name_observations
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.connectomes import ConnectomeOptions
from daskgwas.pipelines.imports.connectome_import import ConnectomeImport
from daskgwas.runtime.lock import hold_lock
from daskgwas.runtime.resuming import claimed_store
from daskgwas.runtime.runner import ready_to_run, run_pipeline
from daskgwas.stores import layout
from daskgwas.stores.clearing import check_replaceable
from daskgwas.stores.traits import TraitStore
from daskgwas.study.connectomes.reading import ConnectomeReader, forget_stack, unstack
from daskgwas.study.limits import refuse_past_limit

logger = logging.getLogger(__name__)

_FEW_OBSERVATIONS = 256


def import_connectomes(
    paths: Any,
    *,
    out: str | os.PathLike[str],
    force: bool = False,
    client: Any = None,
    **options: Any,
) -> Path:
    """Turn time series or matrices into a trait store whose traits are the edges.

    Edges are in the order of ``numpy.triu_indices(n_regions, 1)``, and named ``A--B`` after their
    regions. Correlations are stored as r and scanned as Fisher's z. An interrupted import resumes.

    Parameters
    ----------
    paths
        Files, folders, globs or manifests: one, or a list. A manifest is a table or DataFrame with
        the column `path`, and any of `person`, `session` and `run`.
    out
        The store to write.
    force
        Replace a trait store at `out`, once the new one is complete.
    client
        A Dask client to run on.
    **options
        The flags of ``daskgwas import-connectomes``, with underscores. `kind` is required:
        "timeseries" or "matrix".

    Returns
    -------
    Path
        The store, to be passed to `scan` as `traits`.

    Examples
    --------
    >>> for n in (1, 2):  # (time points, regions)
    ...     np.savetxt(f"sub-{n}.txt", np.random.default_rng(n).normal(size=(100 + n, 5)))
    >>> print(daskgwas.import_connectomes("sub-*.txt", kind="timeseries", out="edges.zarr"))
    edges.zarr
    """
    chosen, cluster = ConnectomeOptions.take(options), ClusterOptions.take(options)
    refuse_unknown(options, [ConnectomeOptions, ClusterOptions])
    sources = (
        list(paths) if isinstance(paths, list | tuple) or hasattr(paths, "__next__") else [paths]
    )
    if not sources:
        raise InputError("Give the files to import: a folder, a glob or a manifest.")
    if not ready_to_run(cluster, client):
        return Path(out)
    store = Path(out).resolve()
    try:
        with hold_lock(store):
            pipeline = _plan(sources, chosen, store, force)
            if _run(pipeline, cluster, client):
                shutil.rmtree(store / "work", ignore_errors=True)
                _report(store, out)
    finally:
        forget_stack()
    return Path(out)


def _plan(
    sources: list[Any], options: ConnectomeOptions, out: Path, force: bool
) -> ConnectomeImport:
    finished = layout.store_attributes(out).get("complete", False)
    check_replaceable(out, "traits", force or not finished)
    findings = Findings()
    atlas = read_atlas(options.atlas, options.network_column, findings)
    observations, axis = unstack(find_observations(sources, options, findings), options, findings)
    if axis is None:
        observations = name_observations(observations, options.id_pattern, findings)
    refuse_past_limit("people", len({entry.person for entry in observations}))
    files = list({entry.path for entry in observations})
    check_replaceable(out, "traits", True, [files, *vars(options).values()])
    building = out.with_name(f".{out.name}.new") if finished else out
    return ConnectomeImport(
        observations, ConnectomeReader(options, axis), atlas, findings, out, building
    )


def _run(pipeline: ConnectomeImport, cluster: ClusterOptions, client: Any) -> bool:
    request = pipeline.request()

    def can_resume(stored: dict[str, Any]) -> bool:
        return stored.get("request") == request and not stored["complete"]

    with claimed_store(pipeline.building, "traits", can_resume, False, ()) as resumed:
        if not resumed:
            layout.create_store(pipeline.building, "traits", request=request)
        small = len(pipeline.observations) <= _FEW_OBSERVATIONS
        return run_pipeline(pipeline, cluster, pipeline.work, client, lambda: small)


def _report(path: Path, shown: object) -> None:
    for finding in layout.store_attributes(path)["findings"]:
        Finding(**finding).log()
    store = TraitStore(path)
    people = store.observations["person"]
    measure = store.provenance["measure"]
    made = {"pearson": "Pearson correlations", "partial": "shrunken partial correlations"}
    scanned = "as Fisher's z" if store.provenance["values"] == "correlation" else "as they are"
    logger.info(
        f"Wrote {shown}: {len(people):,} observations of {people.nunique():,} people "
        f"({examples(people.unique(), 3)}), with {len(store.traits):,} edges. "
        f"The {made.get(measure, 'values')} will be scanned {scanned}."
    )
    if people.duplicated().any():
        logger.info("Some people have several runs or visits. Scan with --session to choose.")
