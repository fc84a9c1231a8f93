"""Write one HTML page about a result."""

import logging
import os
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError
from daskgwas.io.exports.output import check_folder, check_output
from daskgwas.options.base import refuse_unknown
from daskgwas.options.results import LinkageOptions, LociOptions, ReportOptions
from daskgwas.reporting.opening import result_store
from daskgwas.reporting.page.report import files_folder, write_report

logger = logging.getLogger(__name__)


def report(
    result: Any,
    file: str | os.PathLike[str],
    *,
    group: str | None = None,
    force: bool = False,
    **options: Any,
) -> Path:
    """Write one HTML page about a result, which works offline.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan`, `scan_sets` or `open_result` returned.
    file
        The page. Beside "report.html", the folder "report_files" gets the figures as PNG and
        PDF, and the full tables.
    group
        Use the outcome of this group of the scan's `trait_groups`.
    force
        Overwrite an earlier report.
    significance : float
        The threshold. By default 5e-8, or for sets 0.05 over their number.
    top : int
        How many loci to explain. By default up to five that are significant, or the strongest.
    test, genes, genotypes, clump_p1, clump_p2, clump_r2, clump_kb, lead_r2, merge_kb
        As in `loci` with `merge`.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> daskgwas.report(result, "report.html", top=0).name
    'report.html'
    """
    contents, clumping = ReportOptions.take(options), LociOptions.take(options)
    linkage = LinkageOptions.take(options)
    refuse_unknown(options, [ReportOptions, LociOptions, LinkageOptions])
    store, page = result_store(result, group=group), Path(file)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, and {file} is not. Give a name ending in .html.")
    check_output(page, force)
    check_folder(files_folder(page), force)
    write_report(store, page, contents, clumping, linkage.genotypes)
    logger.info(f"Wrote {page}, with its figures and tables in {files_folder(page)}")
    return page
