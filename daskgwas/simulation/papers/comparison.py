"""Set our rejection rates beside the published ones."""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from daskgwas.simulation.papers.experiment import Experiment
from daskgwas.simulation.rates import Rate

FAR = 3.0
# With fewer rejections than this expected of ours, a count is not near normal.
_FEW = 10
# The papers print three decimals.
_ROUNDS_TO_ZERO = 0.0005


def compare(experiment: Experiment, ours: Mapping[tuple[str, str], Rate]) -> pd.DataFrame:
    """Return a row for each cell. `z` is NaN where the two figures need not agree."""
    published = experiment.published()
    order = list(dict.fromkeys([*published.index, *(row for row, _ in ours)]))
    cells = []
    for (row, column), rate in sorted(ours.items(), key=lambda cell: order.index(cell[0][0])):
        theirs = error = z = np.nan
        if column in published:
            theirs, n = published.at[row, column], experiment.their_replicates
            error = np.sqrt(theirs * (1 - theirs) / n)
            if experiment.null_rows is None or re.match(experiment.null_rows, row):
                z = standardised_difference(rate, theirs, n)
        cells.append(
            {"table": experiment.name, "setting": row, "test": column, **vars(rate)}
            | {"published": theirs, "published_standard_error": error, "z": z}
        )
    return pd.DataFrame(cells)


def standardised_difference(ours: Rate, theirs: float, their_replicates: int) -> float:
    """Return ours less theirs, in standard errors of the difference.

    Small counts get the normal quantile of an exact mid-p test instead.
    """
    from scipy.stats import hypergeom, norm

    theirs = theirs or min(ours.rate, _ROUNDS_TO_ZERO)
    n, total = ours.replicates, ours.replicates + their_replicates
    pooled = (ours.rate * n + theirs * their_replicates) / total
    if min(pooled, 1 - pooled) * min(n, their_replicates) < _FEW:
        null, hits = hypergeom(total, round(pooled * total), n), round(ours.rate * n)
        below, above = (tail + null.pmf(hits) / 2 for tail in (null.cdf(hits - 1), null.sf(hits)))
        return float(np.sign(below - above) * norm.isf(max(min(below, above), 1e-300)))
    variance = pooled * (1 - pooled)
    # What the batches' spread adds to our binomial variance.
    excess = max(ours.standard_error**2 - ours.rate * (1 - ours.rate) / n, 0)
    return (ours.rate - theirs) / np.sqrt(variance * (1 / n + 1 / their_replicates) + excess)


def orderings(cells: pd.DataFrame) -> tuple[int, int, int]:
    """Take the pairs of tests that the paper sets `FAR` apart, in rows that have no `z`.

    Returns their number, how many we order alike, and how many we set `FAR` apart the other way.
    """
    pairs = alike = opposed = 0
    for _, row in cells[cells["z"].isna() & cells["published"].notna()].groupby("setting"):
        columns = row[["published", "published_standard_error", "rate", "standard_error"]]
        for first, second in combinations(columns.to_numpy(), 2):
            theirs, _, ours, _ = first - second
            _, their_error, _, our_error = np.hypot(first, second)
            if abs(theirs) > FAR * their_error:
                pairs += 1
                alike += ours * theirs > 0
                opposed += ours * theirs < 0 and abs(ours) > FAR * our_error
    return pairs, int(alike), int(opposed)


def summary(cells: pd.DataFrame) -> str:
    """Return a Markdown table with a row for each experiment."""
    rows = []
    for name, table in cells.groupby("table", sort=False):
        z, (pairs, alike, opposed) = table["z"].dropna(), orderings(table)
        measures = [f"{z.mean():+.2f}", f"{np.sqrt(np.square(z).mean()):.2f}"]
        rows.append(
            [
                str(name),
                f"{table['replicates'].max():,}",
                str(len(z)),
                *([*measures, str((z.abs() > FAR).sum())] if len(z) else [""] * 3),
                f"{alike} of {pairs}; {opposed} reversed" if pairs else "",
            ]
        )
    header = ["Table", "Our replicates", "Cells", "Mean z", "RMS z", "Beyond 3", "Ordered alike"]
    return _markdown(header, rows)


def printed_table(experiment: Experiment, cells: pd.DataFrame) -> str:
    """Return a Markdown table in per cent: ours, then theirs, in bold where `FAR` apart."""
    rows = []
    for setting, row in cells.groupby("setting", sort=False):
        errors = [row["standard_error"].max(), row["published_standard_error"].max()]
        texts = [
            ("**{}**" if abs(z) > FAR else "{}").format(_pair(ours, theirs))
            for ours, theirs, z in row[["rate", "published", "z"]].to_numpy()
        ]
        rows.append([str(setting), *texts, _pair(*errors)])
    header = ["Setting", *cells["test"].unique(), "SE ≤"]
    return f"### {experiment.title}\n\n{_markdown(header, rows)}"


def _pair(ours: float, theirs: float) -> str:
    def text(rate: float) -> str:
        return f"{100 * rate:.1f}" if rate >= 0.01 else f"{100 * rate:.2g}"

    return text(ours) if np.isnan(theirs) else f"{text(ours)}/{text(theirs)}"


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"|{'|'.join(row)}|\n" for row in [header, ["-"] * len(header), *rows])
