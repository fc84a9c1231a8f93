"""Options that test groups of the traits beside the whole."""

import os
from dataclasses import dataclass
from typing import Any

from daskgwas.errors import InputError, suggestion
from daskgwas.options.base import OptionGroup, option

GROUP_KINDS = ("networks", "network-pairs", "regions")


@dataclass(frozen=True)
class TraitGroupOptions(OptionGroup):
    """Groups of traits"""

    trait_groups: tuple[Any, ...] = option(
        (),
        "inputs",
        "Also test each group of traits: networks, network-pairs, regions, or a table with the "
        "columns trait and group. May repeat.",
        "KIND|TABLE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        sources: list[Any] = []
        for source in self.trait_groups:
            is_file = not isinstance(source, str) or os.path.exists(source)
            sources += [source] if is_file else map(_kind, source.split(","))
        object.__setattr__(self, "trait_groups", tuple(sources))


def _kind(name: str) -> str:
    if name not in GROUP_KINDS:
        raise InputError(
            f"--trait-groups is {', '.join(GROUP_KINDS)} or a table, and there is no file "
            f"{name!r}.{suggestion(name, GROUP_KINDS)}"
        )
    return name
