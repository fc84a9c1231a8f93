"""Options that say how connectome files are found, read and turned into edges."""

from dataclasses import dataclass
from typing import Any

from daskgwas.errors import InputError
from daskgwas.options.base import OptionGroup, choice, flag_name, option

EDGE_ORDERS = ("upper-by-row", "upper-by-column", "lower-by-row", "lower-by-column")
_ONLY_FOR = {
    "timeseries": ("measure", "regions_in"),
    "matrix": ("values", "edge_order", "with_diagonal", "average_directions"),
}


@dataclass(frozen=True)
class ConnectomeOptions(OptionGroup):
    """Connectomes"""

    kind: str | None = choice(None, ("timeseries", "matrix"), "What the files hold. Required.")
    select: tuple[str, ...] = option(
        (), "names", "Use only files with this BIDS entity, such as atlas=Glasser.", "KEY=VALUE"
    )
    id_pattern: str | None = option(
        None,
        "text",
        "Finds the ID in a path: its first group, or groups named person, session and run.",
        "REGEX",
    )
    atlas: tuple[Any, ...] = option(
        (), "inputs", "Names, networks and coordinates of the regions. May repeat.", "TABLE"
    )
    network_column: str | None = option(
        None, "text", "The atlas column that names the networks.", "NAME"
    )
    measure: str | None = choice(
        None, ("pearson", "partial"), "Correlation of time series. Default: pearson."
    )
    regions_in: str | None = choice(
        None, ("columns", "rows"), "Where time series have their regions."
    )
    values: str | None = choice(
        None,
        ("correlation", "z", "other"),
        "What matrices hold. Only correlations get Fisher's transform.",
    )
    edge_order: str | None = choice(
        None, EDGE_ORDERS, "The order of a triangle stored as a vector."
    )
    with_diagonal: bool = option(False, "flag", "The vectors include the diagonal.")
    average_directions: bool = option(
        False, "flag", "Average the two directions of an asymmetric matrix, as from tractography."
    )
    variable: str | None = option(None, "text", "The array to read from .mat or .npz.", "NAME")
    ids: Any = option(
        None, "input", "The people of a stacked array: a list, or a variable of it.", "FILE|NAME"
    )
    skip_bad: bool = option(False, "flag", "Leave out files that cannot be read, and list them.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind is None:
            raise InputError("Say what the files hold: --kind timeseries or --kind matrix.")
        for kind, names in _ONLY_FOR.items():
            for name in names:
                if kind != self.kind and getattr(self, name):
                    raise InputError(f"{flag_name(name)} needs --kind {kind}. Leave it out.")
