"""Read and check the YAML file that says how to submit workers."""

import inspect
import os
import re
import signal
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from daskgwas.errors import InputError, suggestion
from daskgwas.runtime.clusters.worker import LOOPBACK, THREADS_PER_PROCESS

_JOB_CLASSES = {
    "slurm": "SLURMJob",
    "pbs": "PBSJob",
    "sge": "SGEJob",
    "lsf": "LSFJob",
    "htcondor": "HTCondorJob",
}
_OWN_KEYS = (
    "scheduler",
    "jobs",
    "rounds",
    "security",
    "scheduler_options",
    "shared_temp_directory",
)
_RENAMED = {
    "n_workers": "jobs",
    "name": "job_name",
    "partition": "queue",
    "time": "walltime",
    "extra": "worker_extra_args",
    "job_extra": "job_extra_directives",
    "env_extra": "job_script_prologue",
    "header_skip": "job_directives_skip",
}
_COUNTS = ("jobs", "rounds", "cores", "processes", "job_cpu", "ncpus")
_SWITCHES = ("security", "nanny", "use_stdin")
_LISTS = (
    "job_script_prologue",
    "job_extra_directives",
    "job_directives_skip",
    "worker_extra_args",
    "submit_command_extra",
    "cancel_command_extra",
)
# These go into directives, where each scheduler has its own idea of quoting.
_WORDS = ("queue", "account", "project", "walltime", "job_name", "job_mem", "resource_spec")
_SMALLEST_MEMORY = 100_000_000
DEFAULT_ROUNDS = 20


@dataclass(frozen=True)
class ClusterFile:
    """`job` holds the arguments of the dask-jobqueue job class."""

    path: str
    scheduler: str
    jobs: int
    rounds: int
    secure: bool
    scheduler_options: dict[str, Any]
    key_folder: Path | None
    log_folder: Path | None
    job: dict[str, Any]

    @property
    def cores(self) -> int:
        return self.job["cores"]


@cache
def job_class(scheduler: str) -> Any:
    # Importing dask-jobqueue sets a handler that makes Ctrl-C exit with status 0. Putting ours
    # back afterwards would not do: outside the main thread, setting one fails the import.
    set_handler, signal.signal = signal.signal, lambda *_: None
    try:
        return getattr(import_module(f"dask_jobqueue.{scheduler}"), _JOB_CLASSES[scheduler])
    finally:
        signal.signal = set_handler


def read_cluster_file(path: str) -> ClusterFile:
    try:
        return _interpret(path, _load(path))
    except InputError as error:
        raise InputError(f"Cluster file {path}: {error}") from None


class _Loader(yaml.SafeLoader):
    """Keeps 12:00:00 and 0123 as written. YAML would read them in base 60 and base 8."""

    def construct_number(self, node: Any) -> int | str:
        return int(node.value) if re.fullmatch(r"0|-?[1-9]\d*", node.value) else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_number)


def _load(path: str) -> dict[str, Any]:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = yaml.load(file, _Loader)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    except yaml.YAMLError as error:
        raise InputError(f"it is not valid YAML. {error}") from None
    if not isinstance(content, dict):
        raise InputError("it must hold lines such as 'scheduler: slurm' and 'jobs: 10'.")
    return _by_python_name(content)


def _by_python_name(settings: dict[Any, Any]) -> dict[str, Any]:
    return {str(k).replace("-", "_"): v for k, v in settings.items() if v is not None}


def _interpret(path: str, given: dict[str, Any]) -> ClusterFile:
    scheduler = str(given.get("scheduler", "")).lower()
    if scheduler not in _JOB_CLASSES:
        hint = suggestion(scheduler, _JOB_CLASSES)
        raise InputError(f"'scheduler' must be one of {', '.join(_JOB_CLASSES)}.{hint}")
    known = _known_keys(scheduler)
    for key in sorted(given.keys() - known):
        hint = f" Use {_RENAMED[key]!r}." if key in _RENAMED else suggestion(key, known)
        raise InputError(f"{scheduler} has no setting {key!r}.{hint}")
    site = _site_settings(given.get("config_name", scheduler))
    merged = {key: site[key] for key in site.keys() & known} | given
    settings = {key: _checked(key, value, scheduler) for key, value in merged.items()}
    for key in ("jobs", "cores", "memory", *(["disk"] if scheduler == "htcondor" else [])):
        if key not in settings:
            raise InputError(f"{key!r} is missing. Add it.")
    _share_cores(settings)
    secure = settings.get("security", True)
    if str(settings.pop("protocol", "tls")).rstrip(":/") != "tls" and secure:
        raise InputError("'protocol' can be other than tls only with 'security: false'.")
    return ClusterFile(
        path=path,
        scheduler=scheduler,
        jobs=settings["jobs"],
        rounds=settings.get("rounds", DEFAULT_ROUNDS),
        secure=secure,
        scheduler_options=_scheduler_options(settings),
        key_folder=_folder(settings.get("shared_temp_directory")),
        log_folder=_folder(settings.pop("log_directory", None)),
        job={key: value for key, value in settings.items() if key not in _OWN_KEYS},
    )


