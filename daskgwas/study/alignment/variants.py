"""Match variants between cohorts by position and alleles, in either order and on either strand."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.errors import InputError
from daskgwas.io.genotypes.chromosomes import UNPLACED, chromosome_ranks
from daskgwas.study.genotypes.variant_qc import OK

MISSING, AMBIGUOUS, TOO_FEW_SITES = "missing", "ambiguous_strand", "too_few_sites"

NO_NAME = ["", "."]
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")
# Frequency settles an A/T or C/G variant where it lies this far from a half, and this many
# standard errors, and where the minor frequency is this near the cohorts' median.
_MARGIN, _ERRORS, _AGREEMENT = 0.1, 3.0, 0.1


@dataclass(frozen=True)
class VariantMatches:
    """Every variant of any cohort, in the order of the genome.

    Attributes
    ----------
    first
        The cohort that names each variant and its effect allele: the first that can be used.
    rows
        (variants, cohorts): its label in each cohort's index, or -1.
    signs
        1 where a cohort counts the effect allele, -1 the other, and 0 where it cannot be used.
    statuses
        "ok", `MISSING`, `AMBIGUOUS`, or why the cohort did not test it.
    repeated
        Which variants a cohort tested more than once, so that their IDs had to match too.
    """

    first: Integers
    rows: Integers
    signs: Integers
    statuses: Texts
    repeated: Booleans


def match_variants(cohorts: Sequence[pd.DataFrame], same_strand: bool = False) -> VariantMatches:
    """Match the rows of some results. A variant without a position matches by its ID and alleles.

    With `same_strand`, A/T and C/G variants are taken as they are written.
    """
    rows = pd.concat(cohorts, keys=range(len(cohorts)), names=["cohort", "row"]).reset_index()
    cohort, tested = rows["cohort"].to_numpy(), (rows["status"] == OK).to_numpy()
    codes, pairs = pd.factorize(pd.MultiIndex.from_frame(rows[["effect_allele", "other_allele"]]))
    spellings = pd.DataFrame([_spell(*pair) for pair in pairs], columns=["key", "sign", "mirrored"])
    spelt = spellings.iloc[codes]
    number, repeated = _number_variants(rows, spelt["key"].to_numpy(object), tested)

    def spread(values: np.ndarray, absent: object) -> np.ndarray:
        table = np.full((number.max(initial=-1) + 1, len(cohorts)), absent, values.dtype)
        table[number, cohort] = values
        return table

    statuses = spread(rows["status"].to_numpy(object), MISSING)
    signs = spread(spelt["sign"].to_numpy(np.int8) * tested, 0)
    if not same_strand:
        mirrored = spread(spelt["mirrored"].to_numpy(bool) & tested, False).sum(axis=1) > 1
        frequencies = spread(rows["effect_allele_frequency"].to_numpy(float), np.nan)
        frequencies[signs == 0] = np.nan
        n = spread(rows["n"].to_numpy(int), 0)
        signs[mirrored] = _signs_by_frequency(frequencies[mirrored], n[mirrored])
        statuses[(statuses == OK) & (signs == 0)] = AMBIGUOUS

    labels = spread(rows["row"].to_numpy(np.int64), -1)
    first = (4 * (signs != 0) + 2 * (statuses == AMBIGUOUS) + (labels >= 0)).argmax(axis=1)
    return VariantMatches(
        first,
        labels,
        signs * np.take_along_axis(signs, first[:, None], axis=1),
        statuses,
        spread(repeated, False).sum(axis=1) > 0,
    )


def is_placed(variants: pd.DataFrame) -> Booleans:
    return ((variants["position"] > 0) & (variants["chromosome"] != UNPLACED)).to_numpy()


def count_moved(cohorts: Sequence[pd.DataFrame]) -> list[Counter[str]]:
    """Count each cohort's IDs that an earlier one has too, as "moved" or "same" in position."""
    counts, known = [], pd.Series(dtype=int)
    for variants in cohorts:
        named = variants[is_placed(variants) & ~variants["variant_id"].isin(NO_NAME)]
        own = named.drop_duplicates("variant_id", keep=False).set_index("variant_id")["position"]
        shared = own.index.isin(known.index)
        moved = int((own[shared] != known.reindex(own.index[shared])).sum())
        counts.append(Counter(moved=moved, same=int(shared.sum()) - moved))
        known = pd.concat([known, own[~shared]])
    return counts


