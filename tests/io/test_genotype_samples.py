import os
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from daskgwas import InputError
from daskgwas.io import fingerprints
from tests.genotype_files import WRITERS, opened, random_calls, read_whole, write_bed, write_bgen


def test_one_file_per_chromosome_is_aligned_by_id(tmp_path):
    calls = random_calls(30, 10).on(np.repeat(["2", "10", "X"], 10))
    write_bed(tmp_path / "chr2", calls.part(np.s_[:10]))
    write_bgen(tmp_path / "chr10", calls.part(np.s_[10:20], np.s_[::-1]))
    WRITERS["bgzf"](tmp_path / "chrX", calls.part(np.s_[20:], np.s_[2:]))
    source, variants, genotypes = read_whole(str(tmp_path / "chr*"), rows=[1, 2, 5, 9])
    expected = calls.dosages.copy()
    expected[20:, :2] = np.nan
    assert_array_equal(genotypes.dosages, expected[:, [1, 2, 5, 9]])
    assert list(variants["variant_id"]) == list(calls.variants["variant_id"])
    told = {finding.text: finding.warning for finding in source.findings}
    assert any("chr10.bgen has its samples in another order" in text for text in told)
    assert any("chrX.vcf.gz lacks 2 of the 10" in text and told[text] for text in told)


@pytest.mark.parametrize("format", ["bed", "pgen", "bgen", "vcf", "bcf"])
def test_a_file_with_none_of_the_chosen_people_gives_missing_calls(tmp_path, format):
    calls = random_calls(4, 6)
    paths = [
        write_bed(tmp_path / "a", calls),
        WRITERS[format](tmp_path / "b", calls.part(samples=np.s_[2:])),
    ]
    _, _, genotypes = read_whole(paths, rows=[0, 1])
    assert_array_equal(
        genotypes.dosages, np.vstack([calls.dosages[:, :2], np.full((4, 2), np.nan)])
    )


def test_files_of_different_people_are_refused(tmp_path):
    calls = random_calls()
    paths = [
        write_bed(tmp_path / "a", calls.part(samples=np.s_[:9])),
        write_bed(tmp_path / "b", calls.part(samples=np.s_[9:])),
    ]
    with pytest.raises(InputError, match="share no sample"):
        opened(paths)


def test_any_name_of_a_file_set_finds_it_once(tmp_path):
    write_bed(tmp_path / "a[1].b", random_calls())
    (tmp_path / "a[1].b.log").write_text("")
    for names in (
        tmp_path / "a[1].b",
        tmp_path / "a[1].b.fam",
        tmp_path,
        sorted(tmp_path.iterdir()),
    ):
        assert opened(names).n_variants == 40
    with pytest.raises(InputError, match=r"No genotype file matches .* Did you mean"):
        opened(tmp_path / "a[1].c.bed")
    WRITERS["vcf"](tmp_path / "a[1].b", random_calls())
    with pytest.raises(InputError, match="several formats"):
        opened(tmp_path / "a[1].b")


def test_a_bgen_without_ids_needs_its_sample_file(tmp_path):
    path = write_bgen(tmp_path / "ukb_c1", random_calls(3, 3), ids=False)
    listed = tmp_path / "people.sample"
    listed.write_text("ID_1 ID_2 missing sex\n0 0 0 D\nf 007 0 1\n-1 -1 0 0\ng 8 0 2\n")
    with pytest.raises(InputError, match=r"--sample-file.*people\.sample"):
        opened(path)
    expected = [["007", "f", 1], ["-1", "-1", 0], ["8", "g", 2]]
    assert opened(path, sample_file=listed).samples.to_numpy().tolist() == expected
    beside = listed.rename(tmp_path / "ukb_c1_s3.sample")
    assert opened(path).samples.to_numpy().tolist() == expected
    beside.write_text("ID\n0\na\n")
    with pytest.raises(InputError, match=r"holds 3 samples, but .* lists 1"):
        opened(path)


def test_a_sorted_sample_file_is_refused(tmp_path):
    path = write_bgen(tmp_path / "a", random_calls(3, 3))
    path.with_suffix(".sample").write_text("ID\n0\n02\n01\n00\n")
    with pytest.raises(InputError, match="another order"):
        opened(path)


@pytest.mark.parametrize("whole_bytes", [1 << 28, 0])
def test_the_fingerprint_follows_content_not_names_or_dates(tmp_path, monkeypatch, whole_bytes):
    monkeypatch.setattr(fingerprints, "_WHOLE_BYTES", whole_bytes)
    monkeypatch.setattr(fingerprints, "_WINDOW_BYTES", 16)
    (tmp_path / "old").mkdir()
    before = opened(write_bed(tmp_path / "old" / "a", random_calls())).fingerprint
    path = shutil.move(tmp_path / "old", tmp_path / "new") / "a.bed"
    os.utime(path, (0, 0))
    assert opened(path).fingerprint == before
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    path.write_bytes(content)
    assert opened(path).fingerprint != before


def test_a_folder_from_an_imputation_server_is_read_without_its_by_products(tmp_path):
    for stem in ("chr10.dose", "chr2.dose", "chr2.empiricalDose", "._chr2.dose"):
        WRITERS["bgzf"](tmp_path / stem, random_calls())
    names = [os.path.basename(file.name) for file in opened(tmp_path).files]
    assert names == ["chr2.dose.vcf.gz", "chr10.dose.vcf.gz"]


def test_an_id_may_hold_a_space_between_tabs(tmp_path):
    path = write_bed(tmp_path / "a", random_calls(3, 2))
    path.with_suffix(".fam").write_text("f\tsub 1\t0\t0\t2\t-9\nf\tb\t0\t0\t1\t-9\n")
    assert opened(path).samples.to_numpy().tolist() == [["sub 1", "f", 2], ["b", "f", 1]]