def _known_keys(scheduler: str) -> set[str]:
    kind = job_class(scheduler)
    names = {name for cls in kind.__mro__[:2] for name in inspect.signature(cls).parameters}
    return (names | set(_OWN_KEYS)) - {"base_class_kwargs", *_RENAMED}


def _site_settings(section: str) -> dict[str, Any]:
    import dask

    return _by_python_name(dask.config.get(f"jobqueue.{section}", None) or {})


def _checked(key: str, value: Any, scheduler: str) -> Any:
    if key in _COUNTS:
        if type(value) is not int or value < 1:
            raise InputError(f"{key!r} must be a whole number of at least 1, not {value!r}.")
    elif key in _SWITCHES:
        if not isinstance(value, bool):
            raise InputError(f"{key!r} must be true or false, not {value!r}.")
    elif key == "scheduler_options" or (key, scheduler) == ("job_extra_directives", "htcondor"):
        if value and not isinstance(value, dict):
            raise InputError(f"{key!r} must hold lines of the form 'name: value'.")
        return value or {}
    elif key in _LISTS:
        items = value if isinstance(value, list) else [value]
        lines = [line for item in items for line in _text(key, item).splitlines()]
        return [line for line in lines if line.strip()]
    elif key in ("memory", "disk"):
        _check_size(key, value)
    elif key in _WORDS:
        if not re.fullmatch(r"[\w@%+=:,./*\[\]-]+", _text(key, value)):
            raise InputError(f"{key!r} cannot hold spaces, quotes or shell signs: {value!r}.")
    elif "\n" in _text(key, value):
        raise InputError(f"{key!r} must be one line.")
    return value


def _text(key: str, value: Any) -> str:
    if isinstance(value, dict | list):
        raise InputError(f"{key!r} takes text, not {value!r}. Put it in quotes.")
    return str(value)


def _check_size(key: str, value: Any) -> None:
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(str(value))
    except ValueError:
        size = 0
    if size < _SMALLEST_MEMORY:
        raise InputError(f"{key!r} needs a size with its unit, such as 8GB, not {value!r}.")


def _share_cores(settings: dict[str, Any]) -> None:
    cores = settings["cores"]
    threads = max(n for n in range(1, THREADS_PER_PROCESS + 1) if cores % n == 0)
    few_cores = cores < 2 * THREADS_PER_PROCESS
    processes = settings.setdefault("processes", 1 if few_cores else cores // threads)
    if processes > cores:
        raise InputError("'processes' cannot be more than 'cores'.")
    # A job with one worker ends with it, and is replaced.
    if not settings.setdefault("nanny", processes > 1) and processes > 1:
        raise InputError("'nanny: false' needs 'processes: 1'.")


def _scheduler_options(settings: dict[str, Any]) -> dict[str, Any]:
    import psutil
    from distributed import Scheduler

    options = _by_python_name(settings.get("scheduler_options", {}))
    known = inspect.signature(Scheduler).parameters.keys() - {"security", "protocol", "kwargs"}
    for key in sorted(options.keys() - known):
        raise InputError(f"'scheduler_options' has no setting {key!r}.{suggestion(key, known)}")
    if "interface" in settings and "host" not in options:
        options.setdefault("interface", settings["interface"])
    if "interface" in options and options["interface"] not in psutil.net_if_addrs():
        raise InputError(
            f"this machine has no network interface {options['interface']!r}. It has "
            f"{', '.join(psutil.net_if_addrs())}. If the nodes name theirs differently, give "
            "this machine's as 'interface' under 'scheduler_options'."
        )
    host, _, port = str(options.get("dashboard_address", 0)).rpartition(":")
    if host not in ("", "localhost", LOOPBACK) or not port.isdigit():
        raise InputError(
            "the dashboard has no password, so it listens on loopback only. Give "
            "'dashboard_address' as a port, and use the ssh tunnel that the run prints."
        )
    return options | {"dashboard_address": f"{LOOPBACK}:{port}"}


def _folder(value: Any) -> Path | None:
    return None if value is None else Path(os.path.expandvars(str(value))).expanduser().resolve()
