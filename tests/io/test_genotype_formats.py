import gzip
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import zstandard
from numpy.testing import assert_allclose, assert_array_equal

from daskgwas import InputError
from daskgwas.io.genotypes.vcf import lines as vcf_lines
from daskgwas.study.genotypes.variant_qc import VariantFilter, hardy_weinberg
from tests.genotype_files import (
    WRITERS,
    as_bcf,
    bgzip,
    calls_as_vcf,
    opened,
    random_calls,
    read_whole,
    vcf_text,
    write_bed,
    write_bgen,
    write_pgen,
)
from tests.shared_files import DATA, needs_data

FORMATS = DATA / "formats-genotype"
IMPUTED_HEADER = [
    '##FORMAT=<ID=DS,Number=1,Type=Float,Description="">',
    '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">',
    *(f'##INFO=<ID={key},Number=1,Type=Float,Description="">' for key in ("R2", "ER2", "INFO")),
]
nan = np.nan


@pytest.mark.parametrize("format", WRITERS)
def test_every_format_gives_the_same_calls(tmp_path, format):
    calls, rows = random_calls(), [0, 3, 4, 22]
    source, variants, genotypes = read_whole(WRITERS[format](tmp_path / "a", calls), rows)
    assert list(source.samples["iid"]) == calls.ids
    assert_array_equal(genotypes.dosages, calls.dosages[:, rows])
    assert (
        variants[calls.variants.columns].to_numpy().tolist() == calls.variants.to_numpy().tolist()
    )
    assert set(variants["effect_allele"] + variants["other_allele"] + variants["problem"]) == {"GA"}


@pytest.mark.parametrize("format", ["bed", "pgen", "bgen", "bgzf"])
def test_files_of_several_pieces_keep_their_order(tmp_path, format):
    calls = random_calls(17_000, 3)
    _, variants, genotypes = read_whole(WRITERS[format](tmp_path / "a", calls))
    assert_array_equal(genotypes.dosages, calls.dosages)
    assert_array_equal(variants["position"], calls.variants["position"])
    if format == "bgen":
        with_index = opened(tmp_path / "a.bgen").files[0].reader.pieces()
        (tmp_path / "a.bgen.bgi").unlink()
        assert opened(tmp_path / "a.bgen").files[0].reader.pieces() == with_index


@pytest.mark.parametrize("compression", ["none", "bgzf"])
@pytest.mark.parametrize("piece_bytes", [1, 7, 41, 100, 10_000])
def test_each_line_belongs_to_one_piece(tmp_path, monkeypatch, compression, piece_bytes):
    monkeypatch.setitem(vcf_lines.PIECE_BYTES, compression, piece_bytes)
    lines = [str(length).encode() * length for length in (1, 9, 3, 60, 2, 2, 5, 1, 30)]
    content, path = b"\n".join(lines), tmp_path / "a"
    path.write_bytes(bgzip(content, block_bytes=6) if compression == "bgzf" else content)
    pieces = vcf_lines.byte_pieces(path, compression)
    found = [line for piece in pieces for line in vcf_lines.piece_lines(path, compression, piece)]
    assert list(filter(None, found)) == lines


@pytest.mark.parametrize("binary", [False, True])
def test_each_call_comes_from_its_best_field(tmp_path, binary):
    records = [
        (
            "1",
            1,
            "all",
            "G",
            "ER2=0.1;R2=0.8",
            "GT:DS:GP",
            "0/0:0.9:0.2,0.5,0.3",
            "0/0:0.5:.",
            "1/1",
        ),
        ("1", 2, "phred", "G", "INFO=0.4", "GT:GP", "0/0:0,100,100", "0/1:100,0,100", "./.:."),
        ("X", 3, "haploid", "G", ".", "GT:GP", "0:0.75,0.25", "0/1:0,1,0", "1:."),
        ("X", 4, "to_one", "G", ".", "GT:DS", "0:0.25", "0/1:1", "1:1"),
        ("X", 5, "to_two", "G", ".", "GT:DS", "0:0.5", "0/1:1", "1:2"),
        ("1", 6, "no_calls", "G", ".", "DS", "0.25", ".", "2"),
        ("1", 7, "halves", "G", ".", "GT", "./1", "0/.", "."),
    ]
    path = tmp_path / "a.vcf"
    path.write_bytes(vcf_text("abc", records, IMPUTED_HEADER))
    source, variants, genotypes = read_whole(as_bcf(path, tmp_path / "a.bcf") if binary else path)
    expected = [[1.1, 0.5, 2], [0, 1, nan], *[[0.5, 1, 2]] * 3, [0.25, nan, 2], [nan] * 3]
    assert_allclose(genotypes.dosages, expected, atol=1e-4)
    assert_allclose(genotypes.heterozygote[0], [0.5, nan, nan], atol=1e-4)
    assert_array_equal(np.argwhere(genotypes.haploid), [(v, s) for v in (2, 3, 4) for s in (0, 2)])
    assert_allclose(variants["info"][:3], [0.8, 0.4, nan])
    assert "from GP" in source.findings.items[0].text


