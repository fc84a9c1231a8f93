"""Show how far a scan or an import has come."""

from pathlib import Path

from daskgwas.runtime.status import Status, read_status


def status(result: str | Path) -> Status:
    """Read the progress of a scan or an import, whether it is running, stopped or complete.

    Parameters
    ----------
    result
        The `out` of the run.

    Returns
    -------
    Status
        `state` is "complete", "running", "queued" or "stopped". `stages` holds each stage that
        has begun, with its `name`, `done` and `total` tasks, and `seconds_left`. The status's own
        `seconds_left` includes later stages. An unknown time is None. Printing it gives a table.

    Examples
    --------
    >>> daskgwas.status(result).state
    'complete'
    """
    return read_status(Path(result))
