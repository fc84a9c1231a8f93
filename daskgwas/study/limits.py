"""The largest study that daskgwas accepts."""

from daskgwas.errors import InputError

LIMITS = {
    "people": (200_000, "Choose fewer with --keep or --where."),
    "densely related people": (
        5_000,
        "Their mixed model decomposes a matrix of all pairs. Choose fewer with --keep, or, if "
        "--kinship joins an ancestry into one family, give it KING's kinship instead.",
    ),
    "traits": (1_000_000, "Use a coarser atlas, or choose fewer with --trait-columns."),
    "variants": (500_000_000, "Scan one chromosome at a time."),
}


def refuse_past_limit(what: str, count: int) -> None:
    """Raise if there are more of something in `LIMITS` than its limit."""
    limit, remedy = LIMITS[what]
    if count > limit:
        raise InputError(f"The study has {count:,} {what}, and the limit is {limit:,}. {remedy}")
