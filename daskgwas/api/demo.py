"""Simulate a small study with a planted locus, scan it, and report on it."""

import logging
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from daskgwas.io.exports.output import check_folder
from daskgwas.simulation.example import PLANTED_NETWORK, write_example
from daskgwas.stores.clearing import clear_output

if TYPE_CHECKING:
    import xarray as xr

logger = logging.getLogger(__name__)


def demo(out: str | Path = "daskgwas-demo", *, force: bool = False) -> "xr.Dataset":
    """Simulate a connectome study with one planted locus, scan it, and write its report.

    Parameters
    ----------
    out
        A folder. It gets `study/`, `result.zarr`, `manhattan.png`, `qq.png` and `report.html`.
    force
        Write into `out` although it holds files.

    Returns
    -------
    xarray.Dataset
        The result, as `open_result` gives it.

    Examples
    --------
    >>> from pathlib import Path
    >>> scan = daskgwas.demo("demo")
    >>> bool(scan["omnibus_neglog10p"].max() > 5)
    True
    >>> Path("demo/report.html").exists()
    True
    """
    from daskgwas.api.open_result import open_result

    run_demo(Path(out), force)
    return open_result(Path(out) / "result.zarr")


def run_demo(folder: Path, force: bool) -> None:
    from daskgwas.api.scan import run_scan

    check_folder(folder, force)
    clear_output(folder / "study" / "connectomes.zarr", "traits", force)
    study = write_example(folder / "study")
    logger.info(
        f"Simulated a study in which {study.planted_variant} acts on the {PLANTED_NETWORK} network."
    )
    logger.info("Scanning with omnibus, the recommended test, and pom-aspu, the default.")
    # The one locus has many leads, and a tail for each would double the time.
    tests = ["omnibus", "pom-aspu"]
    run_scan(folder / "result.zarr", None, force, **study.inputs, test=tests, refine=2)

    from daskgwas.api.report import report

    report(folder / "result.zarr", folder / "report.html", genes=study.genes, force=force)
    for plot in ("manhattan", "qq"):
        shutil.copyfile(folder / "report_files" / f"{plot}-omnibus.png", folder / f"{plot}.png")
