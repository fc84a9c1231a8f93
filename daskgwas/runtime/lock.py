"""One writer for each store, on file systems that may not support `flock`.

A driver leaves a claim in a hidden folder beside the store, and goes on only if it then sees no
other living claim. On its own machine a claim lives as long as its process. From another machine
it lives while its heartbeat does.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from daskgwas.errors import InputError, RunError
from daskgwas.runtime.clusters.job_record import settle_earlier_jobs
from daskgwas.runtime.stage import write_json

logger = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 3.0
SILENCE_SECONDS = 30.0
# A heartbeat this old is dead even if the machines' clocks disagree.
_LONG_DEAD_SECONDS = 600.0
_ATTEMPTS = 4

_held: dict[tuple[Path, int], Path] = {}


@dataclass(frozen=True)
class Claim:
    host: str
    process_table: str
    pid: int
    born: float

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


@contextmanager
def hold_lock(store: str | Path) -> Iterator[None]:
    """Be the only writer of `store`, which need not exist yet. A thread may nest this."""
    store = Path(store).resolve()
    key = (store, threading.get_ident())
    if key in _held:
        yield
        return
    _held[key] = claim = _acquire(store)
    stop = threading.Event()
    try:
        threading.Thread(target=_beat, args=(claim, stop), daemon=True).start()
        settle_earlier_jobs(store)
        yield
    finally:
        stop.set()
        del _held[key]
        _withdraw(claim)


def check_locks() -> None:
    """Stop a driver that was suspended for so long that another took its place."""
    for (store, thread), claim in list(_held.items()):
        if thread == threading.get_ident() and not claim.exists():
            raise RunError(f"Another run has taken over {store}, so this one stops.")


def lock_holder(store: str | Path) -> Claim | None:
    """Return the driver that seems to be writing `store`, without waiting."""
    for path, claim in _claims(_folder(Path(store).resolve())):
        if _is_local(claim):
            if _process_lives(claim):
                return claim
        elif time.time() - _last_beat(path) < 2 * SILENCE_SECONDS:
            return claim
    return None


def _folder(store: Path) -> Path:
    return store.parent / f".{store.name}.lock"


def _acquire(store: Path) -> Path:
    mine = _folder(store) / f"{uuid.uuid4().hex}.json"
    for _ in range(_ATTEMPTS):
        _place(mine, store)
        try:
            rival = _living_rival(mine)
        except BaseException:
            _withdraw(mine)
            raise
        if rival is None:
            return mine
        # Two drivers that start together see each other. Both step back, and one returns first.
        _withdraw(mine)
        time.sleep(random.SystemRandom().uniform(0, 0.1))
    raise InputError(
        f"{store} is being written by {rival}. Wait for that run or stop it, or choose another "
        "--out. `daskgwas status` shows its progress."
    )


def _place(path: Path, store: Path) -> None:
    claim = Claim(socket.gethostname(), _process_table(), os.getpid(), _born(os.getpid()))
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            return write_json(path, asdict(claim))
        except (FileNotFoundError, FileExistsError, NotADirectoryError, PermissionError) as error:
            # A driver that leaves removes the empty folder, perhaps just as this one arrives.
            if not attempts_left:
                raise InputError(
                    f"Cannot write in {store.parent}: {error.strerror}. Choose another --out."
                ) from None


def _withdraw(path: Path) -> None:
    with suppress(OSError):
        path.unlink(missing_ok=True)
        path.parent.rmdir()


def _living_rival(mine: Path) -> Claim | None:
    for path, claim in _claims(mine.parent):
        if path == mine:
            continue
        if _process_lives(claim) if _is_local(claim) else _still_beats(path, claim):
            return claim
        path.unlink(missing_ok=True)
    return None


def _claims(folder: Path) -> Iterator[tuple[Path, Claim]]:
    for path in sorted(folder.glob("*.json")):
        with suppress(OSError, ValueError, TypeError):
            yield path, Claim(**json.loads(path.read_text()))


def _process_table() -> str:
    # Containers can share a host name without sharing process numbers.
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


def _is_local(claim: Claim) -> bool:
    return (claim.host, claim.process_table) == (socket.gethostname(), _process_table())


def _born(pid: int) -> float:
    # Linux counts from boot, and moves the time of boot whenever the clock is set.
    return psutil.Process(pid).create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def _process_lives(claim: Claim) -> bool:
    try:
        ended = psutil.Process(claim.pid).status() == psutil.STATUS_ZOMBIE
        return not ended and abs(_born(claim.pid) - claim.born) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _last_beat(path: Path) -> float:
    try:
        # Opening the file makes NFS refresh what it has cached about it.
        with path.open() as file:
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return 0.0


def _still_beats(path: Path, claim: Claim) -> bool:
    first = _last_beat(path)
    if time.time() - first > _LONG_DEAD_SECONDS:
        return False
    logger.info(f"Checking for up to {SILENCE_SECONDS:.0f} s whether {claim} is still running.")
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 10)
        if (latest := _last_beat(path)) != first:
            return latest > 0
    return False


def _beat(claim: Path, stop: threading.Event) -> None:
    while not stop.wait(HEARTBEAT_SECONDS):
        with suppress(OSError):
            os.utime(claim)
