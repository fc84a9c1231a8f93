"""What was decided, dropped or doubted while reading a study."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

Topic = Literal["samples", "covariates", "traits", "variants", "relatives", "tests", "cost"]


@dataclass(frozen=True)
class Finding:
    """One fact for the user. Lines after the first are a fixed-width table."""

    topic: Topic
    text: str
    warning: bool = False

    def log(self) -> None:
        logging.getLogger(__name__).log(
            logging.WARNING if self.warning else logging.INFO, self.text
        )


@dataclass
class Findings:
    """Findings in the order in which they were made, without repeats."""

    items: list[Finding] = field(default_factory=list)

    def note(self, topic: Topic, text: str, warning: bool = False) -> None:
        self.add(Finding(topic, text, warning))

    def warn(self, topic: Topic, text: str) -> None:
        self.add(Finding(topic, text, warning=True))

    def add(self, *findings: Finding) -> None:
        for finding in findings:
            if finding not in self.items:
                self.items.append(finding)

    def log_warnings(self) -> None:
        for finding in self.items:
            if finding.warning:
                finding.log()

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.items)
