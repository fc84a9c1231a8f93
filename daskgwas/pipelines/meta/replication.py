"""Test a discovery's leads in a second cohort.

That cohort is scanned at those variants, so it is matched, checked and adjusted as any other is.
"""

import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import examples
from daskgwas.findings import Findings
from daskgwas.methods.cohorts.replication import (
    directed_test,
    directions,
    same_people,
    winning_candidate,
)
from daskgwas.models.fits.least_squares import Effects
from daskgwas.models.residuals import NOTHING_LEFT
from daskgwas.options.cluster import ClusterOptions
from daskgwas.options.cohorts import ReplicationOptions
from daskgwas.pipelines.effects.fitting import EffectFitter
from daskgwas.pipelines.meta.scanned import ScannedStudy, outline
from daskgwas.pipelines.meta.sites import Sites, read_site_rows
from daskgwas.pipelines.planning.preparation import PreparedStudy
from daskgwas.pipelines.result_run import Plan, run_plan
from daskgwas.pipelines.scan.pipeline import scan_stages
from daskgwas.stores.result import VARIANT_COLUMNS, ResultStore
from daskgwas.study.alignment.traits import match_traits
from daskgwas.study.alignment.variants import (
    MISSING,
    count_moved,
    is_placed,
    match_variants,
    require_same_positions,
)
from daskgwas.study.genotypes.variant_qc import OK
from daskgwas.study.genotypes.variant_selection import VariantNames, VariantSelection
from daskgwas.study.wording import people

logger = logging.getLogger(__name__)

# Common variants from across the genome show a different build, and people in both cohorts.
_PROBES, _FEWEST_PROBES = 512, 50
_NAMES = "the discovery", "the second cohort"


@dataclass(frozen=True)
class Replication:
    """`table` has a row for each lead. The effects are (tested leads, shared traits), in SDs."""

    table: pd.DataFrame
    discovery: Effects
    second: Effects


def scan_second_cohort(
    discovery: ResultStore,
    leads: Integers,
    study: PreparedStudy,
    out: Path,
    cluster: ClusterOptions,
    client: Any,
) -> ResultStore:
    """Scan the variants that share a position or an ID with the leads or the probes."""
    wanted = discovery.take(np.union1d(leads, _probes(discovery)), list(VARIANT_COLUMNS))
    placed = wanted[is_placed(wanted)]
    names = [*wanted["variant_id"], *(placed["chromosome"] + ":" + placed["position"].astype(str))]
    selection = VariantSelection(extract=VariantNames.parse(names, discovery.chr_set))
    narrowed = replace(study.genotypes.filter, selection=selection)
    study = replace(study, genotypes=replace(study.genotypes, filter=narrowed))
    stages = partial(scan_stages, cluster.chunk_size)
    run_plan(
        Plan(study, narrowed, stages, study.options.describe(), {}), out, cluster, client, False
    )
    return ResultStore(out)


def replicate_leads(
    discovery: ResultStore,
    test: str,
    leads: Integers,
    second: ResultStore,
    options: ReplicationOptions,
) -> Replication:
    """`leads` are distinct rows that the discovery tested."""
    stores, findings = (discovery, second), Findings()
    outlines = [
        outline(name, own, own.attrs["options"]["scale"])
        for name, own in zip(_NAMES, stores, strict=True)
    ]
    columns = match_traits(outlines, findings).columns
    for finding in findings:
        logger.warning(finding.text[0].upper() + finding.text[1:])
    first_traits, second_traits = columns[(columns >= 0).all(axis=1)].T

    found = _match(discovery, leads, second, options.same_strand)
    _warn_of_overlap(discovery, second, found[found["status"] == OK])
    table = found.loc[leads].assign(replication_t=np.nan, replication_neglog10p=np.nan)
    usable = table[table["status"] == OK]
    if len(usable):
        weights = _directions(discovery, test, usable.index.to_numpy(), first_traits)
        weights *= usable["sign"].to_numpy()[:, None]
        tests = _test(ScannedStudy(second, second.tests[0]), usable, second_traits, weights)
        table.loc[usable.index, ["replication_t", "replication_neglog10p"]] = tests
    table.loc[(table["status"] == OK) & table["replication_t"].isna(), "status"] = NOTHING_LEFT

    tested = table[table["status"] == OK]
    scale = "rank" if outlines[0].scale == "rank" else "unit"
    before = EffectFitter(discovery, scale).fit(tested.index.to_numpy(), first_traits)
    after = EffectFitter(second, scale).fit(tested["row"].to_numpy(), second_traits)
    after = replace(after, beta=after.beta * tested["sign"].to_numpy()[:, None])
    level = -np.log10(options.alpha / max(1, len(tested)))
    verdicts = {"replicated": pd.array(tested["replication_neglog10p"] >= level, "boolean")}
    summary = pd.DataFrame(verdicts | _signs(before, after), tested.index)
    return Replication(table.drop(columns=["row", "sign"]).join(summary), before, after)


