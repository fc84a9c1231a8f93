"""Talk to a batch system: submit, list and cancel the user's jobs."""

import getpass
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from daskgwas.errors import InputError, RunError

# A state that is not known to be another is "stalled": started, but doing nothing, as when
# suspended or on a lost node. A "stuck" job will not start without help.
State = Literal["running", "queued", "stalled", "stuck", "ending", "ended"]

_COMMAND_SECONDS = 60
_IDS_PER_COMMAND = 200
# InvalidAccount and InvalidQOS pass: sbatch would have refused one that was truly invalid.
_SLURM_NEVER_STARTS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints"
    r"|(QOS|Assoc)Max\w*PerJob|launch.failed"
)


@dataclass(frozen=True)
class QueueEntry:
    state: State
    reason: str
    line: str

    @property
    def is_alive(self) -> bool:
        return self.state not in ("ending", "ended")


def _state(code: str, **patterns: str) -> tuple[State, str]:
    for state in get_args(State):
        if state in patterns and re.fullmatch(patterns[state], code):
            return state, ""
    return "stalled", f"state {code}"


def _slurm(fields: list[str]) -> tuple[State, str]:
    state, reason = _state(
        fields[1],
        running="RUNNING",
        queued="PENDING|CONFIGURING|REQUEUE.*|RESV_DEL_HOLD",
        ending="COMPLETING",
        ended="COMPLETED|CANCELLED|.*FAIL.*|TIMEOUT|DEADLINE|PREEMPTED|OUT_OF_MEMORY|REVOKED",
    )
    if state != "queued":
        return state, reason
    reason = " ".join(fields[2:]).partition(" |")[0]
    return "stuck" if _SLURM_NEVER_STARTS.search(reason) else "queued", reason


def _pbs(fields: list[str]) -> tuple[State, str]:
    if fields[-2] == "H":
        return "queued", "held"
    return _state(fields[-2], running="R|E", queued="Q|W|T|M", ended="C|F")


def _sge(fields: list[str]) -> tuple[State, str]:
    if "E" in fields[4]:
        return "stuck", f"state {fields[4]}"
    return _state(fields[4], running="[hR]*[rt]", queued="[hR]*(qw?|w)", ended="d.*")


def _lsf(fields: list[str]) -> tuple[State, str]:
    return _state(fields[1], running="RUN", queued="PEND|PSUSP|WAIT|PROV", ended="DONE|EXIT")


def _htcondor(fields: list[str]) -> tuple[State, str]:
    if fields[1] == "5":
        return "stuck", " ".join(fields[3:])
    return _state(fields[1], running="2|6", queued="1", ended="3|4")


def _slurm_server(request: str, reply: str) -> list[str]:
    found = re.search(r"(?:batch job \d+ on cluster |^\d+;)(\S+)", reply, re.MULTILINE)
    return [f"--clusters={found[1]}"] if found else []


def _pbs_server(request: str, reply: str) -> list[str]:
    return re.findall(r"\s-q\s*[\w.-]*(@[\w.:-]+)", request)[:1]


def _htcondor_server(request: str, reply: str) -> list[str]:
    flags = re.findall(r"\s-(n|name|r|remote|pool)\s+(\S+)", request.partition("\n")[0])
    return [
        word for flag, value in flags for word in ("-pool" if flag == "pool" else "-name", value)
    ]