def test_odd_variants_keep_a_row(tmp_path):
    records = [
        ("chr2", 9, ".", "G,T", ".", "GT", "0/2", "0/1"),
        ("chr1", 0, "twice", "G", ".", "GT", "0/1/1", "0/1"),
        ("chr1", 5, "twice", "G", ".", "DP", "3", "4"),
        ("chr1", 4, "far", "G", ".", "GT:DS", "0/1:7", "0/1:1"),
        ("chr1", 3, "alone", ".", ".", "GT", "0/0", "0/0"),
        ("chr1", 2, ".", "G", ".", "GT", "0/1", "1/1"),
    ]
    (path := tmp_path / "a.vcf").write_bytes(vcf_text("ab", records, IMPUTED_HEADER))
    _, variants, genotypes = read_whole(path)
    statuses = [
        "multiallelic",
        "polyploid",
        "no_genotypes",
        "invalid_genotype",
        "monomorphic",
        "ok",
    ]
    assert list(VariantFilter().assess(variants, genotypes).status) == statuses
    assert np.isnan(genotypes.dosages[:4]).all()


@pytest.mark.parametrize("write", [write_bed, write_pgen])
def test_plink_ploidy_follows_chromosome_and_sex(tmp_path, write):
    calls = random_calls(4, 4).on(["23", "XY", "Y", "MT"])
    calls.dosages[:] = [2, 0, 1, 2]
    _, variants, genotypes = read_whole(write(tmp_path / "a", calls))
    assert_array_equal(genotypes.haploid[[0, 1, 3]], [[1, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 1]])
    assert_array_equal(genotypes.dosages[2], [2, nan, 1, nan])
    frequency = VariantFilter().assess(variants, genotypes).effect_allele_frequency
    assert_allclose(frequency[:2], [4 / 7, 5 / 8])


def test_dosages_are_the_same_numbers_from_pgen_vcf_and_memory(tmp_path):
    calls = random_calls(5, 6)
    calls = replace(calls, dosages=np.random.default_rng(1).uniform(0, 2, (5, 6)).round(3))
    pgen = write_pgen(tmp_path / "a", calls)
    pvar = pgen.with_suffix(".pvar")
    pgen.with_suffix(".pvar.zst").write_bytes(zstandard.compress(pvar.read_bytes()))
    pvar.unlink()
    records = [("1", 1, ".", "G", ".", "DS", *map(str, row)) for row in calls.dosages]
    (vcf := tmp_path / "a.vcf").write_bytes(vcf_text(calls.ids, records))
    found = [read_whole(source)[2].dosages for source in (pgen, vcf, calls.dosages.T)]
    assert_allclose(found[0], calls.dosages, atol=2**-15)
    assert_array_equal(found[0], found[1])
    assert_array_equal(found[0], found[2])


def test_old_and_phased_bgen(tmp_path):
    from bgen import BgenWriter

    calls = random_calls()
    old = write_bgen(tmp_path / "old", calls, layout=1, compression="zlib")
    assert_array_equal(read_whole(old)[2].dosages, calls.dosages)
    with BgenWriter(tmp_path / "phased.bgen", 1, samples=["a"]) as writer:
        haplotypes = np.array([[0.8, 0.2, 0.4, 0.6]])
        writer.add_variant("id", ".", "1", 1, ["A", "G"], haplotypes, phased=True, bit_depth=16)
    _, variants, genotypes = read_whole(tmp_path / "phased.bgen")
    assert_allclose(genotypes.probabilities().ravel(), [0.32, 0.56, 0.12], atol=1e-4)
    assert variants["variant_id"][0] == "id"


@pytest.mark.parametrize(
    ("format", "ending"),
    [("bed", ".bim"), ("bed", ".fam"), ("pgen", ".pvar"), ("pgen", ".psam")],
)
def test_text_as_editors_save_it(tmp_path, format, ending):
    calls = random_calls()
    path = WRITERS[format](tmp_path / "a", calls)
    _, clean, _ = read_whole(path)
    text = path.with_suffix(ending)
    edited = text.read_bytes().replace(b"\t", b"  ").replace(b"\n", b" \r\n")
    text.write_bytes(b"\xef\xbb\xbf" + edited + b"\r\n \n")
    source, variants, _ = read_whole(path)
    pd.testing.assert_frame_equal(variants, clean)
    assert list(source.samples["iid"]) == calls.ids


