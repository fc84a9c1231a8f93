"""Which variants are tested, judged on the analysed samples."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.io.genotypes.chromosomes import HUMAN
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.variants import VariantOptions
from daskgwas.study.genotypes.variant_lists import read_variant_lists
from daskgwas.study.genotypes.variant_selection import VariantSelection, parse_region

OK = "ok"
# A variant's status is the first of these that applies.
REASONS = {
    "outside_region": "outside --region",
    "not_extracted": "not in --extract",
    "excluded": "in --exclude",
    "multiallelic": "more than two alleles",
    "polyploid": "a call with more than two copies",
    "no_genotypes": "no GP, DS or GT in the record",
    "invalid_genotype": "a call, dosage or probability out of range",
    "not_imported": "not copied into this store",
    "no_calls": "missing in everyone",
    "low_call_rate": "below --min-call-rate",
    "monomorphic": "only one allele",
    "low_maf": "below --min-maf",
    "low_mac": "below --min-mac",
    "low_info": "below --min-info",
    "low_hwe_p": "below --min-hwe-p",
    "ambiguous_strand": "A/T or C/G, with a strand that frequency cannot settle",
    "too_few_sites": "below --min-sites",
}
_DEFAULTS = {"min_maf": 0.01, "min_mac": 10.0, "min_call_rate": 0.9, "min_info": 0.3}
_THRESHOLDS = (*_DEFAULTS, "min_hwe_p")
# A value exactly at its threshold passes, however it was rounded.
_SLACK = 1 - 1e-7


@dataclass(frozen=True)
class VariantQC:
    """For each variant: its frequency, the number of people with a call, and "ok" or a reason."""

    effect_allele_frequency: Floats
    n: Integers
    status: Texts
    passed: Booleans


@dataclass(frozen=True)
class VariantFilter:
    """A threshold of 0 is off."""

    min_maf: float = 0
    min_mac: float = 0
    min_call_rate: float = 0
    min_info: float = 0
    min_hwe_p: float = 0
    selection: VariantSelection = field(default_factory=VariantSelection)

    @classmethod
    def from_options(cls, options: VariantOptions, chr_set: int = HUMAN) -> "VariantFilter":
        """Read the lists, and take the thresholds of a scan of variants."""
        regions = tuple(parse_region(text, chr_set) for text in options.region)
        extract, exclude = (
            read_variant_lists(lists, chr_set) if lists else None
            for lists in (options.extract, options.exclude)
        )
        return cls(**thresholds_of(options), selection=VariantSelection(regions, extract, exclude))

    def for_sets(self, options: VariantOptions) -> "VariantFilter":
        """Keep the selection, with the thresholds of a scan of sets."""
        return VariantFilter(**thresholds_of(options, sets=True), selection=self.selection)

    @property
    def thresholds(self) -> dict[str, float]:
        """The thresholds that are on."""
        return {name: float(getattr(self, name)) for name in _THRESHOLDS if getattr(self, name)}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the thresholds, the regions and the content of the lists."""
        text = json.dumps([self.thresholds, self.selection.describe()])
        return hashlib.sha256(text.encode()).hexdigest()

    def assess(self, variants: pd.DataFrame, genotypes: Genotypes) -> VariantQC:
        from daskgwas.statistics.allele_counts import dosage_sums

        sums = dosage_sums(np.ascontiguousarray(genotypes.dosages))
        n, copies = sums[:2]
        alleles = 2 * n
        if genotypes.haploid is not None:
            # A haploid call is coded 0 or 2, and is one allele.
            single = dosage_sums(np.where(genotypes.haploid, genotypes.dosages, np.nan))
            alleles, copies = alleles - single[0], copies - single[1] / 2
        minor = np.minimum(copies, alleles - copies)
        with np.errstate(invalid="ignore", divide="ignore"):
            frequency = copies / alleles

        reasons = self.selection.reasons(variants) | _problems(variants)
        reasons["no_calls"] = n == 0
        reasons["low_call_rate"] = n < self.min_call_rate * genotypes.dosages.shape[1] * _SLACK
        reasons["monomorphic"] = minor <= 0
        reasons["low_maf"] = minor < self.min_maf * alleles * _SLACK
        reasons["low_mac"] = minor < self.min_mac * _SLACK
        if self.min_info:
            info = variants["info"].to_numpy(np.float64)
            info = np.where(np.isnan(info), _estimated_info(genotypes, sums), info)
            reasons["low_info"] = info < self.min_info * _SLACK
        if self.min_hwe_p:
            reasons["low_hwe_p"] = hardy_weinberg(genotypes) < self.min_hwe_p * _SLACK
        codes = np.select(list(reasons.values()), range(1, len(reasons) + 1), 0)
        status = np.array([OK, *reasons], dtype=object)[codes]
        return VariantQC(frequency, n.astype(np.int32), status, codes == 0)


def thresholds_of(options: VariantOptions, sets: bool = False) -> dict[str, Any]:
    """Return those that are on. --no-qc turns off the defaults, never one that was given."""
    thresholds = {} if options.no_qc else dict(_DEFAULTS)
    if sets:
        thresholds |= {"min_maf": 0, "min_mac": 0}
    given = {name: getattr(options, name) for name in _THRESHOLDS}
    thresholds |= {name: value for name, value in given.items() if value is not None}
    return {name: float(thresholds[name]) for name in _THRESHOLDS if thresholds.get(name)}


def describe_status(status: str) -> str:
    """Say in words why a variant was not tested."""
    return REASONS.get(status, status.replace("_", " "))


def hardy_weinberg(genotypes: Genotypes) -> Floats:
    """Return exact p-values, from the diploid calls whose dosage is within 0.1 of a genotype."""
    from daskgwas.statistics.allele_counts import genotype_counts, hardy_weinberg_p

    return hardy_weinberg_p(genotype_counts(genotypes.dosages, genotypes.haploid))


def _estimated_info(genotypes: Genotypes, sums: Floats) -> Floats:
    """Return IMPUTE's info from probabilities, MaCH's r² from dosages alone, and 1 for calls."""
    n, total, squares, ones = sums
    uncertain = squares < 2 * total - ones - 1e-6
    if genotypes.heterozygote is None and not uncertain.any():
        return np.ones(len(n))
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = total * (1 - total / (2 * n))
        if genotypes.haploid is not None:
            expected *= 1 + (genotypes.haploid & ~np.isnan(genotypes.dosages)).sum(axis=1) / n
        info = np.where(uncertain, (squares - total**2 / n) / expected, 1.0)
        if genotypes.heterozygote is None:
            return info
        one = np.fmin(genotypes.heterozygote, 1 - np.abs(genotypes.dosages - 1))
        impute = 1 - (2 * total - np.nansum(one, axis=1, dtype=np.float64) - squares) / expected
    return np.where(np.isnan(genotypes.heterozygote).all(axis=1), info, impute)


def _problems(variants: pd.DataFrame) -> dict[str, Booleans]:
    problems = variants["problem"].to_numpy(object)
    return {problem: problems == problem for problem in dict.fromkeys(problems) if problem}
