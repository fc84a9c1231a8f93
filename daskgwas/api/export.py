"""Write a result as a table, or for other programs."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from daskgwas.errors import InputError
from daskgwas.io.exports.output import STANDARD_OUTPUT, check_output
from daskgwas.options.base import refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.results import ExportOptions
from daskgwas.reporting.caveats import caveats
from daskgwas.reporting.columns import choose_test, require_variants
from daskgwas.reporting.exports.exporting import export_components, export_table
from daskgwas.reporting.exports.summary_statistics import SummaryFile, export_test
from daskgwas.reporting.opening import result_store
from daskgwas.stores.result import ResultStore

logger = logging.getLogger(__name__)


def export(
    result: Any,
    file: str | os.PathLike[str],
    *,
    format: str | None = None,
    test: str | None = None,
    trait: str | Sequence[str] | None = None,
    scale: str | None = None,
    max_p: float | None = None,
    build: str | None = None,
    client: Any = None,
    group: str | None = None,
    force: bool = False,
    **cluster_options: Any,
) -> None:
    """Write a result as a table, or for other programs.

    Parameters
    ----------
    result
        A result's path, or the dataset that `scan` or `open_result` returned.
    file
        Gzipped if its name ends in ".gz". "-" is standard output.
    format
        "tsv", "parquet", "gwas-ssf", "fuma" or "locuszoom". By default "parquet" for a name
        ending in ".parquet", and otherwise "tsv". "pcs" writes each person's principal components,
        and "scores" a store for `meta`, from the scores that `test` used.
    test
        Write this test alone. By default TSV and Parquet hold all, and the others the first.
    trait
        Write least-squares statistics of these traits (names, globs or "@file") in place of the
        joint tests. Each has its own file: "{trait}" in `file` stands for its name. Without
        that, one Parquet file holds them all, with a column `trait`.
    scale
        The units of those statistics, as in `effects`.
    max_p
        Keep only the rows with a p-value this small.
    build
        The genome build for GWAS-SSF and FUMA, where the genotypes do not record it.
    client, workers, cluster, scheduler
        Where the statistics of `trait` are computed, as in `scan`.
    group
        Use the outcome of this group of the scan's `trait_groups`.
    force
        Overwrite the output if it exists.

    Examples
    --------
    >>> daskgwas.export(result, "result.tsv.gz")
    >>> daskgwas.export(result, "hits.parquet", trait="default_*", scale="unit", max_p=1e-6)
    """
    named = {"format": format, "test": test, "trait": trait}
    options = ExportOptions.take(named | {"scale": scale, "max_p": max_p, "build": build})
    cluster = ClusterOptions.take(cluster_options)
    refuse_unknown(cluster_options, [ExportOptions, ClusterOptions])
    store, file = result_store(result, every_column=True, group=group), os.fspath(file)
    format = options.format or ("parquet" if file.endswith(".parquet") else "tsv")
    if format == "pcs":
        if options != ExportOptions(format="pcs") or client or cluster != ClusterOptions():
            raise InputError("--format pcs writes a row for each person. Omit the other options.")
        check_output(file, force)
        return export_components(store, file)
    if format == "scores":
        _export_scores(store, file, options, cluster, client, force)
    elif options.trait:
        from daskgwas.reporting.exports.trait_statistics import export_traits, plan_trait_files
        from daskgwas.runtime.runner import computing

        require_variants(store, "--trait")
        if options.test:
            raise InputError("--trait writes least squares in place of a test. Leave out --test.")
        files = plan_trait_files(store, file, format, options, force)
        with computing(cluster, client) as compute:
            export_traits(store, files, options, compute)
    elif options.scale or client is not None or cluster != ClusterOptions():
        raise InputError(
            "--scale applies to the effects of --trait, and the cluster options to those and to "
            "--format scores. Leave them out."
        )
    elif format in ("tsv", "parquet"):
        check_output(file, force)
        export_table(store, file, format, test and choose_test(store, test), options.max_p)
    else:
        require_variants(store, f"--format {format}")
        if options.test is None and len(store.tests) > 1:
            logger.info(f"Writing {store.tests[0]}. Choose another test with --test.")
        test = choose_test(store, options.test)
        export_test(SummaryFile.plan(store, [file], format, options, force)[0], test)
    for text in caveats(store):
        logger.warning(text)


def _export_scores(
    store: ResultStore,
    file: str,
    options: ExportOptions,
    cluster: ClusterOptions,
    client: Any,
    force: bool,
) -> None:
    from daskgwas.pipelines.meta.scanned import ScannedStudy
    from daskgwas.pipelines.meta.score_export import export_scores

    require_variants(store, "--format scores")
    if store.sites:
        raise InputError(f"{store.path} is a meta-analysis. Give meta its sites' own stores.")
    whole = options == ExportOptions(format="scores", test=options.test) and store.group is None
    if not whole or file == STANDARD_OUTPUT:
        raise InputError(
            "--format scores writes a folder with every variant and trait of the scan. Name one, "
            "and leave out --group, --trait, --scale, --max-p and --build."
        )
    scanned = ScannedStudy(store, choose_test(store, options.test))
    doubts = caveats(store)
    if store.study.groups is not None:
        doubts.append(
            "The scan used --permute-within, which a meta-analysis cannot honour. Where the groups "
            "differ, its p-values may be too small. Give each group a scan and a store of its own."
        )
        logger.warning(doubts[-1])
    export_scores(scanned, doubts, Path(file), cluster, client, force)
