"""Close relatives: a few are a warning, and many stop a scan unless the user has chosen."""

import heapq
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Integers
from daskgwas.errors import InputError, examples
from daskgwas.findings import Findings
from daskgwas.io.tables.reading import is_path, read_table
from daskgwas.io.tables.table import Table
from daskgwas.io.tables.text_files import decode_lines, read_bytes
from daskgwas.options.adjustment import AdjustmentOptions
from daskgwas.study.relatedness import kinship
from daskgwas.study.relatedness.genotype_sample import GenotypeSample
from daskgwas.study.relatedness.kinship import Pairs

_MANY_SHARE, _MANY_COUNT = 0.05, 5
_SLOW_SEARCH = 20_000
_NO_PAIRS = Pairs(np.empty(0, int), np.empty(0, int), np.empty(0))
_BETTER = "Give --kinship a table made from the whole genome."


class ManyRelatives(InputError):
    """A scan would be inflated. `check` reports this with everything else."""


def estimate_pairs(
    sample: GenotypeSample, error: float, options: AdjustmentOptions, findings: Findings
) -> Pairs:
    """Find the close pairs that these variants can tell from noise, and say which those are."""
    variants = f"{sample.n_variants:,} common autosomal variants"
    if kinship.beyond_noise(error, len(sample)) > 0.45:
        text = f"The {variants} are too few, or too closely linked, to tell who is related."
        if options.unrelated:
            raise InputError(f"--unrelated cannot work. {text} {_BETTER}")
        findings.note("relatives", f"{text} {_BETTER}")
        return _NO_PAIRS
    if options.allow_relatives and len(sample) > _SLOW_SEARCH:
        findings.warn("relatives", "Relatives were not looked for, because of --allow-relatives.")
        return _NO_PAIRS
    pairs, threshold = kinship.credible_pairs(sample, error)
    text = f"Kinship was estimated from {variants}, with a standard error of {error:.3f}."
    if threshold > 0.125:
        unseen = "siblings" if threshold > 0.2 else "second-degree relatives"
        text += (
            f" They are too few, or too closely linked, to find all {unseen}: only kinship above "
            f"{threshold:.2f} counts. To be sure, give --kinship a table from the whole genome."
        )
    (findings.warn if options.unrelated and threshold > 0.125 else findings.note)("relatives", text)
    if not len(pairs):
        findings.note("relatives", f"No pair has a kinship above {threshold:.3f}.")
    return pairs


def read_pairs(
    sources: Sequence[Any], samples: pd.DataFrame, rows: Integers, findings: Findings
) -> Pairs:
    """Read the close pairs among `rows` of the genotypes from tables such as KING's."""
    tables = (astuple(_pairs_in(source, samples, rows, findings)) for source in sources)
    first, second, values = map(np.concatenate, zip(*tables, strict=True))
    once = np.unique(first * len(rows) + second, return_index=True)[1]
    return Pairs(first[once], second[once], values[once])


def _pairs_in(source: Any, samples: pd.DataFrame, rows: Integers, findings: Findings) -> Pairs:
    if _has_no_rows(source):
        findings.note("relatives", "The --kinship table lists no pair.")
        return _NO_PAIRS
    table = read_table(source, name="the kinship table")
    measure = table.find("kinship", "kin", "pi_hat")
    if not (measure and table.find("iid1", "id1") and table.find("iid2", "id2")):
        raise InputError(
            f"{table.source} has the columns {examples(table.columns, 8)}. A kinship table has a "
            "row for each pair: IID1 and IID2 (or ID1 and ID2), and KINSHIP (or PI_HAT)."
        )
    first, second = (_genotype_rows(table, side, samples) for side in "12")
    if (first < 0).all() and (second < 0).all():
        listed = table.text(str(table.find("iid1", "id1")))
        findings.warn(
            "relatives",
            f"Nobody in {table.source} ({examples(listed, 3)}) is in the genotypes "
            f"({examples(samples['iid'], 3)}). If IDs differ in spelling, pairs are missed.",
        )
    values = table.numbers([measure])[:, 0] / (2 if measure.lower() == "pi_hat" else 1)
    first, second = np.sort([pd.Index(rows).get_indexer(side) for side in (first, second)], axis=0)
    close = np.flatnonzero((first >= 0) & (first != second) & (values > kinship.SECOND_DEGREE))
    close = close[np.unique(first[close] * len(rows) + second[close], return_index=True)[1]]
    findings.note("relatives", f"{table.source} has {len(close):,} close pairs of analysed people.")
    return Pairs(first[close], second[close], values[close])


