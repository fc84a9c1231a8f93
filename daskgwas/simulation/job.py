"""A simulation's output folder: claim it, resume it, and run its stages."""

import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import daskgwas
from daskgwas.io.exports.output import check_folder
from daskgwas.options.cluster import ClusterOptions
from daskgwas.runtime.lock import hold_lock
from daskgwas.runtime.resuming import differences, refuse_changes
from daskgwas.runtime.runner import ready_to_run, run_pipeline
from daskgwas.runtime.stage import Pipeline, read_marker, write_json

KIND = "the kind of simulation"


def work_folder(out: Path) -> Path:
    # Hidden and unusual, since --force removes it from a folder that may hold the user's files.
    return out.absolute() / ".simulation"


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
    work = work_folder(out)
    wanted = json.loads(json.dumps({"the version of daskgwas": daskgwas.__version__, **identity}))
    if not work.is_dir():
        check_folder(out, force)
    if not ready_to_run(cluster, client):
        return False
    with hold_lock(out):
        stored = None if force else read_marker(work / "identity.json")
        if stored is None:
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir(parents=True)
            prepare()
            write_json(work / "identity.json", wanted)
        else:
            changed = differences(stored, wanted)
            refuse_changes(out, "simulation", [KIND] if KIND in changed else changed)
        return run_pipeline(pipeline, cluster, work, client)
