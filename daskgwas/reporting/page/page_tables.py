"""The report's tables, as cells that a template can print and a browser can sort."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.io.exports.tsv import p_text
from daskgwas.io.genotypes.chromosomes import chromosome_ranks
from daskgwas.reporting.columns import outcome_of, variant_labels
from daskgwas.reporting.scan_summary import status_text
from daskgwas.stores.result import ResultStore

_LONGEST_CELL = 120


@dataclass(frozen=True)
class Cell:
    """`key` is what a number sorts by. Text has none. `link` is the ID of a part of the page."""

    text: str
    key: float | None = None
    style: str = ""
    link: str = ""


# A table is its columns, by heading.
Table = dict[str, list[Cell]]


def texts(values: Any) -> list[Cell]:
    cells = ["" if pd.isna(value) else str(value) for value in values]
    return [Cell(t if len(t) <= _LONGEST_CELL else t[:_LONGEST_CELL] + "…") for t in cells]


def numbers(values: Any, form: str = ",.0f") -> list[Cell]:
    return [Cell("") if pd.isna(value) else Cell(f"{value:{form}}", value) for value in values]


def p_cells(outcome: pd.DataFrame, threshold: float = 0) -> list[Cell]:
    """P-values, with bounds marked and significant ones in bold. The smallest sorts first."""
    bounds = outcome["bound"].fillna(False) if "bound" in outcome else [False] * len(outcome)
    cells = []
    for value, bound in zip(outcome["neglog10p"], bounds, strict=True):
        significant = threshold and value >= -math.log10(threshold)
        style = " ".join(["bound"] * bool(bound) + ["hit"] * bool(significant))
        text = ("≤ " if bound else "") + p_text(value, 2)
        cells.append(Cell("") if np.isnan(value) else Cell(text, -value, style))
    return cells


def results_table(
    store: ResultStore,
    rows: pd.DataFrame,
    tests: Sequence[str],
    thresholds: Mapping[str, float],
    links: Mapping[int, str],
) -> Table:
    """List loci, variants or sets, indexed by their rows of the result, with each test's p."""
    table = {"#": numbers(range(1, len(rows) + 1))}
    if store.unit == "sets":
        table |= {"Set": texts(rows["set_id"]), "Trait": texts(rows["trait"])}
        table["Span"] = texts(
            None if pd.isna(row.start) else f"{row.chromosome}:{row.start}–{row.end}"
            for row in rows.itertuples()
        )
        table |= {"Variants": numbers(rows["n_variants"]), "Samples": numbers(rows["n"])}
    else:
        table |= _variant_cells(rows, links)
    for test in tests:
        outcome = outcome_of(store, test, rows.index.to_numpy(), ("neglog10p", "bound"))
        table[f"{test}\u00a0p"] = p_cells(outcome, thresholds[test])
    if "log10_se" in rows and not rows["bound"].all():
        table["Error of log₁₀\u00a0p"] = numbers(
            rows["log10_se"].mask(rows["bound"].fillna(True)), ".2f"
        )
    if "panel" in rows:
        table["Panel"] = texts(rows["panel"])
    if "gamma" in rows:
        table["γ"] = texts(rows["gamma"].replace("inf", "∞"))
    if "threshold" in rows:
        table["Threshold"] = numbers(rows["threshold"], ".2g")
    if "nearest_gene" in rows:
        table["Nearest gene"] = texts(rows["nearest_gene"])
        table["Distance (kb)"] = numbers(rows["gene_distance"] / 1000, ",.1f")
    return table


def _variant_cells(rows: pd.DataFrame, links: Mapping[int, str]) -> Table:
    places = chromosome_ranks(rows["chromosome"]) * 2**32 + rows["position"].to_numpy()
    names = zip(rows.index, texts(variant_labels(rows)), strict=True)
    table = {
        "Variant": [Cell(name.text, link=links.get(row, "")) for row, name in names],
        "Position": [
            Cell(f"{row.chromosome}:{row.position}" if row.position > 0 else "unknown", place)
            for row, place in zip(rows.itertuples(), places, strict=True)
        ],
        "Effect/other": texts(f"{r.effect_allele:.12}/{r.other_allele:.12}" for r in _filled(rows)),
        "Frequency": numbers(rows["effect_allele_frequency"], ".3f"),
    }
    if "n_sites" in rows:
        table["Sites"] = numbers(rows["n_sites"])
        table["Heterogeneity\u00a0p"] = p_cells(
            rows["heterogeneity_neglog10p"].to_frame("neglog10p")
        )
    if "start" in rows:
        table["Span"] = texts(f"{row.start}–{row.end}" for row in rows.itertuples())
        table["Variants"] = numbers(rows["n_variants"])
    return table


def _filled(rows: pd.DataFrame) -> Any:
    return rows[["effect_allele", "other_allele"]].fillna("?").itertuples()


def traits_table(traits: pd.DataFrame) -> Table:
    table = {"Trait": texts(traits["trait"])}
    if "network_a" in traits:
        table["Networks"] = texts(traits["network_a"] + " – " + traits["network_b"])
    return table | {
        "Samples": numbers(traits["n"]),
        "Beta": numbers(traits["beta"], ".4g"),
        "Standard error": numbers(traits["standard_error"], ".3g"),
        "p": p_cells(traits),
        "Corrected p": corrected_cells(traits),
    }


def networks_table(networks: pd.DataFrame) -> Table:
    return {
        "Networks": texts(networks["network_a"] + " – " + networks["network_b"]),
        "Edges": numbers(networks["n_edges"]),
        "Significant edges": numbers(networks["n_significant"]),
        "Mean z": numbers(networks["mean_z"], ".2f"),
        "Score": numbers(networks["score"], ".1f"),
        "Corrected p": corrected_cells(networks),
    }


def corrected_cells(table: pd.DataFrame) -> list[Cell]:
    logarithms = {"neglog10p": -np.log10(table["p_corrected"]), "bound": table["corrected_bound"]}
    return p_cells(pd.DataFrame(logarithms), 0.05)


def statuses_table(store: ResultStore) -> Table:
    counts = pd.Series(store.attrs["summary"]["statuses"], dtype=int).sort_values(ascending=False)
    return {
        "Status": texts(counts.index),
        "Meaning": texts(status_text(store, status) for status in counts.index),
        "Rows" if store.unit == "sets" else "Variants": numbers(counts),
    }