def _probes(discovery: ResultStore) -> Integers:
    blocks = discovery.blocks(["effect_allele_frequency", "status"])
    step, rows = max(1, discovery.attrs["summary"]["n_tested"] // (4 * _PROBES)), []
    for block in blocks:
        common = block["effect_allele_frequency"].between(0.1, 0.9) & (block["status"] == OK)
        rows.append(block.index[common][::step])
    spread = np.concatenate(rows)
    return spread[:: max(1, len(spread) // _PROBES)]


def _match(
    discovery: ResultStore, leads: Integers, second: ResultStore, same_strand: bool
) -> pd.DataFrame:
    """Say what the second cohort has of each lead and probe, indexed by the discovery's rows."""
    columns = list(VARIANT_COLUMNS)
    wanted = discovery.take(np.union1d(leads, _probes(discovery)), columns)
    theirs = pd.concat(
        block[block["status"] != "not_extracted"] for block in second.blocks(columns)
    )
    require_same_positions("The second cohort", _NAMES[0], count_moved([wanted, theirs])[1])
    matches = match_variants([wanted, theirs], same_strand)
    found = (
        pd.DataFrame(
            {
                "status": matches.statuses[:, 1],
                "row": matches.rows[:, 1],
                "sign": matches.signs.prod(axis=1),
            },
            matches.rows[:, 0],
        )
        .drop(index=-1, errors="ignore")
        .loc[wanted.index]
    )

    def shares_place(others: pd.DataFrame) -> Any:
        own, other = (
            pd.MultiIndex.from_frame(t[["chromosome", "position"]]) for t in (wanted, others)
        )
        return (found["status"] == MISSING) & own.isin(other) & is_placed(wanted)

    repeated = theirs[theirs.index.isin(matches.rows[matches.repeated, 1])]
    found.loc[shares_place(repeated), "status"] = "duplicate"
    found.loc[shares_place(theirs), "status"] = "allele_mismatch"
    there = theirs.reindex(found["row"]).set_axis(found.index)[found["status"] == OK]
    frequency = there["effect_allele_frequency"]
    found["replication_n"] = there["n"].astype("Int64")
    found["replication_frequency"] = frequency.where(found["sign"] > 0, 1 - frequency)
    return found


def _warn_of_overlap(discovery: ResultStore, second: ResultStore, found: pd.DataFrame) -> None:
    if discovery.sites:
        return
    ids = np.array(second.study.sample_ids)
    shared = {"ID": ids[np.isin(ids, discovery.study.sample_ids)]}
    if len(found) >= _FEWEST_PROBES:
        theirs = second.genotypes().take(found["row"].to_numpy()).dosages
        theirs = np.where(found[["sign"]] > 0, theirs, 2 - theirs)
        own = discovery.genotypes().take(found.index.to_numpy()).dosages
        shared["genotypes"] = np.setdiff1d(ids[same_people(own, theirs)], shared["ID"])
    for sign, names in shared.items():
        if len(names):
            logger.warning(
                f"By their {sign}, both cohorts hold {people(len(names))}: {examples(names)}. This "
                "overlap makes chance findings replicate. Leave them out with --remove."
            )


def _directions(discovery: ResultStore, test: str, rows: Integers, traits: Integers) -> Floats:
    """Return each lead's weights on the traits that both cohorts have."""
    names = [f"{test.replace('-', '_')}_{choice}" for choice in ("gamma", "panel")]
    won = [
        discovery.take_column(n, rows) if n in discovery.columns else [None] * len(rows)
        for n in names
    ]
    candidates = [winning_candidate(test, *choices) for choices in zip(*won, strict=True)]
    regions = discovery.study.edge_regions[traits]
    if discovery.sites:
        sites, (site_rows, signs) = Sites.of(discovery), read_site_rows(discovery, rows)
        vectors = sites.stacking.vectors(sites.coordinates(site_rows, signs)[0], signs != 0)
        return directions(
            sites.factor()[:, traits], sites.stacking.dfs.sum(), regions, vectors, candidates
        )
    scanned, weights = ScannedStudy(discovery, test), np.empty((len(rows), len(traits)))
    for places, number in scanned.by_model(discovery.take_column("chromosome", rows)):
        study = scanned.under(number)
        vectors = study.residuals(scanned.genotypes.take(rows[places]))[0]
        own = [candidates[place] for place in places]
        weights[places] = directions(study.traits[:, traits], study.df, regions, vectors, own)
    return weights


def _test(scanned: ScannedStudy, leads: pd.DataFrame, traits: Integers, weights: Floats) -> Floats:
    """Return t and -log10 p, as (leads, 2)."""
    rows, tests = leads["row"].to_numpy(), np.empty((len(leads), 2))
    groups = scanned.store.study.groups
    for places, number in scanned.by_model(scanned.store.take_column("chromosome", rows)):
        study = scanned.under(number)
        residuals = study.residuals(scanned.genotypes.take(rows[places]))[0]
        pairs = zip(weights[places] @ study.traits[:, traits].T, residuals, strict=True)
        tests[places] = [directed_test(*pair, study.df, groups) for pair in pairs]
    return tests


def _signs(before: Effects, after: Effects) -> dict[str, Any]:
    """Count the traits whose effects have one sign, of all and of those that led the discovery."""
    products, columns = before.beta * after.beta, {}
    for kind, chosen in (
        ("", ~np.isnan(products)),
        ("leading_", ~np.isnan(products) & leading(before)),
    ):
        counts = chosen.sum(axis=1)
        columns[f"n_{kind}traits"] = pd.array(counts, "Int64")
        agreeing = (chosen & (products > 0)).sum(axis=1)
        columns[f"{kind}sign_agreement"] = agreeing / np.where(counts > 0, counts, np.nan)
    return columns


def leading(effects: Effects) -> Any:
    """Say which effects have p < 0.05."""
    return effects.neglog10p > -np.log10(0.05)
