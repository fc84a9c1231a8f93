"""Every test of variants and of sets. A module adds its own by listing them in `METHODS`."""

from collections.abc import Sequence
from functools import cache

from daskgwas import plugins
from daskgwas.errors import InputError, suggestion
from daskgwas.methods import analytic, resampling, sets
from daskgwas.methods.base import Method

_PACKAGES = {"variants": (analytic, resampling), "sets": (sets,)}


@cache
def all_methods(unit: str = "variants") -> dict[str, Method]:
    """Return the tests of "variants" or of "sets" by name, in alphabetical order."""
    return plugins.entries("METHODS", *_PACKAGES[unit])


def find_method(name: str, unit: str = "variants") -> Method:
    if name in (known := all_methods(unit)):
        return known[name]
    hint = " It is a test of `scan`." if name in all_methods() else suggestion(name, known)
    raise InputError(
        f"There is no test {name!r}{' for sets' * (unit == 'sets')}.{hint} "
        f"The tests are {', '.join(known)}."
    )


def find_methods(names: Sequence[str], unit: str = "variants") -> list[Method]:
    return [find_method(name, unit) for name in dict.fromkeys(names)]
