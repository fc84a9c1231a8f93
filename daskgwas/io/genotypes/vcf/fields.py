"""From a VCF's GP, DS and GT to genotypes, and from its INFO to imputation quality."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.io.genotypes.coded_genotypes import MISSING_CALL, CodedGenotypes, Coding
from daskgwas.io.genotypes.genotype_file import Loaded

FIELDS = ("GP", "DS", "GT")
QUALITY_KEYS = ("R2", "DR2", "INFO")
MISSING_ALLELE, NO_ALLELE = -1, -2

_QUALITY = [re.compile(rf"(?:^|;){key}=(-?\d*\.?\d+(?:[eE][-+]?\d+)?)") for key in QUALITY_KEYS]
_ROUNDING = 0.01


def coding_of(fields: Collection[str]) -> Coding:
    return "probabilities" if "GP" in fields else "dosages" if "DS" in fields else "calls"


def describe_fields(fields: Collection[str]) -> str:
    first, *others = [name for name in FIELDS if name in fields]
    fallback = f" ({', then '.join(others)} where it is missing)" if others else ""
    return f"{coding_of(fields)} from {first}{fallback}, counting ALT"


def qualities(infos: Sequence[str]) -> Floats:
    """Read R2, DR2 or INFO from each INFO column. NaN where there is none."""
    values = np.full(len(infos), np.nan, np.float32)
    everything = ";".join(infos)
    for key, pattern in zip(QUALITY_KEYS, _QUALITY, strict=True):
        if f"{key}=" in everything:
            for row in np.flatnonzero(np.isnan(values)).tolist():
                if match := pattern.search(infos[row]):
                    values[row] = float(match[1])
    return values


def genotypes_from_fields(
    alleles: Integers, dosages: Floats | None, probabilities: Floats | None, autosomal: Booleans
) -> Loaded:
    """Take each call from the best field that it has.

    Parameters
    ----------
    alleles
        GT as (variants, samples, 3), with -1 for a missing allele and -2 past a call's ploidy.
    dosages, probabilities
        DS as (variants, samples) and GP as (variants, samples, 3), NaN where missing.
    """
    first, second, third = np.moveaxis(alleles, -1, 0)
    single = (second == NO_ALLELE) & (first != NO_ALLELE)
    # A lone "." says nothing of ploidy on an autosome.
    haploid = single & ((first >= 0) | ~autosomal[:, None])
    calls = np.where(single, 2 * first, first + second).astype(np.int8)
    calls[(first < 0) | (second == MISSING_ALLELE)] = MISSING_CALL
    invalid = ((first > 1) | (second > 1)).any(axis=1)
    genotypes = CodedGenotypes(calls, None, haploid)

    if dosages is not None or probabilities is not None:
        values = np.where(calls < 0, np.nan, calls.astype(np.float32))
        heterozygote = None
        for field in (dosages, probabilities):
            if field is not None:
                # htslib's missing values are signalling NaNs, on which arithmetic warns.
                field[np.isnan(field)] = np.nan
        if dosages is not None:
            invalid |= _use_dosages(values, dosages, haploid)
        if probabilities is not None:
            uncalled = first == MISSING_ALLELE
            heterozygote, out_of_range = _use_probabilities(
                values, probabilities, haploid, uncalled
            )
            invalid |= out_of_range
        genotypes = CodedGenotypes.from_dosages(values, heterozygote, haploid)

    problems = np.where(invalid, "invalid_genotype", "").astype(object)
    problems[(third >= 0).any(axis=1)] = "polyploid"
    return Loaded(genotypes, problems)


def _use_dosages(values: Floats, dosages: Floats, haploid: Booleans) -> Booleans:
    """Overwrite `values` where there is a dosage. Return the variants that are out of range."""
    # Most programs write a haploid dosage from 0 to 1, and some from 0 to 2.
    doubled_already = (haploid & (dosages > 1 + _ROUNDING)).any(axis=1, keepdims=True)
    dosages = np.where(haploid & ~doubled_already, 2 * dosages, dosages)
    np.copyto(values, dosages, where=~np.isnan(dosages))
    return np.count_nonzero((dosages < -_ROUNDING) | (dosages > 2 + 2 * _ROUNDING), axis=1) > 0


def _use_probabilities(
    values: Floats, probabilities: Floats, haploid: Booleans, uncalled: Booleans
) -> tuple[Floats, Booleans]:
    """Overwrite `values` and `haploid` where there are probabilities.

    Return the heterozygote's, and the variants that are out of range.
    """
    # Before version 4.3 the standard had them Phred-scaled, and some callers still do.
    phred = np.count_nonzero(probabilities > 1 + _ROUNDING, axis=(1, 2)) > 0
    out_of_range = np.count_nonzero(probabilities < -_ROUNDING, axis=(1, 2)) > 0
    probabilities[phred] = 10 ** (-probabilities[phred] / 10)
    none, middle, last = np.moveaxis(probabilities, -1, 0)
    two_values = np.isnan(last)
    one, two = np.where(two_values, 0, middle), np.where(two_values, middle, last)
    total = none + one + two
    # Callers write equal values, such as ./.:0,0,0, for a call of which they know nothing.
    flat = (none == middle) & (middle == two)
    known = (total > 0) & ~(flat & (uncalled | phred[:, None]))
    total[~known] = np.nan
    np.copyto(values, (one + 2 * two) / total, where=known)
    np.copyto(haploid, two_values | (haploid & (one == 0)), where=known)
    return one / total, out_of_range
