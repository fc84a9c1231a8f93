"""Every test of `scan`. A module of this package adds its own by listing them in `METHODS`."""

import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from daskgwas.errors import InputError, suggestion
from daskgwas.methods import analytic, resampling
from daskgwas.methods.base import Method


@cache
def all_methods() -> dict[str, Method]:
    """Return the tests by name, in alphabetical order."""
    found = [
        method
        for package in (analytic, resampling)
        for module in pkgutil.iter_modules(package.__path__)
        for method in getattr(import_module(f"{package.__name__}.{module.name}"), "METHODS", ())
    ]
    return {method.name: method for method in sorted(found, key=lambda method: method.name)}


def find_method(name: str) -> Method:
    known = all_methods()
    if name not in known:
        raise InputError(
            f"There is no test {name!r}.{suggestion(name, known)} The tests are {', '.join(known)}."
        )
    return known[name]


def find_methods(names: Sequence[str]) -> list[Method]:
    return [find_method(name) for name in dict.fromkeys(names)]
