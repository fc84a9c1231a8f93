import pytest

from daskgwas.errors import InputError
from daskgwas.study.column_lists import ColumnIndex
from tests.study.cohorts import assemble, covariate_frame, trait_frame

PCS = [f"PC{number}" for number in range(1, 13)]
VOLUME = "Volume of brain, grey+white | Instance 2"
OTHERS = ["a", "b", "a,b", VOLUME, "lh_MeanThickness", "roi_08", "roi_09", "roi_10", "roi_110"]
INDEX = ColumnIndex(["IID", *PCS, *OTHERS], reserved=["IID"])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["PC[1-10]"], PCS[:10]),
        (["PC[9-12]"], PCS[8:]),
        (["PC[1-5]"], PCS[:5]),
        (["PC[12]"], PCS[:2]),
        (["PC1[0-1]"], PCS[9:11]),
        (["a, PC[1-2, 11],b"], ["a", "PC1", "PC2", "PC11", "b"]),
        (["roi_[08-10]"], OTHERS[5:8]),
        (["r*[1-10]"], OTHERS[5:8]),
        (["a,b"], ["a,b"]),
        (["a", "b"], ["a", "b"]),
        ([f"b, {VOLUME.lower()},a"], ["b", VOLUME, "a"]),
        (["!*Mean*"], [*PCS, *OTHERS[:4], *OTHERS[5:]]),
        (["!PC[3-12], PC*"], PCS[:2]),
        (["V*,a", f"!{VOLUME}"], ["a"]),
    ],
)
def test_a_list_reads_the_same_typed_or_in_a_file(texts, expected, tmp_path):
    assert INDEX.select(texts, "--x") == expected
    (tmp_path / "a,b.txt").write_text("\n".join(texts))
    assert INDEX.select([f"@{tmp_path / 'a,b.txt'}"], "--x") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PC[1-20]", "number 20, and there is none"),
        ("PC[10-1]", "no column"),
        ("PC[1-9999999999]", "at most"),
        ("!*mean*", r"no column '\*mean\*'"),
        ("a,!a", "leaves out every"),
        ("!", "no column"),
    ],
)
def test_an_entry_that_cannot_be_followed_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        INDEX.select([text], "--x")


def test_exclusions_alone_start_from_the_default_columns():
    traits = trait_frame().assign(remark="fine")
    cohort = assemble(
        traits=traits, trait_columns="!b", covariates=covariate_frame(), covariate_columns="!site"
    )
    assert cohort.trait_table["name"].tolist() == ["a", "c"]
    assert cohort.design_names == ["intercept", "age", "sex=M"]
