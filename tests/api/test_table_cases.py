"""Small studies in tests/cases, each with a trap in its tables or its options."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from daskgwas.errors import InputError
from daskgwas.stores.traits import TraitStore
from tests.shared_files import ROOT
from tests.study.cohorts import assemble, genotyped, values


@pytest.fixture
def case(monkeypatch):
    return lambda name: monkeypatch.chdir(ROOT / "tests" / "cases" / name)


def warnings(report):
    return " ".join(report.warnings)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--kinship king.kin --kinship king.kin0 --unrelated", 36),
        ("--remove withdrawn.txt --remove failed_qc.txt", 37),
        ("--keep withdrawn.txt --keep failed_qc.txt --no-qc", 3),
    ],
)
def test_repeated_lists_add_up(case, flags, expected):
    case("repeated-option-dropped")
    command = f"check --genotypes g.bed --traits traits.tsv {flags}"
    assert (
        f" {expected} of 40 genotyped people"
        in CliRunner().invoke(main, shlex.split(command)).output
    )


def test_a_list_that_matches_in_part_is_warned_of(case):
    case("repeated-option-dropped")
    report = daskgwas.check("g.bed", "traits.tsv", remove=["P00", "p01", "P02"])
    assert "1 ID of 3 matched nobody: p01" in warnings(report)


def test_a_range_of_ten_components(case):
    case("pc-range-two-digits")
    report = daskgwas.check(
        "g.bed", "traits.tsv", covariates="pcs.tsv", covariate_columns="PC[1-10]"
    )
    assert report.design_names == ["intercept", *(f"PC{number}" for number in range(1, 11))]


def test_a_name_with_a_comma(case):
    case("comma-in-column-name")
    name = "Volume of brain, grey+white matter | Instance 2"
    for text in (name, "@columns.txt"):
        report = daskgwas.check("g.bed", "ukb.csv", trait_columns="t1,t2", covariate_columns=text)
        assert report.design_names == ["intercept", name]


@pytest.mark.parametrize(
    "pattern", ["sub-([^_]+)_", "sub-(?P<person>[^_]+)_ses-(?P<session>[^.]+)"]
)
def test_visits_inside_the_ids(case, pattern):
    case("freesurfer-visits-in-id")
    table = pd.read_csv("lh.thickness.tsv", sep="\t", index_col=0).to_numpy().reshape(20, 2, 2)
    samples = genotyped([f"P{number:02}" for number in range(20)])
    for session, expected in (("average", table.mean(axis=1)), ("M24", table[:, 1])):
        cohort = assemble(samples, traits="lh.thickness.tsv", id_pattern=pattern, session=session)
        np.testing.assert_allclose(values(cohort), expected)
    with pytest.raises(InputError, match="--session: one of"):
        daskgwas.check("g.bed", "lh.thickness.tsv", id_pattern=pattern)


def test_negative_answer_codes(case):
    case("small-negative-codes")
    with pytest.raises(InputError, match=r"otherwise 45 to 64.*--missing-values=-1,-3\."):
        daskgwas.check("g.bed", "ukb.csv")
    report = daskgwas.check("g.bed", "ukb.csv", missing_values="-1,-3")
    assert re.search(r"age_at_diagnosis +quantitative +37 +45 to 64", str(report))


def test_zero_among_the_statuses_of_a_fam(case):
    case("fam-zero-status")
    with pytest.raises(InputError, match=r"PHENO1 is 0 in 10 rows.*--missing-values=PHENO1=0\."):
        daskgwas.check("g.bed", "g.fam")
    assert len(daskgwas.check("g.bed", "g.fam", missing_values="PHENO1=0").sample_ids) == 30
    assert len(daskgwas.check("g.bed", "g.fam", real_values="PHENO1=0").sample_ids) == 40


def test_many_centre_codes(case):
    case("many-centres-as-number")
    report = daskgwas.check("g.bed", "traits.tsv", covariates="covariates.tsv")
    assert "--categorical 'centre'" in warnings(report) and "11001 to 11022" in str(report)


def test_a_row_of_descriptions(case, tmp_path, caplog):
    case("nda-description-row")
    with caplog.at_level("INFO", "daskgwas"):
        out = daskgwas.import_traits("smri.txt", trait_columns="smri_*", out=tmp_path / "t.zarr")
    store = TraitStore(out)
    assert len(store.traits) == 2 and len(store.observations) == 40
    assert store.observations[["person", "session"]].nunique().tolist() == [20, 2]
    assert "descriptions and comments: line 2" in caplog.text
    report = daskgwas.check("g.bed", "smri.txt", trait_columns="smri_*", session="first")
    assert "Name of the event" not in str(report)


def test_region_codes_spelt_as_floats(case, tmp_path):
    case("float-labels-as-time-point")
    options = {"kind": "timeseries", "atlas": "atlas.tsv", "out": tmp_path / "edges.zarr"}
    store = TraitStore(daskgwas.import_connectomes("series", workers=1, **options))
    assert store.observations["time_points"].tolist() == [30, 30]
    assert store.traits["name"][0] == "A--B"
    assert store.read(slice(1), slice(1))[0, 0] == pytest.approx(0.0179, abs=5e-5)