def require_same_positions(name: str, other: str, counts: Counter[str]) -> None:
    """Most genotype files state no build, but the same IDs at other positions show one."""
    if counts["moved"] > counts["same"]:
        raise InputError(
            f"{name} seems to be on another genome build than {other}: {counts['moved']:,} of "
            f"{counts['moved'] + counts['same']:,} variant IDs that were compared lie at other "
            "positions. Lift the genotypes of one over to the other's build, and scan them again."
        )


def _spell(effect: str, other: str) -> tuple[str, int, bool]:
    """Return the one spelling of two alleles, whether it starts with the effect allele's, and
    whether the other strand reads the same."""
    given = effect.upper(), other.upper()
    strands = [given]
    if set("".join(given)) <= set("ACGT") and all(given):
        strands.append(
            (given[0].translate(_COMPLEMENTS)[::-1], given[1].translate(_COMPLEMENTS)[::-1])
        )
    key = min(sorted(strand) for strand in strands)
    mirrored = len(strands) == 2 and strands[1] == given[::-1]
    counted = given if sorted(given) == key else strands[-1]
    return "/".join(key), 1 if counted[0] == key[0] else -1, mirrored


def _number_variants(
    rows: pd.DataFrame, alleles: Texts, tested: Booleans
) -> tuple[Integers, Booleans]:
    """Give rows the same number where they are one variant, and no cohort a number twice."""
    placed, ids = is_placed(rows), rows["variant_id"].to_numpy(object)
    key = pd.DataFrame(
        {
            "chromosome": np.where(placed, chromosome_ranks(rows["chromosome"]), 2**31),
            "position": np.where(placed, rows["position"], 0),
            "alleles": alleles,
            "cohort": rows["cohort"],
        }
    )
    repeated = np.zeros(len(rows), dtype=bool)
    repeated[tested] = key[tested].duplicated(keep=False)
    repeated &= placed
    key["id"] = np.where(repeated | ~placed, ids, "")
    # What even its ID does not tell apart matches nothing. An untested copy yields to a tested one.
    alone = ~placed & np.isin(ids, NO_NAME)
    alone[tested] |= key[tested].duplicated(keep=False).to_numpy()
    order = np.argsort(~tested, kind="stable")
    alone[order] |= key.iloc[order].duplicated().to_numpy()
    key["alone"] = np.where(alone, np.arange(len(rows)), -1)

    # Variants without a position keep the order in which they came.
    in_order = key.drop(columns="cohort").assign(tie=np.where(placed, alleles, ""))
    in_order = in_order.sort_values(["chromosome", "position", "tie"], kind="stable")
    numbers = in_order.groupby(list(in_order), sort=False).ngroup()
    return numbers.sort_index().to_numpy(), repeated


def _signs_by_frequency(frequencies: Floats, n: Integers) -> Integers:
    """Return 1 where a cohort counts the minor allele, -1 the major, and 0 if in doubt."""
    distance = np.abs(frequencies - 0.5)
    settled = distance > np.maximum(_MARGIN, _ERRORS * np.sqrt(0.125 / n.clip(1)))
    usual = np.ma.median(np.ma.masked_array(distance, ~settled), axis=1).filled(np.nan)
    settled &= np.abs(distance - usual[:, None]) <= _AGREEMENT
    settled &= settled.sum(axis=1, keepdims=True) > 1
    return np.where(frequencies < 0.5, 1, -1) * settled
