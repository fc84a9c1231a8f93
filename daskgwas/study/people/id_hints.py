"""Suggest the rule that would make two sets of IDs match."""

import shlex
from collections.abc import Collection

from daskgwas.errors import examples
from daskgwas.study.people.id_rules import apply_pattern

# From the least drastic to the most, since the first of equally good patterns is suggested.
_PATTERNS = (
    r"^(?:sub-)?(.+)",
    r"^(.+?)(?:\.0+)?$",
    r"(?i)^(?:sub-)?(.+)",
    r"^(?:sub-)?0*(.+)",
    r"^(?:sub-)?([^_]+)",
    r"([^_]+)$",
    r"(?i)^(?:sub-)?([^_-]*)[_-]?([^_-]*)[_-]?([^_-]*)[_-]?(.*)",
    r"(\d+)_?S_?(\d+)",
    r"0*(\d+)\D*$",
    r"0*(\d+)",
)
_N_GENTLE = 4
_MANY_IDS = 20_000
_ANY_DIGIT = str.maketrans("123456789", "000000000")


def better_pattern(ids: Collection[str], known: Collection[str], n_matched: int) -> str:
    """Describe the pattern that matches most IDs without a collision, if it beats `n_matched`."""
    ours, theirs = sorted(set(ids) - {""}), sorted(set(known) - {""})
    best, most = "", n_matched
    room = min(len(ours), len(theirs)) - n_matched
    if room <= 0 or (len(ours) + len(theirs) > _MANY_IDS and _look_alike(ours, theirs)):
        return best
    for pattern in _PATTERNS:
        if pattern == _PATTERNS[_N_GENTLE]:
            # Patterns that discard part of an ID match a few strangers by chance.
            most = max(most, n_matched + room // 5)
        our_keys, their_keys = _by_key(pattern, ours), _by_key(pattern, theirs)
        pairs = [(our_keys[key], their_keys[key]) for key in our_keys if key in their_keys]
        if len(pairs) > most and all(len(one) == len(other) == 1 for one, other in pairs):
            most = len(pairs)
            (one,), (other,) = max(pairs, key=lambda pair: pair[0] != pair[1])
            best = (
                f" --id-pattern {shlex.quote(pattern)} would match {most:,}, such as {one} with "
                f"{other}. Use it if those are the same person."
            )
    return best


def both_sides(ids: Collection[str], known: Collection[str], other: str) -> str:
    """Show a few IDs of each side that the other lacks."""
    ours, theirs = set(ids) - {""}, set(known) - {""}
    return (
        f"It has {examples(sorted(ours - theirs), 3) or 'no others'}; "
        f"in {other} are {examples(sorted(theirs - ours), 3) or 'no others'}."
    )


def _look_alike(ours: list[str], theirs: list[str]) -> bool:
    """Whether the unmatched IDs have the shape of matched ones, so that no pattern would help."""
    known = set(theirs)
    matched = {name.translate(_ANY_DIGIT) for name in ours if name in known}
    return all(name.translate(_ANY_DIGIT) in matched for name in ours if name not in known)


def _by_key(pattern: str, ids: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, key in zip(ids, apply_pattern(pattern, ids), strict=True):
        groups.setdefault(key, []).append(name)
    return groups
