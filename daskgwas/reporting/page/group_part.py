"""The part of a report that compares the groups of traits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.options.results import LociOptions
from daskgwas.reporting.associations import Associations, reaches
from daskgwas.reporting.columns import LABEL_COLUMNS, for_users, prefix, variant_labels
from daskgwas.reporting.loci import find_loci
from daskgwas.reporting.page import page_tables as tables
from daskgwas.stores.result import ResultStore
from daskgwas.stores.result_groups import GroupColumns
from daskgwas.study.genotypes.clumping import LinkageSource

_DRAWN_LOCI, _DRAWN_GROUPS, _WITHOUT_LOCI = 25, 50, 10


@dataclass(frozen=True)
class GroupPart:
    """One test's outcomes in every group.

    Attributes
    ----------
    threshold
        Bonferroni's, over the groups.
    neglog10p, bound
        (groups, loci), at the lead of each locus. The loci are columns by their rows.
    loci
        Names the leads: those of the groups, and then the whole's other ones.
    """

    threshold: float
    neglog10p: pd.DataFrame
    bound: pd.DataFrame
    loci: pd.DataFrame
    table: tables.Table

    def drawn(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return as much of `neglog10p` and `bound` as a figure can show: the strongest."""
        rows, labels = self.loci.index[:_DRAWN_LOCI], variant_labels(self.loci)
        strongest = self.neglog10p[rows].max(axis=1).nlargest(_DRAWN_GROUPS).index
        shown = self.neglog10p.index.isin(strongest)
        neglog10p, bound = (each.loc[shown, rows] for each in (self.neglog10p, self.bound))
        return neglog10p.set_axis(labels[rows], axis=1), bound

    def listed(self) -> pd.DataFrame:
        """Return a row for each locus and group."""
        found = {"neglog10p": self.neglog10p, "bound": self.bound}
        pairs = pd.DataFrame({name: table.unstack() for name, table in found.items()})
        pairs["significant"] = reaches(pairs["neglog10p"], self.threshold)
        listed = self.loci.join(pairs.rename_axis([None, "group"]).reset_index("group"))
        return for_users(listed.reset_index(drop=True))


def group_part(
    store: ResultStore,
    source: LinkageSource | None,
    scan: Associations,
    significance: float,
    clumping: LociOptions,
    whole_leads: Integers,
) -> GroupPart:
    """Loci are clumped by each variant's smallest p-value in any group."""
    columns, summaries = GroupColumns(store), store.attrs["summary"]["groups"]
    threshold, tests = (
        significance / len(summaries),
        [s["tests"][scan.test] for s in summaries.values()],
    )
    best, counts = columns.strongest(prefix(scan.test) + "neglog10p", -np.log10(threshold))
    tops = np.array([[*test["top_rows"], 0][0] for test in tests], dtype=int)

    # Failing any locus, or the genotypes, each group's strongest variant stands for one.
    leads = pd.unique(tops[np.argsort(-best[tops], kind="stable")])
    if source is not None:
        in_any = replace(scan, neglog10p=best, rank_score=best)
        found = find_loci(store, source, in_any, replace(clumping, clump_p1=threshold))
        others = [row for row in whole_leads if not _spanned(found, scan, row)]
        leads = np.array([*found.index, *others] or leads[:_WITHOUT_LOCI], dtype=int)

    neglog10p, bound = map(np.diag, _outcomes(columns, scan.test, tops))
    table = {
        "Group": tables.texts(summaries),
        "Traits": tables.numbers(summary["n_traits"] for summary in summaries.values()),
        "λ": tables.numbers((test["lambda"] for test in tests), ".3f"),
        "Significant variants": tables.numbers(counts),
        "Strongest": tables.texts(variant_labels(store.take(tops, LABEL_COLUMNS).reset_index())),
        "Its p": tables.p_cells(pd.DataFrame({"neglog10p": neglog10p, "bound": bound}), threshold),
    }
    outcomes = _outcomes(columns, scan.test, leads)
    return GroupPart(threshold, *outcomes, store.take(leads, LABEL_COLUMNS), table)


def _outcomes(
    columns: GroupColumns, test: str, rows: Integers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return (groups, rows) of -log10 p, and of whether each is a bound."""
    groups, own = list(columns.result.study.trait_groups), prefix(test)
    neglog10p = pd.DataFrame(columns.take(own + "neglog10p", rows), groups, rows, float)
    bound = columns.take(own + "bound", rows) if own + "bound" in columns.names else False
    return neglog10p, pd.DataFrame(bound, groups, rows)


def _spanned(loci: pd.DataFrame, scan: Associations, row: int) -> bool:
    """Say whether a variant leads one of the loci, or lies in one."""
    same = scan.chromosomes[loci.index] == scan.chromosomes[row]
    inside = same & (loci["start"] <= scan.positions[row]) & (scan.positions[row] <= loci["end"])
    return row in loci.index or bool(scan.positions[row] > 0 and inside.any())