def _has_no_rows(source: Any) -> bool:
    if not is_path(source):
        return len(source) == 0
    start = read_bytes(source, 4096)
    if len(start) == 4096 or b"ID1" not in start.upper():
        return False
    return sum(bool(line.strip()) for line in decode_lines(start, source)) == 1


def _genotype_rows(table: Table, side: str, samples: pd.DataFrame) -> Integers:
    listed, known = table.text(str(table.find(f"iid{side}", f"id{side}"))), samples["iid"]
    if not known.is_unique:
        family = table.text(table.find(f"fid{side}", "fid") or f"FID{side}")
        listed, known = family + " " + listed, samples["fid"] + " " + known
    rows = {name: row for row, name in enumerate(known)}
    return np.array([rows.get(name, -1) for name in listed])


def surplus_relatives(pairs: Pairs) -> Integers:
    """Choose few people whose removal leaves no pair: keep first whoever has fewest relatives."""
    relatives: dict[int, set[int]] = {}
    for first, second in zip(pairs.first.tolist(), pairs.second.tolist(), strict=True):
        relatives.setdefault(first, set()).add(second)
        relatives.setdefault(second, set()).add(first)
    queue = sorted((len(others), person) for person, others in relatives.items())
    surplus = []
    while queue:
        _, kept = heapq.heappop(queue)
        for dropped in relatives.pop(kept, ()):
            surplus.append(dropped)
            for other in relatives.pop(dropped) & relatives.keys():
                relatives[other].discard(dropped)
                heapq.heappush(queue, (len(relatives[other]), other))
    return np.array(sorted(surplus), dtype=int)


def judge_relatives(
    pairs: Pairs,
    surplus: Integers,
    sample_ids: Sequence[str],
    options: AdjustmentOptions,
    findings: Findings,
) -> None:
    """Report the pairs, or raise `ManyRelatives`."""
    if not len(pairs):
        return
    text = _describe(pairs, sample_ids)
    cost = f"drop {len(surplus):,} of {len(sample_ids):,} people"
    if options.unrelated and len(pairs) > kinship.MOST_PAIRS:
        raise InputError(f"{text} That is too many for --unrelated. Choose people with --keep.")
    if options.unrelated:
        findings.note("relatives", f"{text} --unrelated had to {cost}.")
    elif options.allow_relatives:
        findings.warn("relatives", f"{text} The tests assume none, so p-values may be too small.")
    elif len(surplus) < max(_MANY_COUNT, _MANY_SHARE * len(sample_ids)):
        findings.warn("relatives", f"{text} So few matter little. --unrelated would {cost}.")
    else:
        raise ManyRelatives(
            f"{text} The tests assume unrelated people, so p-values would be too small. Pass "
            f"--unrelated to {cost}, or --allow-relatives to go on with them."
        )


def _describe(pairs: Pairs, sample_ids: Sequence[str]) -> str:
    degrees = np.digitize(pairs.kinship, [kinship.FIRST_DEGREE, kinship.IDENTICAL])
    names = ("second-degree", "first-degree", "twins or duplicates")
    counts = [
        f"{n:,} {name}"
        for n, name in zip(np.bincount(degrees, minlength=3), names, strict=True)
        if n
    ]
    closest = "; ".join(
        f"{sample_ids[pairs.first[i]]} and {sample_ids[pairs.second[i]]} ({pairs.kinship[i]:.2f})"
        for i in np.argsort(-pairs.kinship, kind="stable")[:5]
    )
    number = "1 pair" if len(pairs) == 1 else f"{len(pairs):,} pairs"
    bound = "at least " if len(pairs) > kinship.MOST_PAIRS else ""
    return (
        f"Found {bound}{number} of close relatives ({', '.join(reversed(counts))}). "
        f"Closest, with their kinship: {closest}."
    )
