"""The one way in which a command takes its output: resume it, replace it, or refuse."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError
from daskgwas.runtime.driver import explained_failures
from daskgwas.runtime.lock import hold_lock
from daskgwas.stores import layout
from daskgwas.stores.clearing import clear_output


def refuse_changes(out: Path, what: str, changed: list[str]) -> None:
    if changed:
        raise InputError(
            f"{out} holds another {what}, which differs in {', '.join(changed)}. It was left as "
            "it is. Choose another --out, or pass --force to replace it."
        )


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    return [name for name, value in wanted.items() if stored.get(name, ()) != value]


@contextmanager
def claimed_store(
    out: Path,
    kind: str,
    can_resume: Callable[[dict[str, Any]], bool],
    force: bool,
    inputs: Iterable[Any],
) -> Iterator[bool]:
    """Hold the lock, and yield whether `out` is resumed. If not, it is clear for a new store.

    `can_resume` is given the attributes of a store of this kind, and may raise. `inputs` are the
    values of the command's options, of which the paths are kept from harm.
    """
    with explained_failures(out), hold_lock(out):
        existed = out.exists()
        begun = layout.store_kind(out) == kind and not layout.is_bare(out)
        resumed = begun and not force and can_resume(layout.store_attributes(out))
        if not resumed:
            clear_output(out, kind, force or begun, inputs)
        try:
            yield resumed
        except InputError as error:
            # Mended input could not resume this store, which must not stand in its way.
            if not resumed and not isinstance(error, layout.DamagedStore):
                with suppress(OSError, InputError):
                    clear_output(out, kind, force=True)
                    if not existed:
                        out.rmdir()
            raise
