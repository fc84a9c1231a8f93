import numpy as np
import pandas as pd
import pytest

import daskgwas
from daskgwas import InputError
from daskgwas.io.genotypes.genotype_file import variant_table
from daskgwas.study.genotypes import variant_survey
from daskgwas.study.genotypes.variant_selection import VariantNames
from tests.genotype_files import opened, read_whole
from tests.shared_files import ROOT

CASE = ROOT / "tests" / "cases" / "exclude-matches-nothing"


def left_and_warnings(**options):
    source, variants, _ = read_whole(CASE / "g.bed", **options)
    left = variants["variant_id"][source.filter.selection.selects(variants)]
    return list(left), [finding.text for finding in source.findings if finding.warning]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("plink.txt", (CASE / "ranges.txt").read_text()),
        ("headed.csv", "chrom,start,end\nchr1,2000,5000\nchr1,4000,8000\n"),
        ("from_zero.bed", "track name=x\nchr1\t1000\t8999\n"),
        ("reordered.csv", "End,Start,Chr\n8000.0,2000.0,1.0\n"),
        ("names.txt", "chr1:2000-7000\nrs8\n"),
    ],
)
def test_lists_of_ranges(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert left_and_warnings(exclude=tmp_path / name) == (["rs1", "rs9", "rs10"], [])


def test_a_list_that_matches_nothing_shows_both_spellings():
    left, [warning] = left_and_warnings(exclude=CASE / "other_ids.txt")
    assert len(left) == 10
    for part in ("other_ids.txt matches no variant", "chr1_1000_G_A", "rs1 at 1:1000"):
        assert part in warning


def test_each_entry_and_region_that_matches_nothing_is_named():
    entries = ["rs1", "1:1000", "1:2000:A:G", "1:3000:C:T", "rs77", "1:4001-4999", "1:5000-5000"]
    left, warnings = left_and_warnings(extract=entries, region=["1", "2:5-"])
    assert left == ["rs1", "rs2", "rs5"]
    assert warnings[0].startswith("--region 2:5- holds no variant")
    assert "3 of 7 entries match no variant: 1:3000:C:T, 1:4001-4999, rs77." in warnings[1]
    assert "lists no variant" in opened(CASE / "g.bed", exclude=[]).findings.items[-1].text


def test_only_check_reads_ahead_through_a_huge_file(monkeypatch):
    monkeypatch.setattr(variant_survey, "lists_quickly", lambda parts: False)
    assert "only daskgwas check" in left_and_warnings(exclude=["rs77"])[1][0]
    report = daskgwas.check(CASE / "g.bed", CASE / "traits.tsv", exclude=["rs77"], test="average")
    assert "matches no variant. It lists rs77" in " ".join(str(report).split())


def test_ranges_agree_with_a_plain_search():
    random = np.random.default_rng(0)
    chromosomes, positions = random.choice(["1", "2", "X"], 60), random.integers(0, 200, 60)
    variants = variant_table(chromosomes, positions, ["."] * 60, ["A"] * 60, ["G"] * 60)
    starts = random.integers(0, 200, 30)
    ranges = zip(random.choice(["1", "X", "3"], 30), starts, starts + starts % 17, strict=True)
    inside = pd.DataFrame(
        {
            f"{c}:{a}-{b}": (chromosomes == c) & (positions >= a) & (positions <= b)
            for c, a, b in ranges
        }
    )
    names = VariantNames.parse(inside.columns)
    assert list(names.contains(variants)) == list(inside.any(axis=1))
    assert set(names.matched(variants)) == set(inside.columns[inside.any()])


@pytest.mark.parametrize("role", ["traits", "covariates", "keep", None])
def test_an_import_refuses_a_misspelt_id_column(tmp_path, role):
    tables = {role: CASE / "traits.tsv"} if role else {}
    with pytest.raises(InputError, match="IDD" if role else "--id-column"):
        daskgwas.import_genotypes(CASE / "g.bed", out=tmp_path / "out", id_column="IDD", **tables)