@pytest.mark.parametrize(
    ("format", "ending"),
    [(name, None) for name in WRITERS if name != "vcz"]
    + [("bed", ".bim"), ("bed", ".fam"), ("pgen", ".pvar"), ("pgen", ".psam")],
)
@pytest.mark.parametrize("share", [0, 0.02, 0.6])
def test_a_cut_off_file_is_refused_by_name(tmp_path, format, ending, share):
    path = WRITERS[format](tmp_path / "study", random_calls())
    cut = path.with_suffix(ending) if ending else path
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size)])
    with pytest.raises(InputError, match=r"study\."):
        read_whole(path)


def test_damage_inside_a_file_is_refused(tmp_path):
    path = WRITERS["bgzf"](tmp_path / "a", random_calls(3000))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_whole(path)
    path.write_bytes(calls_as_vcf(random_calls()).replace(b"0/1", b"A/G"))
    with pytest.raises(InputError, match=r"genotypes at 1:\d+ cannot be parsed"):
        read_whole(path)
    path.write_bytes(
        calls_as_vcf(random_calls()) + calls_as_vcf(random_calls().part(samples=np.s_[::-1]))
    )
    with pytest.raises(InputError, match="second header"):
        read_whole(path)


def test_vcf_zarr_without_a_chunk_is_refused(tmp_path):
    path = WRITERS["vcz"](tmp_path / "a", random_calls())
    next((path / "call_genotype").glob("1.*")).unlink()
    with pytest.raises(InputError, match=r"call_genotype/.* is absent"):
        opened(path)


@pytest.mark.parametrize(
    ("format", "module"), [("pgen", "pgenlib"), ("bgen", "bgen"), ("vcf", "cyvcf2")]
)
def test_a_missing_reader_names_its_extra(tmp_path, monkeypatch, format, module):
    path = WRITERS[format](tmp_path / "a", random_calls())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'daskgwas\[{format}\]'"):
        opened(path)


def test_tables_in_memory():
    frame = pd.DataFrame({"IID": ["a", "b"], "rs1": [0, 2], "rs2": pd.array([None, 1], "Int8")})
    source, variants, genotypes = read_whole(frame)
    assert (list(source.samples["iid"]), list(variants["variant_id"])) == (
        ["a", "b"],
        ["rs1", "rs2"],
    )
    assert_array_equal(genotypes.dosages, [[0, 2], [nan, 1]])
    labels = pd.MultiIndex.from_tuples(
        [("chrX", 5, "v")], names=["chromosome", "position", "variant_id"]
    )
    _, variants, _ = read_whole(pd.DataFrame([[1]], columns=labels))
    assert list(variants.iloc[0, :3]) == ["X", 5, "v"]
    with pytest.raises(InputError, match="hold -9 for sample 1 at variant 0"):
        opened(np.array([[0], [-9]]))
    with pytest.raises(InputError, match="other than numbers"):
        opened(pd.DataFrame({"rs1": ["AG"]}))


PUBLIC_FILES = {
    # samples, variants, those with several alleles, build
    "1000g/eur_chr22.bed": (378, 15_938, 0, None),
    "1000g/eur_dense_chr22_20-21mb.bed": (489, 2608, 0, None),
    "1000g/world_thinned.bed": (1092, 14_079, 0, None),
    "mouse-hs/mouse_hs1940.bed": (1940, 12_226, 0, None),
    "formats-genotype/example.16bits.bgen": (500, 199, 0, None),
    "formats-genotype/example.16bits.zstd.bgen": (500, 199, 0, None),
    "formats-genotype/example_3chr.bgen": (500, 500, 0, None),
    "formats-genotype/complex.bgen": (4, 10, 5, None),
    "formats-genotype/complex.vcf": (4, 10, 5, None),
    "formats-genotype/bgen_example.16bits.pgen": (500, 199, 0, None),
    "formats-genotype/all_ploidy.pgen": (2504, 601, 2, "GRCh37"),
    "formats-genotype/minimac4_chr20.vcf": (51, 4, 0, None),
    "formats-genotype/minimac4_chrX.vcf.gz": (8, 158, 0, None),
    "formats-genotype/beagle4_chr21.vcf.gz": (2080, 10, 0, None),
    "formats-genotype/1000g_chrX_par_boundary.vcf.gz": (26, 267, 0, "GRCh37"),
    "formats-genotype/1000g_grch38_chr22.vcf.gz": (100, 100, 4, "GRCh38"),
    "formats-genotype/CEU_Exon.vcf.gz": (90, 1348, 2, "NCBI36"),
}


@needs_data
@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_public_files_are_read(name):
    source, variants, genotypes = read_whole(DATA / name)
    n_multiallelic = (variants["problem"] == "multiallelic").sum()
    assert (*genotypes.dosages.shape[::-1], n_multiallelic, source.build) == PUBLIC_FILES[name]


