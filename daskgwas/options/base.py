"""Declare options as dataclass fields, and build checked groups of them from keywords."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, Literal, Self

from daskgwas.errors import InputError, suggestion

# An "input" is a path or an object in memory, and "inputs" are several. So are "lists", each of
# which may be a sequence of names. "names" and "numbers" are split at commas, and "texts" never.
Kind = Literal[
    "flag", "int", "float", "text", "texts", "names", "numbers", "input", "inputs", "lists"
]
# These add up when they are given again. A second value for any other kind is refused.
REPEATABLE = ("texts", "names", "numbers", "inputs", "lists")


class Lists(tuple[Any, ...]):
    """The value of a "lists" option: several lists, as opposed to the names in one."""


@dataclass(frozen=True)
class Option:
    kind: Kind
    help: str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf


def option(default: Any, kind: Kind, help: str, metavar: str | None = None, **limits: Any) -> Any:
    """Declare a field of an `OptionGroup`. `limits` are `choices`, `low` and `high`."""
    return field(default=default, metadata={"option": Option(kind, help, metavar, **limits)})


def share(default: float | None, help: str, metavar: str = "SHARE") -> Any:
    return option(default, "float", help, metavar, low=0, high=1)


def p_value(default: float | None, help: str, high: float = 1) -> Any:
    return option(default, "float", help, "P", low=1e-300, high=high)


def lists(help: str, metavar: str = "FILE") -> Any:
    return option(Lists(), "lists", help, metavar)


def choice(default: str | None, choices: tuple[str, ...], help: str) -> Any:
    return option(default, "text", help, choices=choices)


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class OptionGroup:
    """Options that belong together. Values are normalised and checked on construction."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            object.__setattr__(self, entry.name, _normalise(entry, getattr(self, entry.name)))

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> Self:
        """Build the group from its own keywords, and remove those from `keywords`."""
        names = [entry.name for entry in fields(cls) if entry.name in keywords]
        return cls(**{name: keywords.pop(name) for name in names})

    def allow_one_of(self, *names: str) -> None:
        if len(given := [flag_name(name) for name in names if getattr(self, name)]) > 1:
            raise InputError(f"Give only one of {' and '.join(given)}.")

    def describe(self) -> dict[str, Any]:
        """Return the values in a form that JSON can hold."""
        return {entry.name: _plain(getattr(self, entry.name)) for entry in fields(self)}


def refuse_unknown(keywords: Mapping[str, Any], groups: Sequence[type[OptionGroup]]) -> None:
    """Raise for a keyword that no group has taken."""
    known = [entry.name for group in groups for entry in fields(group)]
    for name in keywords:
        raise InputError(f"There is no option {name!r}.{suggestion(name, known)}")


def _plain(value: Any) -> Any:
    if isinstance(value, Lists) and len(value) < 2:
        return _plain(value[0]) if value else None
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return "inf"
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{type(value).__name__} in memory>"


def _normalise(entry: Field[Any], value: Any) -> Any:
    spec: Option = entry.metadata["option"]
    flag = flag_name(entry.name)
    if value is None:
        return None if entry.default is MISSING else entry.default
    if spec.kind == "flag":
        return bool(value)
    if spec.kind in ("int", "float"):
        return _number(flag, spec, value)
    if spec.kind == "input":
        return _path_or_object(value)
    if spec.kind == "text":
        text = str(_path_or_object(value))
        if spec.choices and text not in spec.choices:
            raise InputError(f"{flag} is one of {', '.join(spec.choices)}, not {text!r}.")
        return text
    if spec.kind == "lists":
        return Lists(map(_path_or_object, value if _holds_lists(value) else [value]))
    if spec.kind == "inputs":
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_path_or_object(item) for item in items)
    items = [value] if isinstance(value, str | int | float) else list(value)
    if spec.kind == "texts":
        return tuple(str(item) for item in items)
    names = [part.strip() for item in items for part in str(item).split(",") if part.strip()]
    if spec.kind == "numbers":
        return tuple(_number(flag, spec, name) for name in names) or entry.default
    return tuple(names) or entry.default


def _holds_lists(value: Any) -> bool:
    """Whether a value is several files or tables, and not one list of names."""
    if isinstance(value, Lists) or not (isinstance(value, list | tuple) and value):
        return isinstance(value, Lists)
    if isinstance(value[0], str):
        return os.path.isfile(value[0]) or os.path.isfile(str(value[-1]))
    return isinstance(value[0], os.PathLike | list) or getattr(value[0], "ndim", 0) > 0


def _path_or_object(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _number(flag: str, spec: Option, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes a number, not {value!r}.") from None
    if not spec.low <= number <= spec.high:
        top = "" if math.isinf(spec.high) else f" and at most {spec.high:g}"
        raise InputError(f"{flag} must be at least {spec.low:g}{top}, not {value}.")
    if spec.kind != "int":
        return number
    if not number.is_integer():
        raise InputError(f"{flag} takes a whole number, not {value}.")
    # A float would round a seed beyond 2**53.
    return int(value) if str(value).strip().isdecimal() else int(number)
