"""Write a synthetic study, estimate power, or rerun the papers' experiments."""

import hashlib
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from daskgwas.errors import InputError
from daskgwas.io.exports.output import check_folder, text_output
from daskgwas.io.exports.tsv import write_tsv
from daskgwas.options.base import flag_name, refuse_unknown
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohort import CohortOptions
from daskgwas.options.simulation import (
    UNUSED_BY_SIMULATIONS,
    EffectOptions,
    FamilyOptions,
    PaperOptions,
    PowerMethodOptions,
    PowerOptions,
    SyntheticOptions,
)
from daskgwas.runtime.work_files import save_arrays
from daskgwas.simulation.job import KIND, run_job, work_folder

Tables = dict[str, pd.DataFrame]


def simulate(
    what: str, out: str | Path, *, client: Any = None, force: bool = False, **options: Any
) -> dict[str, Any] | None:
    """Write a synthetic study, estimate power, or rerun the papers' experiments.

    Running "power" or "papers" again with the same `out` resumes it.

    Parameters
    ----------
    what
        "study", "power" or "papers".
    out
        The folder to write.
    client
        A Dask client to run "power" or "papers" on. By default they use this machine's cores.
    force
        Start anew although `out` holds files.
    **options
        Any option of `daskgwas simulate <what>`, with underscores: `traits`, `samples`, `alpha`...

    Returns
    -------
    For "study", the paths `genotypes`, `traits`, `covariates` and, with families, `kinship`, as
    `scan` takes them. For "power", the DataFrames `power` and `detectable`. For "papers", the
    DataFrame `cells`. None with `dry_run` or `job_array`.

    Examples
    --------
    >>> list(daskgwas.simulate("study", "synthetic", samples=50, variants=200, regions=12))
    ['genotypes', 'traits', 'covariates']
    """
    kinds = {"study": _study, "power": _power, "papers": _papers}
    if not isinstance(what, str) or what not in kinds:
        raise InputError(f"simulate makes one of {', '.join(kinds)}, not {what!r}.")
    for name in options.keys() & UNUSED_BY_SIMULATIONS:
        raise InputError(f"A simulation has no use for {flag_name(name)}. Leave it out.")
    return kinds[what](Path(out), client, force, options)


def _study(out: Path, client: Any, force: bool, keywords: dict[str, Any]) -> dict[str, Any]:
    from daskgwas.simulation.synthetic import write_synthetic

    study, effect = SyntheticOptions.take(keywords), EffectOptions.take(keywords)
    families = FamilyOptions.take(keywords)
    refuse_unknown(keywords, [SyntheticOptions, EffectOptions, FamilyOptions])
    check_folder(out, force)
    return write_synthetic(out, study, effect, families)


def _power(out: Path, client: Any, force: bool, keywords: dict[str, Any]) -> Tables | None:
    from daskgwas.simulation.pilot import read_cohort
    from daskgwas.simulation.power import PowerStages, power_tables
    from daskgwas.simulation.question import plan_trials

    people, methods = CohortOptions.take(keywords), PowerMethodOptions.take(keywords)
    effect, question = EffectOptions.take(keywords), PowerOptions.take(keywords)
    cluster, work = ClusterOptions.take(keywords), work_folder(out)
    families = FamilyOptions.take(keywords)
    groups = (people, methods, effect, question, cluster, families)
    refuse_unknown(keywords, [type(group) for group in groups])
    cohort, file = read_cohort(people), work / "pilot.npz"
    cohort.findings.log_warnings()
    pilot, trials = plan_trials(cohort, methods, effect, question, families, file)
    settings = methods.describe() | effect.describe() | question.describe()
    settings |= families.describe() if trials[0].families else {}
    # Each test and effect has its own stage, so more of them may be added to a folder.
    del settings["test"], settings["effect"]
    identity = {
        KIND: "power",
        "the people, traits or covariates": cohort.fingerprint,
        **{flag_name(name): value for name, value in settings.items()},
        "--affected": [*effect.affected, *trials[0].pattern.eligible.tolist()],
    }
    pipeline = PowerStages(trials, question.effect, work)
    store = partial(save_arrays, file, **asdict(pilot))
    if not run_job(pipeline, identity, out, cluster, client, force, store):
        return None
    tables = power_tables(pipeline)
    for name, table in tables.items():
        write_tsv(out / f"{name}.tsv", table)
    return tables


def _papers(out: Path, client: Any, force: bool, keywords: dict[str, Any]) -> Tables | None:
    from daskgwas.simulation.papers import comparison, run

    options, cluster = PaperOptions.take(keywords), ClusterOptions.take(keywords)
    refuse_unknown(keywords, [PaperOptions, ClusterOptions])
    region, work = run.read_region(options.genotypes), work_folder(out)
    experiments = run.chosen_experiments(options, region)
    identity = {
        KIND: "papers",
        "--genotypes": hashlib.sha256(region.tobytes()).hexdigest(),
        "--quick": options.quick,
        "--seed": options.seed,
    }
    stages = tuple(run.experiment_stage(each, options.seed, work) for each in experiments)
    if not run_job(partial(iter, [stages]), identity, out, cluster, client, force):
        return None
    tables = list(map(comparison.compare, experiments, map(run.rates, experiments, stages)))
    cells = pd.concat(tables, ignore_index=True)
    write_tsv(out / "cells.tsv", cells)
    with text_output(out / "tables.md") as file:
        sections = map(comparison.printed_table, experiments, tables)
        file.write("\n".join([comparison.summary(cells), *sections]))
    return {"cells": cells}
