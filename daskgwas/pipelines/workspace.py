"""What tasks load from a result, once in each process.

Tasks carry only a `Run`. Nothing is scattered, so any worker may die at any time.
"""

import pickle
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from daskgwas.arrays import Floats
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.options.methods import MethodOptions
from daskgwas.stores.genotype_source import GenotypeSource
from daskgwas.stores.layout import store_attributes
from daskgwas.stores.result import ResultStore
from daskgwas.stores.study import StoredStudy
from daskgwas.study.genotypes.variant_qc import VariantFilter

Loaded = TypeVar("Loaded")

_KEPT_RUNS = 2
_caches: dict["Run", tuple[threading.RLock, dict[Hashable, Any]]] = {}
_caches_lock = threading.Lock()


@dataclass(frozen=True)
class Run:
    """A result in the making.

    Attributes
    ----------
    identity
        Tells this result from any earlier one at the same path.
    trait_memory
        Megabytes of transformed traits that a process may keep.
    """

    path: Path
    identity: str
    trait_memory: float

    @property
    def work(self) -> Path:
        return self.path / "work"

    @property
    def scratch(self) -> Path:
        """Holds what only the run needs, and is removed at its end."""
        return self.work / "scratch"

    def once(self, name: Hashable, load: Callable[[], Loaded]) -> Loaded:
        """Load something that will not change again, once in this process."""
        with _caches_lock:
            if self not in _caches and len(_caches) >= _KEPT_RUNS:
                del _caches[next(iter(_caches))]
            lock, cache = _caches.setdefault(self, (threading.RLock(), {}))
        if name not in cache:
            with lock:
                if name not in cache:
                    cache[name] = load()
        return cache[name]

    def forget(self) -> None:
        with _caches_lock:
            _caches.pop(self, None)

    @property
    def options(self) -> MethodOptions:
        return self.once(
            "options", lambda: MethodOptions.take(store_attributes(self.path)["options"])
        )

    @property
    def study(self) -> StoredStudy:
        return self.once("study", lambda: StoredStudy(self.path / "study"))

    @property
    def basis(self) -> Floats:
        return self.once("basis", lambda: orthonormal_basis(self.study.design))

    @property
    def result(self) -> ResultStore:
        """For use once the rows are laid out."""
        return self.once("result", lambda: ResultStore(self.path, unfinished=True))

    @property
    def genotypes(self) -> GenotypeSource:
        return self.once("genotypes", self.result.genotypes)

    @property
    def filter_file(self) -> Path:
        """A list of variants can be long, so the driver leaves the filter here for the tasks."""
        return self.scratch / "filter.pickle"

    @property
    def variant_filter(self) -> VariantFilter:
        return self.once("filter", lambda: pickle.loads(self.filter_file.read_bytes()))

    def traits(self, weighted: bool, start: int = 0, stop: int | None = None) -> TraitTile:
        """Read a range of the traits, ready to be adjusted."""
        return TraitTile(
            self.study.values(start, stop),
            self.study.trait_table["kind"].to_numpy()[start:stop],
            self.basis,
            self.options.scale,
            self.study.sample_weights if weighted else None,
        )
