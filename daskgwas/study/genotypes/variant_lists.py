"""Read the lists of --extract and --exclude, and say which of their entries match nothing."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

import pandas as pd

from daskgwas.errors import examples
from daskgwas.findings import Findings
from daskgwas.io.genes import read_genes
from daskgwas.io.tables.reading import is_path, list_entries, list_lines, read_list
from daskgwas.study.genotypes.variant_selection import VariantNames, VariantSelection

_RANGE_LINE = re.compile(
    r"""[\s"',;]*(chr\w+|\d{1,3}(\.0)?|X|Y|XY|MT?|PAR[12])([\s"',;]+\d[\d.+E]*){2}([\s"',;].*)?""",
    re.I,
)


def read_variant_lists(lists: Iterable[Any], chr_set: int) -> VariantNames:
    """Unite lists of names, and tables of ranges."""
    names: list[str] = []
    labels = []
    for source in lists:
        labels += [str(source)] if is_path(source) else []
        lines = list_lines(source) if is_path(source) else []
        header = [" ".join(map(str, source.columns))] if isinstance(source, pd.DataFrame) else []
        if any(map(_is_of_ranges, islice(filter(None, header + lines), 20))):
            ranges = read_genes(source, chr_set).ranges[["chromosome", "start", "end"]]
            names += ["{}:{}-{}".format(*row) for row in ranges.to_numpy()]
        elif is_path(source):
            names += " ".join(list_entries("\t".join(lines))).split()
        else:
            names += read_list(source)
    return VariantNames.parse(names, chr_set, ", ".join(labels))


def _is_of_ranges(line: str) -> bool:
    names_ends = {"start", "end"} <= set(re.split(r"[\s\"',;]+", line.lower()))
    return names_ends or bool(_RANGE_LINE.fullmatch(line))


def review_selection(
    selection: VariantSelection, tables: Iterable[pd.DataFrame], findings: Findings
) -> None:
    """Report each region and list entry that no variant matches, reading only as far as needed."""
    lists = {"--extract": selection.extract, "--exclude": selection.exclude}
    absent = {flag: set(names.ids) for flag, names in lists.items() if names is not None}
    regions, first = list(selection.regions), ""
    for variants in tables:
        first = first or _examples_of(variants)
        regions = [region for region in regions if not region.contains(variants).any()]
        for flag, names in lists.items():
            if names is not None:
                absent[flag].difference_update(names.matched(variants))
        if first and not (regions or any(absent.values())):
            break
    for region in regions:
        findings.warn("variants", f"--region {region.text} holds no variant. {first}")
    for flag, names in lists.items():
        if names is not None:
            _report(flag, names, sorted(absent[flag]), first, findings)


def _examples_of(variants: pd.DataFrame) -> str:
    rows = variants.head(2).itertuples()
    places = (f"{row.variant_id} at {row.chromosome}:{row.position}" for row in rows)
    return f"The genotypes start with {examples(places)}."


def _report(
    flag: str, names: VariantNames, absent: list[str], first: str, findings: Findings
) -> None:
    label = f"{flag} {names.source}".strip()
    if not names.ids:
        findings.warn("variants", f"{label} lists no variant.")
    elif len(absent) == len(names.ids):
        findings.warn(
            "variants",
            f"{label} matches no variant. It lists {examples(absent, 3)}. {first} Give their IDs, "
            "CHR:POSITION, or ranges on the same genome build.",
        )
    elif absent:
        findings.warn(
            "variants",
            f"{label}: {len(absent):,} of {len(names.ids):,} entries match no variant: "
            f"{examples(absent)}.",
        )
