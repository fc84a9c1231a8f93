"""Open a result as an xarray Dataset."""

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daskgwas.stores.result import ResultStore

if TYPE_CHECKING:
    import xarray as xr


def open_result(path: str | Path, chunks: Any = None, group: str | None = None) -> "xr.Dataset":
    """Open a finished scan.

    Parameters
    ----------
    path
        The result store.
    chunks
        As in `xarray.open_dataset`: "auto", a number of rows, or {} for the store's own chunks,
        gives Dask arrays. By default each column is a NumPy array, read when it is first used.
    group
        A group of `trait_groups`, whose outcome then has the usual names.

    Returns
    -------
    xarray.Dataset
        The columns of the TSV export along `variants` or `sets`. `*_p` stops at 2.2e-308, and
        `*_neglog10p` goes on. An adaptive test also has `*_candidates_neglog10p`, of shape
        (variants, candidates), for each power and threshold.

    Examples
    --------
    >>> scan = daskgwas.open_result(result)
    >>> by_id = scan.set_coords("variant_id").set_xindex("variant_id")
    >>> print(by_id.sel(variant_id=lead)["status"].item())
    ok
    """
    from daskgwas.reporting.opening import select_group
    from daskgwas.stores.result_dataset import result_dataset

    return result_dataset(select_group(ResultStore(Path(path)), group), chunks)


def result_path(out: str | Path | None) -> Path:
    """Return `out`, or a place that is removed when Python exits."""
    if out is not None:
        return Path(out)
    folder = tempfile.mkdtemp(prefix="daskgwas-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder) / "result.zarr"
