"""A simulation's output folder, whose unfinished work is a store that resumes as any other."""

import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import daskgwas
from daskgwas.io.exports.output import check_folder
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.resuming import claimed_store, differences, refuse_changes
from daskgwas.runtime.runner import ready_to_run, run_pipeline
from daskgwas.runtime.stage import Pipeline
from daskgwas.stores import layout

KIND, VERSION = "the kind of simulation", "the version of daskgwas"


def work_folder(out: Path) -> Path:
    # Hidden and unusual, since --force removes it from a folder that may hold the user's files.
    return out.absolute() / ".simulation" / "work"


def run_job(
    pipeline: Pipeline,
    identity: Mapping[str, Any],
    out: Path,
    cluster: ClusterOptions,
    client: Any,
    force: bool,
    prepare: Callable[[], None] = lambda: None,
) -> bool:
    """Return whether the work is done, as opposed to submitted or previewed.

    `identity` holds whatever decides the tasks' results. `prepare` runs once, before them.
    """
    store = work_folder(out).parent
    wanted = json.loads(json.dumps({VERSION: daskgwas.__version__, **identity}))
    if not store.is_dir():
        check_folder(out, force)
    if not ready_to_run(cluster, client):
        return False

    def can_resume(stored: dict[str, Any]) -> bool:
        changed = differences(stored["inputs"], wanted)
        refuse_changes(out, "simulation", [KIND] if KIND in changed else changed)
        return True

    if (store / "identity.json").exists():
        # Before 0.4.0 the work was no store, and only the version that began it can resume it.
        refuse_changes(out, "simulation", [] if force else [VERSION])
        shutil.rmtree(store)
    with claimed_store(store, "simulation", can_resume, force, ()) as resumed:
        if not resumed:
            group = layout.create_store(store, "simulation")
            prepare()
            group.attrs["inputs"] = wanted
        return run_pipeline(pipeline, cluster, store / "work", client)
