import itertools
import pickle
from fractions import Fraction
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose

from daskgwas import InputError
from daskgwas.io.genotypes.genotype_file import variant_table
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.variants import VariantOptions
from daskgwas.statistics.allele_counts import hardy_weinberg_p
from daskgwas.study.genotypes.variant_qc import VariantFilter


def assess(dosages, heterozygote=None, haploid=None, info=None, sets=False, **options):
    n = len(dosages)
    names = [f"rs{row}" for row in range(n)]
    variants = variant_table(["1"] * n, 100 * np.arange(n), names, ["G"] * n, ["A"] * n, info)
    chosen = VariantFilter.from_options(given := VariantOptions(**options))
    chosen = chosen.for_sets(given) if sets else chosen
    genotypes = Genotypes(np.array(dosages, np.float32), heterozygote, haploid)
    return pickle.loads(pickle.dumps(chosen)).assess(variants, genotypes)


def counts(none, one, two, missing=0):
    return np.repeat([0, 1, 2, np.nan], [none, one, two, missing])


def plain_hardy_weinberg(none, one, two):
    n, copies = none + one + two, one + 2 * two
    ways = {
        mixed: 2**mixed * comb(n, mixed) * comb(n - mixed, (copies - mixed) // 2)
        for mixed in range(copies % 2, min(copies, 2 * n - copies) + 1, 2)
    }
    return Fraction(sum(count for count in ways.values() if count <= ways[one]), sum(ways.values()))


def test_hardy_weinberg_matches_exact_arithmetic():
    tables = [*itertools.product(range(7), repeat=3), (900, 300, 90), (3, 500, 2), (2000, 1, 1)]
    expected = [float(plain_hardy_weinberg(*table)) for table in tables]
    assert_allclose(hardy_weinberg_p(np.array(tables)), expected, rtol=1e-9)


def test_frequencies_match_a_plain_count():
    rng = np.random.default_rng(0)
    dosages = np.where(rng.random((30, 50)) < 0.1, np.nan, rng.uniform(0, 2, (30, 50)))
    haploid = rng.random(dosages.shape) < 0.3
    ploidy = np.where(np.isnan(dosages), 0, 2 - haploid)
    qc = assess(dosages, haploid=haploid)
    expected = np.nansum(dosages / 2 * ploidy, axis=1) / ploidy.sum(axis=1)
    assert_allclose(qc.effect_allele_frequency, expected, rtol=1e-6)
    assert list(qc.n) == list((ploidy > 0).sum(axis=1))


@pytest.mark.parametrize("swapped", [False, True])
def test_default_thresholds_are_inclusive_for_either_allele(swapped):
    expected = {
        (490, 10, 0, 0): "ok",
        (491, 9, 0, 0): "low_maf",
        (441, 9, 0, 50): "low_mac",
        (400, 50, 0, 50): "ok",
        (399, 50, 0, 51): "low_call_rate",
        (500, 0, 0, 0): "monomorphic",
        (0, 0, 0, 500): "no_calls",
    }
    dosages = np.array([counts(*table) for table in expected])
    assert list(assess(2 - dosages if swapped else dosages).status) == list(expected.values())


def test_no_qc_and_sets_turn_off_only_defaults():
    dosages = [counts(99, 1, 0), counts(50, 0, 50), counts(20, 20, 10, 50)]
    assert list(assess(dosages, no_qc=True).status) == ["ok"] * 3
    assert list(assess(dosages, no_qc=True, min_hwe_p=1e-6).status) == ["ok", "low_hwe_p", "ok"]
    assert list(assess(dosages, sets=True).status) == ["ok", "ok", "low_call_rate"]


def test_quality_comes_from_the_file_or_else_from_the_dosages():
    flat, sharp = np.tile([0.9, 1.1], 50), counts(25, 50, 25)
    assert list(assess([flat, sharp, np.ones(100)]).status) == ["low_info", "ok", "ok"]
    assert list(assess([flat, sharp], info=[0.3, 0.29]).status) == ["ok", "low_info"]
    # Everyone has the population's probabilities, or everyone is surely heterozygous.
    heterozygote = np.repeat([[0.5], [1.0]], 100, axis=1)
    assert list(assess(np.ones((2, 100)), heterozygote).status) == ["low_info", "ok"]


def test_lists_and_regions(tmp_path):
    (listed := tmp_path / "list").write_text("rs0\r\nrs1 chr1:200\n1:300:G:A\n1:400:G:T\n")
    qc = assess(
        [counts(9, 9, 9)] * 6, extract=listed, exclude=["rs1"], region=["01:0-1,00", "1:200-400"]
    )
    assert list(qc.status) == ["ok", "excluded", "ok", "ok", "not_extracted", "outside_region"]
    for region in ("1:x-y", "1:9-2"):
        with pytest.raises(InputError, match="--region"):
            assess([[0]], region=region)


def test_the_fingerprint_follows_a_lists_content(tmp_path):
    (listed := tmp_path / "list").write_text("b\na\n")
    first, same, other = (
        VariantFilter.from_options(VariantOptions(extract=names)).fingerprint
        for names in (listed, ["a", "b"], ["a"])
    )
    assert first == same != other
