"""Registries that are filled by the modules of a package, so that a new entry touches one file."""

import pkgutil
from importlib import import_module
from types import ModuleType
from typing import Any


def entries(listing: str, *packages: ModuleType) -> dict[str, Any]:
    """Return, by `name` and in its order, all that the packages' modules hold in `listing`."""
    found = [
        entry
        for package in packages
        for module in pkgutil.iter_modules(package.__path__)
        # Compiled kernels are slow to import, and list nothing.
        if not module.name.endswith("kernels")
        for entry in getattr(import_module(f"{package.__name__}.{module.name}"), listing, ())
    ]
    return {entry.name: entry for entry in sorted(found, key=lambda entry: entry.name)}
