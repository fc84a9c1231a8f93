import gzip
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from daskgwas import InputError
from daskgwas.io.exports.output import check_output, text_output
from daskgwas.io.exports.tsv import p_text, p_values, write_tsv


@pytest.mark.parametrize(
    "neglog10p", [0, 0.3, 7.3, 299.9, 300.1, 323.5, 400, 400 + 1e-9, 12345.678]
)
def test_a_printed_p_value_has_the_stored_logarithm(neglog10p):
    assert float(-Decimal(p_text(neglog10p)).log10()) == pytest.approx(neglog10p, abs=3e-6)
    assert p_values(np.array([neglog10p]))[0] > 0


def test_cells_are_printed_by_kind(tmp_path):
    table = pd.DataFrame(
        {
            "a_p": [0.0, np.nan],
            "a_neglog10p": [412 - np.log10(3.1), np.nan],
            "position": [171701395, -9],
            "bound": pd.array([True, None], "boolean"),
            "beta": [-0.0, -1.5],
            "allele": ["-", ""],
        }
    )
    write_tsv(tmp_path / "t.tsv", table)
    assert (tmp_path / "t.tsv").read_text().splitlines()[1:] == [
        "3.1e-412\t411.5086\t171701395\ttrue\t0\t-",
        "NA\tNA\t-9\tNA\t-1.5\tNA",
    ]


@pytest.mark.parametrize("name", ["=1+1", "+1+1", "-2+3", "@SUM(A1)", " =1", '=A("x")', "\t=1"])
def test_a_formula_stays_text_in_cells_and_headings(tmp_path, name):
    write_tsv(tmp_path / "t.tsv", pd.DataFrame({name: ["plain", name]}))
    table = pd.read_csv(tmp_path / "t.tsv", sep="\t")
    assert table.to_dict("list") == {"'" + name: ["plain", "'" + name]}


@pytest.mark.parametrize("name", ["a\tb", "a\nb", 'say "x"', "<script>", "épaisseur", "a-b=c"])
def test_other_text_comes_back_unchanged(tmp_path, name):
    table = pd.DataFrame({"trait": [name, "next"], "n": [1, 2]})
    write_tsv(tmp_path / "t.tsv.gz", table)
    assert gzip.decompress((tmp_path / "t.tsv.gz").read_bytes()).startswith(b"trait\tn\n")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.tsv.gz", sep="\t"), table)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "t.tsv").write_text("old")
    with pytest.raises(KeyboardInterrupt), text_output(tmp_path / "t.tsv") as file:
        file.write("new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"), [("t.tsv", "--force"), (".", "is a folder"), ("t.tsv/x", "is a file")]
)
def test_an_output_that_cannot_be_written_is_refused(tmp_path, name, message):
    (tmp_path / "t.tsv").write_text("old")
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, force=False)
