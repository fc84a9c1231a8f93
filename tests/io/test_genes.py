import gzip

import pandas as pd
import pytest

from daskgwas.errors import InputError
from daskgwas.io.genes import read_genes
from daskgwas.io.set_lists import read_set_list
from tests.shared_files import DATA, needs_data

RANGES = [["22", 101, 200, "COMT"], ["X", 1, 50, "SEPT5"], ["1", 300, 300, "B"]]
GENE_FILES = {
    "glist": "22 101 200 COMT\nX 1 50 SEPT5\n1 300 300 B\n",
    "genes.bed": "chr22\t100\t200\tCOMT\t0\t+\nchrX\t0\t50\tSEPT5\t0\t-\nchr1\t299\t300\tB\t0\t+\n",
    "track.BED": 'browser hide all\ntrack name="my genes" useScore=1\n'
    "chr22\t100\t200\tCOMT\r\nchrX\t0\t50\tSEPT5\r\nchr1\t299\t300\tB\r\n",
    "header.bed": "#chr\tstart\tend\tname\n22\t100\t200\tCOMT\n23\t0\t50\tSEPT5\n1\t299\t300\tB\n",
    "ucsc.txt": "#name\tchrom\ttxStart\ttxEnd\tname2\nNM_1\tchr22\t100\t200\tCOMT\n"
    "NM_2\tchrX\t0\t50\tSEPT5\nNM_3\tchr1\t299\t300\tB\n",
    "biomart.csv": "\ufeffGene name,Chromosome/scaffold name,Gene start (bp),Gene end (bp)\n"
    "COMT,22,101,200\nSEPT5,X,1,50\n\nB,1,300,300\n",
    "magma.gene.loc": "1312\t22\t101\t200\t+\tCOMT\n5413\tX\t1\t50\t-\tSEPT5\n"
    "9000\t1\t300\t300\t+\tB\n",
}
SET_FILES = {
    "plain": "A rs1\nA rs2\nB rs2\nB 1:5:A:G\n",
    "header": "set_id\tsnp_id\nA\trs1\nA\trs2\nA\trs2\nB\trs2\nB\t1:5:A:G\n",
    "reversed": "SNP,Gene,note\r\nrs1,A,x\r\nrs2,A,x\r\nrs2,B,y\r\n1:5:A:G,B,z\r\n",
    "regenie": "A 1 100 rs1,rs2\n\nB\tX\t5\trs2,1:5:A:G\n",
    "joined": "A\trs1,rs2\nB\trs2,1:5:A:G\n",
}
PAIRS = [["A", "rs1"], ["A", "rs2"], ["B", "rs2"], ["B", "1:5:A:G"]]


def write(folder, name, text):
    (folder / name).write_bytes(text.encode())
    return folder / name


@pytest.mark.parametrize("name", GENE_FILES)
def test_every_layout_gives_the_same_ranges(name, tmp_path):
    assert read_genes(write(tmp_path, name, GENE_FILES[name])).ranges.to_numpy().tolist() == RANGES


def test_a_compressed_bed_without_names_names_its_ranges(tmp_path):
    (tmp_path / "a.bed.gz").write_bytes(gzip.compress(b"chr2\t0\t10\n"))
    assert read_genes(tmp_path / "a.bed.gz").ranges["name"].tolist() == ["2:1-10"]


def test_a_frame_counts_from_one():
    frame = pd.DataFrame(RANGES, columns=["chromosome", "start", "end", "name"])
    assert read_genes(frame.set_index("name")).ranges.to_numpy().tolist() == RANGES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 5 9 A\n1 20 10 B\n", "line 2: the range ends at 10"),
        ("1 5 9 A\n1 5 9 B\n1 5 9 C\n1 x 10 D\n", "line 4: 'x' is not a position"),
        ("1 5 9 A\n1 -5 10 B\n", "not a position"),
        ("A rs1\nA rs2\n", "goes to --sets"),
        ("", "is empty"),
    ],
)
def test_a_faulty_gene_table_names_its_fault(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_genes(write(tmp_path, "genes.txt", text))


def test_known_genes_outrank_the_file_name_for_the_build(tmp_path):
    genes = read_genes(write(tmp_path, "glist-hg19", "19 44905796 44909393 APOE\n"))
    assert genes.build == "GRCh38"
    assert "GRCh37" in genes.build_warning("GRCh37")
    assert genes.build_warning("GRCh38") is genes.build_warning(None) is None


def test_a_table_from_another_build_than_chm13_gets_a_warning(tmp_path):
    genes = read_genes(write(tmp_path, "genes.txt", "19 44905796 44909393 APOE\n"))
    assert "GRCh38" in genes.build_warning("T2T-CHM13")


def test_one_gene_that_fits_a_build_by_chance_does_not_name_it(tmp_path):
    text = "17 7572000 7592000 TP53\n19 47730000 47734000 APOE\n17 43900000 43990000 BRCA1\n"
    assert read_genes(write(tmp_path, "genes.txt", text)).build is None
    assert read_genes(write(tmp_path, "chm13.txt", text)).build_warning("T2T-CHM13") is None


@needs_data
def test_plinks_gene_list():
    genes = read_genes(DATA / "annotation" / "glist-hg19")
    assert (len(genes.ranges), genes.build) == (26_292, "GRCh37")


@pytest.mark.parametrize("name", SET_FILES)
def test_every_set_list_gives_the_same_pairs(name, tmp_path):
    assert read_set_list(write(tmp_path, name, SET_FILES[name])).pairs.to_numpy().tolist() == PAIRS


def test_set_lists_in_memory():
    for source in (pd.DataFrame(PAIRS), {"A": ["rs1", "rs2"], "B": ("rs2", "1:5:A:G")}):
        assert read_set_list(source).pairs.to_numpy().tolist() == PAIRS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A 1 100 rs1,rs2\nB 1\n", "line 2 is not a set's name"),
        ("rs1\nrs2\n", "Give two"),
        ("22 101 200 COMT\n22 301 400 SEPT5\n", "goes to --genes"),
    ],
)
def test_a_faulty_set_list_names_its_fault(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_set_list(write(tmp_path, "sets.txt", text))
