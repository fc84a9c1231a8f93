"""Counts and small tables as findings print them."""

import math
import re
from collections.abc import Iterable, Sequence


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def people(count: int) -> str:
    return counted(count, "person", "people")


def span(low: float, high: float) -> str:
    """Write a range with its whole parts in full, and digits enough to tell its ends apart."""
    size = max(abs(low), abs(high), 1e-300)
    digits = max(4, math.log10(size) + 1, math.log10(size / (high - low or size)) + 3)
    return "{0:.{2}g} to {1:.{2}g}".format(low, high, min(int(digits), 15))


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """Lay out rows as the indented lines that follow a finding's first, counts to the right."""
    texts = [[f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    pads = [str.rjust if isinstance(cell, int) else str.ljust for cell in rows[-1]]
    lines = (
        "  ".join(pad(text, width) for pad, text, width in zip(pads, row, widths, strict=True))
        for row in texts
    )
    return "".join(f"\n  {line}".rstrip() for line in lines)


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sort distinct labels so that m6 comes before m12."""

    def key(label: str) -> tuple[list[tuple[str, float]], str]:
        parts = re.findall(r"((?:(?!^-\d)\D)*)(-?\d+(?:\.\d+)?)?", label.casefold())
        return [(text, float(number or "-inf")) for text, number in parts], label

    return sorted(set(labels), key=key)
