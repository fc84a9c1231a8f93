"""Forms that the formats' specifications allow, and species other than ours."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import zstandard
from numpy.testing import assert_allclose, assert_array_equal

import daskgwas
from daskgwas import InputError
from daskgwas.io.genotypes import byte_ranges
from daskgwas.io.genotypes.chromosomes import chromosome_key
from daskgwas.reporting.lookup import find_variants
from daskgwas.reporting.opening import result_store
from daskgwas.stores.layout import store_attributes
from tests.genotype_files import (
    WRITERS,
    opened,
    random_calls,
    read_whole,
    vcf_text,
    write_bed,
    write_pgen,
)
from tests.shared_files import ROOT

CASES = ROOT / "tests" / "cases"
DOG = CASES / "non-human-chromosomes"
GP = '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">'
nan = np.nan


@pytest.mark.parametrize("name", ["dog.bed", "dog.vcf"])
def test_a_dogs_autosomes_are_kept_once_the_species_is_named(name):
    with pytest.raises(InputError, match=rf"{name} do not look human.*--chr-set"):
        opened(DOG / name)
    _, variants, genotypes = read_whole(DOG / name, chr_set=38)
    assert list(variants["chromosome"][-7:]) == ["22", "23", "24", "25", "26", "27", "38"]
    assert genotypes.haploid is None
    assert not np.isnan(genotypes.dosages).any()


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("chromosomes", [["1", "24", "29", "2"], ["1", "26", "X", "2"]])
def test_no_format_takes_cattle_or_sheep_for_humans(tmp_path, format, chromosomes):
    path = WRITERS[format](tmp_path / "a", random_calls(4, 4).on(chromosomes))
    with pytest.raises(InputError, match="--chr-set"):
        read_whole(path)
    assert list(read_whole(path, chr_set=29)[1]["chromosome"]) == chromosomes


def test_one_file_per_chromosome_is_judged_as_a_whole(tmp_path):
    for name in ("24", "X"):
        write_bed(tmp_path / f"chr{name}", random_calls(1, 4).on([name]))
    with pytest.raises(InputError, match="X, 24"):
        opened(tmp_path)
    assert list(read_whole(tmp_path, chr_set=22)[1]["chromosome"]) == ["Y", "X"]


def test_the_codes_after_the_autosomes_are_x_y_and_mt(tmp_path):
    calls = random_calls(5, 2).on(["24", "39", "40", "41", "42"])
    calls.dosages[:] = 2
    path = write_bed(tmp_path / "a", calls)
    source, variants, genotypes = read_whole(path, chr_set=38)
    assert list(variants["chromosome"]) == ["24", "X", "Y", "X", "MT"]
    assert_array_equal(genotypes.haploid, [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1]])
    assert np.argwhere(np.isnan(genotypes.dosages)).tolist() == [[2, 1]]
    assert sorted(["X", "38", "24", "3"], key=chromosome_key) == ["3", "24", "38", "X"]
    chosen = opened(path, chr_set=38, region=["24", "42"]).filter.selection.selects(variants)
    assert list(variants["chromosome"][chosen]) == ["24", "MT"]
    assert list(source.read_named(np.arange(2), ["24:100"])[0]["variant_id"]) == ["rs0"]
    too_few = opened(path, chr_set=29)
    assert too_few.fingerprint != source.fingerprint
    assert "chromosomes 42, although" in "".join(f.text for f in too_few.findings if f.warning)


@pytest.mark.parametrize("format", ["pgen", "vcf"])
def test_a_stated_chromosome_set_is_honoured_and_recorded(tmp_path, format):
    path = WRITERS[format](tmp_path / "a", random_calls(2, 4).on(["23", "30"]))
    text = path.with_suffix(".pvar") if format == "pgen" else path
    line = "##chrSet=<ID=1,autosomePairCt=29,X,Y,M>\n"
    text.write_text(text.read_text().replace("#CHROM", line + "#CHROM"))
    store = daskgwas.import_genotypes(path, out=tmp_path / "out", workers=1)
    source, variants, _ = read_whole(store)
    assert list(variants["chromosome"]) == ["23", "X"]
    assert source.chr_set == store_attributes(store)["chr_set"] == 29
    for given in (path, store):
        with pytest.raises(InputError, match="38 in --chr-set and 29 in"):
            opened(given, chr_set=38)


def test_oxfords_sex_chromosomes(tmp_path):
    path = WRITERS["bgen"](tmp_path / "a", random_calls(4, 4).on(["01", "0X", "0Y", "XY"]))
    assert list(read_whole(path)[1]["chromosome"]) == ["1", "X", "Y", "X"]


def read_vcf(folder, records, header=(), version=b"4.2"):
    text = vcf_text("abc", [("1", 1, "v", "G", ".", *record) for record in records], header)
    (path := folder / "a.vcf").write_bytes(text.replace(b"4.2", version, 1))
    return read_whole(path)[2]


def test_a_call_of_which_nothing_is_known_is_missing(tmp_path):
    records = [
        ("GT:GP", "./.:0,0,0", "0/0:0,99,99", "1/1:99,99,0"),
        ("GT:GP", ".:0,0", "0:0,99", "1:99,0"),
        ("GP", "0,0,0", "0,99,99", "99,99,0"),
        ("GT:GP", "./.:0.33,0.33,0.33", "./.:0.5,0.5,0", "1/1:0,0,0"),
    ]
    expected = [*[[nan, 0, 2]] * 3, [nan, 0.5, 2]]
    assert_allclose(read_vcf(tmp_path, records, [GP]).dosages, expected, atol=1e-4)


def test_the_first_allele_may_state_its_phase(tmp_path):
    records = [("GT", "|0|1", "/1/1", "|.|."), ("GT", "|1", "/0|0", "0/1")]
    genotypes = read_vcf(tmp_path, records, version=b"4.4")
    assert_array_equal(genotypes.dosages, [[1, 2, nan], [2, 0, 1]])
    assert np.argwhere(genotypes.haploid).tolist() == [[1, 0]]


def test_a_header_may_have_its_keys_in_any_order(tmp_path):
    header = ['##FORMAT=<Description="Not ID=GP, but",Number=1,ID=DS,Type=Float>']
    records = [("GT", "0/0", "0/1", "1/1"), ("GT:DS", "0/0:0.25", "0/1:1", "1/1:1.75")]
    genotypes = read_vcf(tmp_path, records, header)
    assert_array_equal(genotypes.dosages[1], [0.25, 1, 1.75])
    assert genotypes.heterozygote is None


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_trailing_field_may_be_left_out():
    dosages = read_whole(CASES / "vcf-dropped-ds-warning" / "calls.vcf")[2].dosages
    assert_allclose(dosages, [[0.008, 1, 2, 0]], atol=1e-4)


@pytest.mark.parametrize("header", ["#IID\tSEX\n", ""])
def test_comments_may_precede_the_samples_of_a_psam(tmp_path, header):
    path = write_pgen(tmp_path / "a", random_calls(2, 2))
    rows = "a b\t1\nc\t2\n" if header else "f\ta b\t0\t0\t1\t-9\nf\tc\t0\t0\t2\t-9\n"
    path.with_suffix(".psam").write_text(f"# made by hand\n##source=x\n{header}{rows}")
    assert opened(path).samples[["iid", "sex"]].to_numpy().tolist() == [["a b", 1], ["c", 2]]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize(
    ("format", "ending"), [("bed", ".fam"), ("pgen", ".psam"), ("vcf", ".vcf")]
)
def test_names_are_read_in_their_encoding(tmp_path, format, ending, encoding):
    path = WRITERS[format](tmp_path / "a", replace(random_calls(2, 2), ids=["Simek", "Muller"]))
    text = path.with_suffix(ending).read_text().replace("Simek", "Šimek").replace("Mu", "Mü")
    path.with_suffix(ending).write_text(text, encoding)
    assert list(read_whole(path)[0].samples["iid"]) == ["Šimek", "Müller"]


def test_a_compressed_pvar_is_unpacked_once_for_all_its_pieces(tmp_path, monkeypatch):
    text = bytes(range(256)) * 9
    (path := tmp_path / "a.pvar.zst").write_bytes(
        zstandard.compress(text[:777]) + zstandard.compress(text[777:])
    )
    opens, open_stream = [], byte_ranges.open_stream
    monkeypatch.setattr(byte_ranges, "open_stream", lambda p: opens.append(p) or open_stream(p))
    monkeypatch.setattr(byte_ranges, "_BLOCK_BYTES", 100)
    for begin, end in [(2000, 2400), (0, 100), (99, 101), (700, 900), (300, 300)]:
        assert byte_ranges.read_range(path, begin, end) == text[begin:end]
    assert opens == [path]


def test_reading_a_bgen_does_not_double_the_messages(tmp_path):
    bgen = CASES / "bgen-doubled-messages" / "tiny.bgen"
    command = ["import-genotypes", bgen, "--workers", "1", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-m", "daskgwas", *command], capture_output=True)
    assert done.stderr.count(b"Wrote") == 1


def test_a_dogs_result_keeps_its_chromosomes_for_genes_regions_and_names(tmp_path):
    calls = random_calls(4, 40, missing=0).on(["24", "3", "39", "23"])
    traits = pd.DataFrame({"IID": calls.ids, "a": np.random.default_rng(0).normal(size=40)})
    genes = pd.DataFrame({"chr": [24, 39, 23], "start": 1, "end": 999, "name": list("ABC")})
    options = {"chr_set": 38, "no_qc": True, "workers": 1}
    bed = write_bed(tmp_path / "a", calls)
    result = daskgwas.scan(bed, traits, tmp_path / "scan", test="average", **options)
    assert list(result["chromosome"].values) == ["24", "3", "X", "23"]
    assert list(result["n"].values) == [40] * 4
    assert find_variants(result_store(result), ["24:100", "39:300"]).tolist() == [0, 2]
    sets = daskgwas.scan_sets(bed, traits, genes=genes, region=["24", "39"], test="sum", **options)
    assert list(sets["n_variants"].values) == [1, 1, 0]