@needs_data
def test_public_files_that_hold_the_same_data_agree():
    _, bgen_variants, bgen = read_whole(FORMATS / "example.16bits.bgen")
    _, pgen_variants, pgen = read_whole(FORMATS / "bgen_example.16bits.pgen")
    order = pd.Index(pgen_variants["variant_id"]).get_indexer(bgen_variants["variant_id"])
    assert list(bgen_variants["effect_allele"]) == list(pgen_variants["other_allele"][order])
    assert_allclose(bgen.dosages, 2 - pgen.dosages[order], atol=2**-14)
    binary, text = (read_whole(FORMATS / f"complex.{end}") for end in ("bgen", "vcf"))
    assert list(binary[1]["problem"]) == list(text[1]["problem"])
    assert_array_equal(binary[2].probabilities(), text[2].probabilities())
    assert_array_equal(binary[2].haploid, text[2].haploid)


@needs_data
def test_imputed_vcf_zarr_equals_its_vcf(tmp_path):
    from bio2zarr import vcf

    vcf.convert([FORMATS / "minimac4_chrX.vcf.gz"], tmp_path / "a.vcz")
    _, variants, genotypes = read_whole(tmp_path / "a.vcz")
    _, expected_variants, expected = read_whole(FORMATS / "minimac4_chrX.vcf.gz")
    pd.testing.assert_frame_equal(variants, expected_variants)
    np.testing.assert_equal(vars(genotypes), vars(expected))


def plink2_arguments(path, folder, source, genotypes):
    if path.suffix == ".bgen":
        return [
            "--bgen",
            path,
            "ref-first",
            "--oxford-single-chr",
            "1",
            *_oxford(path, folder, source),
        ]
    if path.suffix == ".pgen":
        return ["--pfile", path.with_suffix(""), *["vzs"] * (path.stem == "all_ploidy")]
    arguments = ["--vcf", path, *["dosage=DS"] * (source.coding != "calls")]
    if genotypes.haploid is not None:
        # PLINK takes ploidy from sex and position, not from the calls.
        sex = np.where(genotypes.haploid.any(axis=0), 1, 2)
        pd.DataFrame({"#IID": source.samples["iid"], "SEX": sex}).to_csv(
            folder / "sex", sep="\t", index=False
        )
        arguments += ["--psam", folder / "sex", "--split-par", "b37"]
    return arguments


def _oxford(path, folder, source):
    people = "".join(f"0 s{row} 0\n" for row in range(len(source.samples)))
    (folder / "a.sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + people)
    return ["--sample", folder / "a.sample"]


@needs_data
@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
@pytest.mark.parametrize(
    "name", [name for name in PUBLIC_FILES if "formats" in name and "complex" not in name]
)
def test_frequencies_missingness_and_hardy_weinberg_agree_with_plink2(tmp_path, name):
    path = DATA / name
    if "minimac" in name or "beagle" in name:
        # plink2 reads DS, so GP is hidden: a file rounds the two apart.
        text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        path = tmp_path / "dosages.vcf"
        path.write_bytes(text.replace(b":GP", b":XX").replace(b"ID=GP", b"ID=XX"))
    source, variants, genotypes = read_whole(path)
    command = [
        "plink2",
        *plink2_arguments(path, tmp_path, source, genotypes),
        "--nonfounders",
    ]
    command += ["--freq", "--missing", "variant-only", "vcols=nmissdosage,nobs", "--hardy"]
    command += ["--threads", "1", "--memory", "640", "--out", tmp_path / "a"]
    subprocess.run(command, check=True, capture_output=True)
    usable = (variants["problem"] == "").to_numpy()
    qc = VariantFilter().assess(variants, genotypes)
    # plink2 prints six digits, and may round a BGEN's dosage to the next step of 1/16,384.
    rounding = 2**-15 if path.suffix == ".bgen" else 1e-6
    frequencies = pd.read_csv(tmp_path / "a.afreq", sep="\t", dtype=str)["ALT_FREQS"][usable]
    assert_allclose(qc.effect_allele_frequency[usable], frequencies.astype(float), atol=rounding)
    missing = pd.read_csv(tmp_path / "a.vmiss", sep="\t")[usable]
    assert_array_equal(qc.n[usable], missing["OBS_CT"] - missing["MISSING_DOSAGE_CT"])
    if (tmp_path / "a.hardy").exists():
        hardy = pd.read_csv(tmp_path / "a.hardy", sep="\t", dtype={"#CHROM": str})
        hardy = hardy[~(hardy["AX"].str.contains(","))]
        diploid = usable if genotypes.haploid is None else usable & ~genotypes.haploid.any(axis=1)
        assert_allclose(hardy_weinberg(genotypes)[diploid], hardy["P"], rtol=1e-5)
