"""Holds a scan's Score tasks back and logs every task, in any process that imports this.

The folder named by $GATE has `limit`, how many of those tasks may start, and gains `log`.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from daskgwas.runtime.stage import Stage

_run_task = Stage.run_task


def _take_ticket(folder):
    for number in range(int((folder / "limit").read_text() or 0)):
        with suppress(FileExistsError):
            (folder / f"ticket-{number}").mkdir()
            return True
    return False


def _gated(stage, index):
    if (stage.markers / f"{index}.json").exists():
        return _run_task(stage, index)
    folder = Path(os.environ["GATE"])
    while stage.name == "score" and not _take_ticket(folder):
        (folder / f"waiting-{os.getpid()}").touch()
        time.sleep(0.1)
    with (folder / "log").open("a") as log:
        print(stage.name, index, os.environ.get("SLURM_JOB_ID"), file=log)
    return _run_task(stage, index)


Stage.run_task = _gated

if __name__ == "__main__":
    from daskgwas.cli.main import main

    main()
