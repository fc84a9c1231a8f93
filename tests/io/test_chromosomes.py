from daskgwas.io.genotypes.builds import build_from_header
from daskgwas.io.genotypes.chromosomes import (
    chromosome_key,
    chromosome_ranks,
    normalise_chromosomes,
)


def test_every_spelling_becomes_one():
    names = ["01", "chr22", "23", "chrx", "PAR1", "XY", "24", "chrM", "26", "GL000207.1", "", 7]
    expected = ["1", "22", "X", "X", "X", "X", "Y", "MT", "MT", "GL000207.1", "0", "7"]
    assert list(normalise_chromosomes(names)) == expected


def test_order_is_natural():
    ordered = ["1", "2", "10", "X", "Y", "MT", "scaffold2", "scaffold10", "0"]
    assert sorted(ordered[4:] + ordered[3::-1], key=chromosome_key) == ordered
    assert list(chromosome_ranks(["X", "10", "chr2", "2"])) == [2, 1, 0, 0]


def test_contig_lengths_outrank_the_name_of_the_reference():
    lifted = ["##reference=hg19.fa", "##contig=<ID=chr1,length=248956422>"]
    assert build_from_header(lifted) == "GRCh38"
    assert build_from_header(lifted[:1]) == "GRCh37"
    assert build_from_header(["##reference=hg19ToHg38.fa"]) is None
    assert build_from_header(["##reference=/home/lab37/mm10.fa"]) is None
