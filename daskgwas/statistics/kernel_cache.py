"""Keep compiled kernels on disk, under a key to all the source that they can reach.

Numba's own cache looks only at a kernel's file, so it goes on running the old version of whatever
the kernel calls in other files. It also loads damaged files. Its `FunctionCache` is not public,
which is why pyproject.toml bounds numba's version.
"""

import ast
import hashlib
import os
import pickle
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_UNUSED_SECONDS = 30 * 86_400
_KEYED_FOLDER = re.compile(r"[\w.]+-[0-9a-f]{32}")


class KernelCache(FunctionCache):
    """Raises `RuntimeError` if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = _cache_root() / f"{function.__module__}-{source_key(function)}"
        self._cache_file = _Entries(folder, function.__qualname__)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler. Compiled code needs only the allocator.
        rtsys.initialize(target_context)
        return self._load_overload(signature, target_context)


class _Entries:
    """A kernel's compiled forms. Each is one file with a checksum, so processes cannot clash."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, re.sub(r"\W", "_", name)

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:32], content[32:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        with suppress(OSError):
            os.utime(self._folder)
        stored_key, compiled = pickle.loads(payload)
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        payload = dumps((key, compiled))
        unfinished = self._folder / uuid.uuid4().hex
        # A full disk costs the next run its time, and must not stop this one.
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
            unfinished.replace(self._path(key))
            _remove_unused(self._folder.parent)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"


def source_key(function: Callable[..., Any]) -> str:
    """Hash a function's module, and every module of its package that this imports in turn.

    The package's place is no part of the key, so copies of one release share their kernels.
    """
    module = function.__module__
    root = Path(function.__code__.co_filename).parents[module.count(".")]
    digests: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read_module(root, name)
            waiting += imported
    versions = (sys.implementation.cache_tag, numba.__version__, np.__version__)
    return hashlib.sha256(repr((sorted(digests.items()), versions)).encode()).hexdigest()[:32]


@cache
def _read_module(root: Path, name: str) -> tuple[bytes, list[str]]:
    """Return a module's digest, and the names that it imports. Not all of those are modules."""
    path = root.joinpath(*name.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    source = files[0].read_bytes() if files else b""
    imported = []
    # A kernel sees only its module's globals.
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    package = name.partition(".")[0]
    return hashlib.sha256(source).digest(), [n for n in imported if n.partition(".")[0] == package]


@cache
def _cache_root() -> Path:
    users = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent in (Path(users).expanduser(), Path(__file__).parent / "__pycache__"):
        folder = parent / "daskgwas-kernels"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    raise RuntimeError("No folder for compiled kernels can be written.")


@cache
def _remove_unused(root: Path) -> None:
    for folder in root.iterdir():
        unused = time.time() - folder.stat().st_mtime > _UNUSED_SECONDS
        if unused and _KEYED_FOLDER.fullmatch(folder.name):
            shutil.rmtree(folder, ignore_errors=True)
