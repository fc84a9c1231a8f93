"""What tasks carry: a few small objects, which load the rest from the result once in each process.

Nothing is scattered, so any worker may die at any time.
"""

import pickle
import threading
import uuid
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from daskgwas.arrays import Floats
from daskgwas.caching import loaded
from daskgwas.methods.chosen import ChosenTests
from daskgwas.models.adjustment import TraitTile
from daskgwas.options.methods import MethodOptions
from daskgwas.stores.genotypes.store import GenotypeStore
from daskgwas.stores.study import StoredStudy
from daskgwas.study.genotypes.variant_qc import VariantFilter

_MOST_RESIDENTS = 6
_residents: dict[str, "Resident"] = {}
_arriving = threading.RLock()


@dataclass(frozen=True, eq=False)
class Resident:
    """All its copies in one process are one object, so what it has loaded stays loaded."""

    @cached_property
    def _packed(self) -> tuple[str, type, bytes]:
        import cloudpickle

        values = [getattr(self, each.name) for each in fields(self)]
        return uuid.uuid4().hex, type(self), cloudpickle.dumps(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return _resident, self._packed


def _resident(token: str, kind: type, values: bytes) -> Resident:
    with _arriving:
        _residents[token] = found = _residents.pop(token, None) or kind(*pickle.loads(values))
        found.__dict__["_packed"] = token, kind, values
        if len(_residents) > _MOST_RESIDENTS:
            del _residents[next(iter(_residents))]
        return found


@dataclass(frozen=True, eq=False)
class Run(Resident):
    """A result in the making, whose study and genotypes are in place.

    `trait_memory` is the megabytes of panels that a process may keep.
    """

    path: Path
    options: MethodOptions
    genotypes: GenotypeStore
    variant_filter: VariantFilter
    trait_memory: float

    @property
    def work(self) -> Path:
        return self.path / "work"

    @property
    def scratch(self) -> Path:
        """Holds what only the run needs, and is removed at its end."""
        return self.work / "scratch"

    @property
    def branch(self) -> str:
        """Tells its stages from those of the same name that the groups of traits have."""
        return ""

    @loaded
    def study(self) -> StoredStudy:
        return StoredStudy(self.path / "study")

    def group_runs(self) -> list["GroupRun"]:
        shared = self.path, self.options, self.genotypes, self.variant_filter, self.trait_memory
        return [GroupRun(*shared, self, number) for number in range(len(self.study.trait_groups))]

    @loaded
    def chosen(self) -> ChosenTests:
        return ChosenTests(self.options, self.study.groups is not None)

    @loaded
    def basis(self) -> Floats:
        return self.study.basis

    def traits(self, weighted: bool, start: int = 0, stop: int | None = None) -> TraitTile:
        return self.study.tile(self.options.scale, weighted, start, stop)


@dataclass(frozen=True, eq=False)
class GroupRun(Run):
    """The part of a run that weighs and transforms one group of the traits."""

    whole: Run
    number: int

    @property
    def name(self) -> str:
        return list(self.whole.study.trait_groups)[self.number]

    @property
    def branch(self) -> str:
        return f"group-{self.number}"

    @property
    def scratch(self) -> Path:
        return self.whole.scratch / "groups" / str(self.number)

    @loaded
    def study(self) -> StoredStudy:
        return self.whole.study.of_group(self.number)
