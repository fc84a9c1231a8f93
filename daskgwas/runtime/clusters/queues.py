"""Talk to a batch system: submit, list and cancel the user's jobs."""

import getpass
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from daskgwas.errors import InputError, RunError

State = Literal["queued", "running", "stuck", "ending", "ended"]

_COMMAND_SECONDS = 60
_IDS_PER_COMMAND = 200
_SLURM_NEVER_STARTS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|Invalid(Account|QOS)|BadConstraints"
    r"|(QOS|Assoc)Max\w*PerJob|launch.failed"
)


@dataclass(frozen=True)
class QueueEntry:
    state: State
    reason: str
    line: str


def _slurm(fields: list[str]) -> tuple[State, str]:
    if fields[1] in ("RUNNING", "CONFIGURING"):
        return "running", ""
    if fields[1] == "COMPLETING":
        return "ending", ""
    reason = " ".join(fields[2:]).partition(" |")[0]
    return "stuck" if _SLURM_NEVER_STARTS.search(reason) else "queued", reason


def _pbs(fields: list[str]) -> tuple[State, str]:
    states: dict[str, State] = {"R": "running", "E": "running", "C": "ended", "F": "ended"}
    return states.get(fields[-2], "queued"), "held" if fields[-2] == "H" else ""


def _sge(fields: list[str]) -> tuple[State, str]:
    if "E" in fields[4]:
        return "stuck", f"state {fields[4]}"
    return "ended" if "d" in fields[4] else "running" if "r" in fields[4] else "queued", ""


def _lsf(fields: list[str]) -> tuple[State, str]:
    states: dict[str, State] = {"RUN": "running", "DONE": "ended", "EXIT": "ended"}
    return states.get(fields[1], "queued"), ""


def _htcondor(fields: list[str]) -> tuple[State, str]:
    if fields[1] == "5":
        return "stuck", " ".join(fields[3:])
    states: dict[str, State] = {"2": "running", "3": "ended", "4": "ended"}
    return states.get(fields[1], "queued"), ""


@dataclass(frozen=True)
class BatchSystem:
    submit_command: str
    cancel_command: str
    list_command: str
    parse: Callable[[list[str]], tuple[State, str]]

    def check_available(self, cluster_file: str) -> None:
        if shutil.which(self.submit_command) is None:
            raise InputError(
                f"{cluster_file} needs {self.submit_command}, which is not on the PATH. Run this "
                "on a node that can submit jobs, or pass --dry-run to see the job script."
            )

    def jobs(self) -> dict[str, QueueEntry]:
        """List the user's jobs that have not ended, by number. Raises RunError."""
        try:
            listing = call(shlex.split(self.list_command.format(user=getpass.getuser())))
        except RunError as error:
            if "No unfinished job" in str(error):
                return {}
            raise
        entries = {}
        for line in listing.splitlines():
            if number := re.match(r"\s*(\d+)", line):
                with suppress(IndexError):
                    entry = QueueEntry(*self.parse(line.split()), line)
                    # The elements of an array share a number, and one that runs speaks for all.
                    if entry.state == "running" or (
                        entry.state != "ended" and number[1] not in entries
                    ):
                        entries[number[1]] = entry
        return entries

    def cancel(self, ids: Collection[str], command: Sequence[str] = ()) -> None:
        ordered = list(ids)
        for first in range(0, len(ordered), _IDS_PER_COMMAND):
            # Naming a job that has ended is an error, but the others are still cancelled.
            with suppress(RunError):
                call([*(command or [self.cancel_command]), *ordered[first:][:_IDS_PER_COMMAND]])


BATCH_SYSTEMS = {
    "slurm": BatchSystem("sbatch", "scancel", "squeue -ah -u {user} -o '%i %T %r |%j'", _slurm),
    "pbs": BatchSystem("qsub", "qdel", "qstat -u {user}", _pbs),
    "sge": BatchSystem("qsub", "qdel", "qstat -u {user}", _sge),
    "lsf": BatchSystem("bsub", "bkill", "bjobs -noheader -o 'jobid stat job_name'", _lsf),
    "htcondor": BatchSystem(
        "condor_submit",
        "condor_rm",
        "condor_q {user} -af ClusterId JobStatus JobBatchName HoldReason",
        _htcondor,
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
