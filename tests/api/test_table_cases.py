"""Small studies in tests/cases, each with a trap in its tables or its options."""

import shlex

import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from tests.shared_files import ROOT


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
