"""Close relatives: a few are a warning, and many stop a scan unless the user has chosen."""

import heapq
from collections.abc import Sequence

import numpy as np

from daskgwas.arrays import Integers
from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.models.mixed.pairs import FIRST_DEGREE, IDENTICAL, Pairs
from daskgwas.options.adjustment import AdjustmentOptions
from daskgwas.study.relatedness.kinship import Kinship
from daskgwas.study.wording import counted

_MANY_SHARE, _MANY_COUNT = 0.05, 5
_BETTER = "Give --kinship a table made from the whole genome."


class ManyRelatives(InputError):
    """A scan would be inflated. `check` reports this with everything else."""


def describe_estimate(
    kinship: Kinship, n_variants: int, error: float, options: AdjustmentOptions, findings: Findings
) -> None:
    """Say which relatives these variants can tell from noise."""
    variants, cutoff = f"{n_variants:,} common autosomal variants", kinship.cutoff
    needing = "--unrelated" * options.unrelated + "--mixed-model" * options.mixed_model
    if cutoff is None:
        text = f"The {variants} are too few, or too closely linked, to tell who is related."
        if needing:
            raise InputError(f"{needing} cannot work. {text} {_BETTER}")
        findings.note("relatives", f"{text} {_BETTER}")
        return
    text = f"Kinship was estimated from {variants}, with a standard error of {error:.3f}."
    if cutoff > 0.125:
        unseen = "siblings" if cutoff > 0.2 else "second-degree relatives"
        text += (
            f" They are too few, or too closely linked, to find all {unseen}: only kinship above "
            f"{cutoff:.2f} counts. To be sure, give --kinship a table from the whole genome."
        )
    findings.note("relatives", text, warning=bool(needing and cutoff > 0.125))
    if not len(kinship.pairs):
        findings.note("relatives", f"No pair has a kinship above {cutoff:.3f}.")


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
    kinship: Kinship,
    surplus: Integers,
    sample_ids: Sequence[str],
    options: AdjustmentOptions,
    findings: Findings,
) -> None:
    """Report the pairs, or raise `ManyRelatives`."""
    if not len(kinship.pairs):
        if options.mixed_model:
            findings.note("relatives", "Nobody is related, so --mixed-model changes nothing.")
        return
    text = _describe(kinship, sample_ids)
    cost = f"drop {len(surplus):,} of {len(sample_ids):,} people"
    if options.unrelated and not kinship.complete:
        raise InputError(f"{text} That is too many for --unrelated. Choose people with --keep.")
    if options.mixed_model:
        findings.note("relatives", text)
    elif options.unrelated:
        findings.note("relatives", f"{text} --unrelated had to {cost}.")
    elif options.allow_relatives:
        findings.warn(
            "relatives",
            f"{text} The tests assume none, so p-values may be too small. --mixed-model allows "
            "for them.",
        )
    elif len(surplus) < max(_MANY_COUNT, _MANY_SHARE * len(sample_ids)):
        findings.warn(
            "relatives",
            f"{text} So few matter little. --mixed-model would allow for them, and --unrelated "
            f"would {cost}.",
        )
    else:
        raise ManyRelatives(
            f"{text} The tests assume unrelated people, so p-values would be too small. Pass "
            f"--mixed-model to keep everyone and allow for kinship, --unrelated to {cost}, or "
            "--allow-relatives to go on regardless."
        )


def _describe(kinship: Kinship, sample_ids: Sequence[str]) -> str:
    pairs = kinship.pairs
    degrees = np.digitize(pairs.kinship, [FIRST_DEGREE, IDENTICAL])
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
    bound = "" if kinship.complete else "at least "
    return (
        f"Found {bound}{counted(len(pairs), 'pair')} of close relatives "
        f"({', '.join(reversed(counts))}), with kinship above {kinship.cutoff:.3f}. "
        f"Closest, with their kinship: {closest}."
    )
