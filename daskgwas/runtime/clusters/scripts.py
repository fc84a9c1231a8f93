"""Job scripts, written by dask-jobqueue from values that are quoted here.

Each job is submitted from the folder for its logs, so that no path stands in a directive.
"""

import re
import shlex
import sys
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError
from daskgwas.runtime.clusters.cluster_file import ClusterFile, job_class
from daskgwas.runtime.clusters.worker import ENVIRONMENT, worker_arguments

_VARIABLE = re.compile(r"(\$\{\w+\}|\$[A-Za-z_]\w*|^~(?=/))")


def job_name(cluster: ClusterFile) -> str:
    return str(cluster.job.get("job_name", "daskgwas"))


def new_log_folder(cluster: ClusterFile, work: Path) -> Path:
    stamp = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    return (cluster.log_folder or work / "logs") / stamp


def slurm_log_flags(folder: Path, pattern: str) -> list[str]:
    """Name a log in full, since Slurm would read % and \\ in its folder as part of the pattern."""
    text = str(folder)
    escaped = text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")
    return [f"--output={escaped}/{pattern}", f"--error={escaped}/{pattern}", "--open-mode=append"]


def worker_job(cluster: ClusterFile, name: str, address: str, keys: Path | None) -> Any:
    """Return the dask-jobqueue job that starts the worker, or workers, called `name`."""
    extra = [
        _quote_setting(word)
        for item in cluster.job.get("worker_extra_args", [])
        for word in (_split(cluster, item) if item.startswith("-") else [item])
    ]
    settings = cluster.job | {
        "job_name": job_name(cluster),
        "log_directory": ".",
        "python": _python(cluster),
        "job_script_prologue": _prologue(cluster),
        "worker_extra_args": extra + [shlex.quote(word) for word in worker_arguments(keys)],
    }
    for key in settings.keys() & {"local_directory", "interface", "death_timeout"}:
        settings[key] = _quote_setting(str(settings[key]))
    try:
        return job_class(cluster.scheduler)(shlex.quote(address), name=name, **settings)
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"Cluster file {cluster.path}: {error}") from None


def script_of(cluster: ClusterFile, job: Any) -> str:
    if cluster.scheduler != "htcondor":
        return job.job_script()
    # condor_submit would expand $(...) as a macro of its own.
    head, mark, rest = job.job_script().partition("\nArguments = ")
    if rest.partition("\nExecutable")[0].count("\n"):
        raise InputError("HTCondor cannot take a path that holds a line break. Rename the folder.")
    return head + mark + rest.replace("$(", "$(DOLLAR)(")


def preview(cluster: ClusterFile) -> str:
    """Return a worker's script, with capitals for what is known only once the run starts."""
    keys = Path("KEYS") if cluster.secure else None
    return script_of(cluster, worker_job(cluster, "WORKER", "SCHEDULER", keys))


def python_script(cluster: ClusterFile, module: str, arguments: Sequence[str]) -> str:
    """Return a script with a worker's resources that runs a module with the script's arguments."""
    job = worker_job(cluster, "", "", None)
    command = f'exec {_python(cluster)} -m {module} {shlex.join(arguments)} "$@"'
    return "\n".join([job.shebang, "", job.job_header, "", *_prologue(cluster), command, ""])


def _prologue(cluster: ClusterFile) -> list[str]:
    own_lines = cluster.job.get("job_script_prologue", [])
    if cluster.scheduler == "htcondor":
        # Its commands are joined into one line, which a comment would end.
        own_lines = [line for line in own_lines if not line.lstrip().startswith("#")]
    exports = " ".join(f"{name}={value}" for name, value in ENVIRONMENT.items())
    # Directives among the user's lines count only before the first command.
    n_comments = next((i for i, line in enumerate(own_lines) if line[0] != "#"), len(own_lines))
    enter = f"cd {shlex.quote(str(Path.cwd()))}"
    return [*own_lines[:n_comments], enter, *own_lines[n_comments:], f"export {exports}"]


def _python(cluster: ClusterFile) -> str:
    if "python" not in cluster.job:
        return shlex.quote(sys.executable)
    python = str(cluster.job["python"])
    # It may be a whole command, such as "apptainer exec image.sif python".
    words = [python] if Path(python).exists() else _split(cluster, python)
    return " ".join(_quote_setting(word) for word in words)


def _split(cluster: ClusterFile, text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"Cluster file {cluster.path}: {error} in {text!r}.") from None


def _quote_setting(text: str) -> str:
    """Quote a word, but let the node expand variables such as $TMPDIR."""
    parts = _VARIABLE.split(text)
    return "".join(
        ('"$HOME"' if part == "~" else f'"{part}"') if position % 2 else shlex.quote(part)
        for position, part in enumerate(parts)
        if part
    )
