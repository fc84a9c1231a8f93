"""Hand stages or a pipeline to other processes through a file, once rather than with each task."""

import hashlib
import pickle
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import daskgwas
from daskgwas.errors import RunError
from daskgwas.runtime.stage import write_bytes

_opening = threading.Lock()


@dataclass(frozen=True)
class Parcel:
    """A pickle on disk. It is opened only if it is unchanged, and only by the same release."""

    path: str
    digest: str
    version: str = daskgwas.__version__

    @classmethod
    def pack(cls, content: Any, folder: Path) -> Self:
        import cloudpickle

        data = cloudpickle.dumps(content)
        digest = hashlib.sha256(data).hexdigest()
        path = folder.resolve() / f"{digest[:16]}.pickle"
        write_bytes(path, data)
        return cls(str(path), digest, daskgwas.__version__)

    def open(self) -> Any:
        with _opening:
            return _load(self)


def run_packed_task(stages: Parcel, place: int, index: int) -> str:
    return stages.open()[place].run_task(index)


@lru_cache(maxsize=8)
def _load(parcel: Parcel) -> Any:
    if parcel.version != daskgwas.__version__:
        raise RunError(
            f"A worker has daskgwas {daskgwas.__version__}, and the run began with "
            f"{parcel.version}. Use the same environment for both."
        )
    try:
        data = Path(parcel.path).read_bytes()
    except (FileNotFoundError, PermissionError):
        raise RunError(
            f"A worker cannot read {parcel.path}. Put the inputs and --out on a file system that "
            "every node sees under the same path."
        ) from None
    if hashlib.sha256(data).hexdigest() != parcel.digest:
        raise RunError(f"{parcel.path} has changed since it was written. Run the command again.")
    return pickle.loads(data)
