from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from daskgwas import InputError
from daskgwas.io.genotypes.vcf import lines as vcf_lines
from daskgwas.study.genotypes import variant_survey
from tests.genotype_files import WRITERS, opened, random_calls, read_whole, write_bed

ROWS = np.arange(2, 22)


@pytest.fixture(params=["bed", "vcf", "gzip"])
def study(request, tmp_path, monkeypatch):
    monkeypatch.setitem(vcf_lines.PIECE_BYTES, "none", 50_000)
    calls = random_calls(4000).on(np.repeat(["1", "2", "X"], [2000, 1000, 1000]))
    return calls, WRITERS[request.param](tmp_path / "a", calls)


def test_counts_are_those_of_a_scan(study, monkeypatch):
    source, variants, genotypes = read_whole(study[1], ROWS, region=["1", "2"])
    expected = Counter(source.filter.assess(variants, genotypes).status)
    counts = source.count_statuses(ROWS)
    assert counts.exact and counts.statuses == expected

    for name in ("_FAST_CELLS", "_SLOW_CELLS"):
        monkeypatch.setattr(variant_survey, name, 0)
    counts = source.count_statuses(ROWS)
    assert not counts.exact and counts.n_variants == 4000
    assert counts.statuses["outside_region"] == 1000
    assert counts.n_tested == pytest.approx(expected["ok"], rel=0.1)
    assert source.estimated_variants() == pytest.approx(4000, rel=0.1)


def test_a_sample_is_spread_over_the_whole_file(study):
    calls, path = study
    blocks = list(opened(path, region="2").spread_sample(ROWS, 100))
    rows = np.concatenate([variants["position"] for variants, _ in blocks]) // 100 - 1
    assert 90 <= len(rows) <= 110
    assert np.diff([0, *rows, 4000]).max() <= 60
    dosages = np.vstack([genotypes.dosages for _, genotypes in blocks])
    assert_array_equal(dosages, calls.dosages[rows][:, ROWS])


def test_variants_are_found_by_id_or_place(study):
    calls, path = study
    source = opened(path, exclude=["rs7"])
    _, genotypes = source.read_named(ROWS, ["rs2500", "rs7", "chr1:300:A:G"])
    assert_array_equal(genotypes.dosages, calls.dosages[[2500, 7, 2]][:, ROWS])
    with pytest.raises(InputError, match="no variant 'rs-1'"):
        source.read_named(ROWS, ["rs7", "rs-1"])


def test_a_repeated_id_is_ambiguous(tmp_path):
    calls = random_calls()
    calls.variants.loc[1, "variant_id"] = "rs0"
    with pytest.raises(
        InputError, match=r"rs0 names 2 variants\. Give one of 1:100:A:G, 1:200:A:G"
    ):
        opened(write_bed(tmp_path / "a", calls)).read_named(ROWS, ["rs0"])