@dataclass(frozen=True)
class BatchSystem:
    """A job's ID is its name in commands, followed by the words that address another server.

    Attributes
    ----------
    server
        Finds those words, given the submit command with the script on later lines, and its reply.
    """

    submit_command: str
    cancel_command: str
    list_command: str
    parse: Callable[[list[str]], tuple[State, str]]
    server: Callable[[str, str], list[str]] = lambda request, reply: []

    def check_available(self, cluster_file: str) -> None:
        if shutil.which(self.submit_command) is None:
            raise InputError(
                f"{cluster_file} needs {self.submit_command}, which is not on the PATH. Run this "
                "on a node that can submit jobs, or pass --dry-run to see the job script."
            )

    def submit(self, command: list[str], folder: Path, by_stdin: bool = False) -> str:
        """Submit the folder's job.sh, and return the job's ID. Raises RunError."""
        script = (folder / "job.sh").read_text()
        reply = call(command, folder, script if by_stdin else "")
        name, server = job_number(reply), self.server(f"{' '.join(command)}\n{script}", reply)
        # PBS finds another server's job only by its full name.
        if server and (full := re.search(rf"^{name}\.\S+", reply, re.MULTILINE)):
            name = full[0]
        return " ".join([name, *server])

    def jobs(self, ids: Iterable[str]) -> dict[str, QueueEntry]:
        """Return those of these jobs that their servers list. Raises RunError."""
        found = {}
        for server, names in _by_server(ids).items():
            listed = self._listing(server)
            for name in names:
                if entry := listed.get(name.partition(".")[0]):
                    found[" ".join([name, *server])] = entry
        return found

    def cancel(self, ids: Iterable[str], command: Sequence[str] = ()) -> None:
        for each in self.cancel_commands(ids, command):
            # Naming a job that has ended is an error, but the others are still cancelled.
            with suppress(RunError):
                call(each)

    def cancel_commands(
        self, ids: Iterable[str], command: Sequence[str] = ()
    ) -> Iterator[list[str]]:
        command = command or [self.cancel_command]
        for server, names in _by_server(ids).items():
            flags = () if set(server) <= set(command) else server
            if (suffix := "".join(server)).startswith("@"):
                flags, names = (), [name + suffix for name in names]
            for first in range(0, len(names), _IDS_PER_COMMAND):
                yield [*command, *flags, *names[first:][:_IDS_PER_COMMAND]]

    def _listing(self, server: Sequence[str]) -> dict[str, QueueEntry]:
        command = self.list_command.format(user=getpass.getuser(), server=shlex.join(server))
        try:
            listing = call(shlex.split(command))
        except RunError as error:
            if "No unfinished job" in str(error):
                return {}
            raise
        entries = []
        for line in listing.splitlines():
            if number := re.match(r"\s*(\d+)", line):
                with suppress(IndexError):
                    entries.append((number[1], QueueEntry(*self.parse(line.split()), line)))
        # The elements of an array share a number, and the liveliest speaks for all.
        return dict(sorted(entries, key=lambda pair: -get_args(State).index(pair[1].state)))


def _by_server(ids: Iterable[str]) -> dict[tuple[str, ...], list[str]]:
    names: dict[tuple[str, ...], list[str]] = {}
    for name, *server in map(str.split, ids):
        names.setdefault(tuple(server), []).append(name)
    return names


BATCH_SYSTEMS = {
    "slurm": BatchSystem(
        "sbatch",
        "scancel",
        "squeue {server} -ah -t all -u {user} -o '%i %T %r |%j'",
        _slurm,
        _slurm_server,
    ),
    "pbs": BatchSystem("qsub", "qdel", "qstat -u {user} {server}", _pbs, _pbs_server),
    "sge": BatchSystem("qsub", "qdel", "qstat -u {user}", _sge),
    "lsf": BatchSystem("bsub", "bkill", "bjobs -noheader -o 'jobid stat job_name'", _lsf),
    "htcondor": BatchSystem(
        "condor_submit",
        "condor_rm",
        "condor_q {server} {user} -af ClusterId JobStatus JobBatchName HoldReason",
        _htcondor,
        _htcondor_server,
    ),
}


def call(command: Sequence[str], folder: Path | None = None, stdin: str = "") -> str:
    """Return what a command prints, or raise RunError with its complaint."""
    try:
        # In a session of its own, Ctrl-C cannot stop it between making a job and naming it.
        finished = subprocess.run(
            command,
            cwd=folder,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]}: {error}") from None
    if finished.returncode:
        raise RunError((finished.stderr + finished.stdout).strip() or f"{command[0]} failed.")
    return finished.stdout


def job_number(output: str) -> str:
    """Find a new job's number in what the submit command printed, past any banner."""
    pattern = r"(?:batch job |Your job |Job <|to cluster )(\d+)|^(\d+)(?:[.;]\S*)?$"
    if not (found := re.findall(pattern, output, re.MULTILINE)):
        raise RunError(f"The submission gave no job number: {output.strip()}")
    return "".join(found[-1])
