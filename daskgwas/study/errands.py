"""The parts of checking a study that read many values, which a driver may leave to its workers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from daskgwas.findings import Findings
from daskgwas.study.cohort import TraitSource

Returned = TypeVar("Returned")


class Errands:
    """Runs picklable functions that return little. This one runs them in place."""

    def run_all(self, name: str, tasks: Sequence[Callable[[], Returned]]) -> list[Returned]:
        return [task() for task in tasks]

    def run(self, name: str, task: Callable[[Findings], Returned], findings: Findings) -> Returned:
        """Run one task, and add what it finds to `findings`."""
        ((result, found),) = self.run_all(name, [partial(_with_findings, task)])
        findings.add(*found)
        return result

    def reading(self, traits: TraitSource) -> "Errands":
        """Return where to run the tasks that read these traits."""
        return self if traits.large_stores else IN_PLACE


IN_PLACE = Errands()


def _with_findings(task: Callable[[Findings], Returned]) -> tuple[Returned, Findings]:
    findings = Findings()
    return task(findings), findings
