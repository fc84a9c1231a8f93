import pickle

import numpy as np
import pandas as pd
import pytest

from daskgwas.errors import InputError
from daskgwas.stores.traits import TraitStore, write_trait_store
from tests.study.cohorts import IDS, assemble, covariate_frame, genotyped, said, trait_frame, values


def gappy():
    traits = trait_frame(names="abcd")
    traits.loc[:14, "a"] = np.nan
    traits.loc[20, ["b", "c"]] = np.nan
    traits.loc[21, "c"] = np.nan
    return traits


def test_tables_join_by_id_and_share_columns_that_agree():
    left, right = trait_frame(names="ab"), trait_frame(names="cd", seed=1)
    right = right.assign(b=left["b"]).drop(0)[::-1]
    cohort = assemble(traits=[left, right])
    expected = left.merge(right.drop(columns="b"), how="left").set_index("IID")
    assert list(cohort.trait_table["name"]) == list("abcd")
    assert list(cohort.trait_table["n_observed"]) == [24, 24, 23, 23]
    np.testing.assert_array_equal(values(cohort), expected)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(cohort.traits)).read(1, 3), expected[["b", "c"]]
    )
    with pytest.raises(InputError, match="trait b of s01"):
        assemble(traits=[left, right.assign(b=1)])


def test_tables_of_different_people_stack():
    traits = trait_frame()
    assert assemble(traits=[traits[10:], traits[:10]]).fingerprint == assemble().fingerprint


def test_the_fingerprint_follows_values_and_not_the_order_of_rows():
    traits, covariates = gappy(), covariate_frame()
    expected = assemble(traits=traits, covariates=covariates).fingerprint
    assert assemble(traits=traits[::-1], covariates=covariates[::-1]).fingerprint == expected
    traits.loc[3, "b"] += 1e-9
    assert assemble(traits=traits, covariates=covariates).fingerprint != expected


def test_untestable_traits_are_reported_exclusions():
    table = covariate_frame()
    extra = {"flat": [7] + [0] * 23, "none": np.nan, "months": 12 * table["age"], "note": "fine"}
    cohort = assemble(traits=trait_frame().assign(**extra), covariates=table, remove=["s00"])
    assert list(cohort.trait_table["name"]) == list("abc")
    for text in ("constant flat", "no values none", "by the covariates months", "text: note"):
        assert text in said(cohort, warning=True)
    with pytest.raises(InputError, match=r"No trait is left(?s:.*)constant"):
        assemble(traits=trait_frame(names="a").assign(a=1))


def test_each_reported_choice_costs_what_it_says():
    finding = next(f for f in assemble(traits=gappy()).findings if "Each choice" in f.text)
    choices = [line.split() for line in finding.text.splitlines()[3:]]
    assert len(choices) >= 4
    for *words, n_people, n_traits in choices:
        flags = [word[2:].replace("-", "_") for word in words[::2]]
        cohort = assemble(traits=gappy(), **dict(zip(flags, words[1::2], strict=True)))
        assert values(cohort).shape == (int(n_people), int(n_traits))


def test_a_trait_made_constant_by_dropping_incomplete_people_is_left_out():
    traits = gappy().assign(rare=[1] + [0] * 23)
    cohort = assemble(traits=traits, missing_traits="complete")
    assert list(cohort.trait_table["name"]) == list("abcd")
    assert not np.isnan(values(cohort)).any()


def test_binary_and_ordinal_traits():
    traits = trait_frame(names="a").assign(dx=[1, 2] * 12, ill=["no", "yes", None] * 8)
    traits["score"] = [0, 1, 2] * 8
    cohort = assemble(traits=traits, binary_traits="dx,ill", ordinal_traits="score")
    assert list(cohort.trait_table["kind"]) == ["quantitative", "binary", "binary", "ordinal"]
    np.testing.assert_array_equal(values(cohort)[:3, 1:], [[0, 0, 0], [1, 1, 1], [0, np.nan, 2]])
    assert "1 (12), 2 (12); 2 is coded as 1" in said(cohort)
    assert "only two values: dx" in said(assemble(traits=traits), warning=True)
    with pytest.raises(InputError, match=r"score has the values 0 \(8\), 1 \(8\), 2 \(8\)"):
        assemble(traits=traits, binary_traits="score")
    with pytest.raises(InputError, match="ill is text"):
        assemble(traits=traits, trait_columns="ill")


def test_sentinels_stop_and_ordinary_extremes_do_not():
    traits = trait_frame().assign(count=[*range(76, 99), 99], change=[*range(-9, 15)])
    assert values(assemble(traits=traits)).shape == (24, 5)
    traits.loc[:5, "a"] = [-999, -999, -999, -777, -777, -777]
    with pytest.raises(InputError, match="a is -999 in 3 rows"):
        assemble(traits=traits)
    with pytest.raises(InputError, match="a is -777 in 3 rows"):
        assemble(traits=traits, missing_values="-999")
    assert np.isnan(values(assemble(traits=traits, missing_values="-999,-777"))).sum() == 6


def test_a_failed_measurement_is_reported_as_an_outlier():
    ids = [f"s{number}" for number in range(100)]
    traits = trait_frame(ids).assign(a=lambda table: (table["a"] + 30).mask(table.index == 7, 0))
    cohort = assemble(genotyped(ids), traits=traits)
    assert "The furthest is a of s7" in said(cohort)
    assert "--missing-values 'a=0'" in said(cohort, warning=True)


def test_a_store_is_read_in_tiles_that_change_nothing(tmp_path, monkeypatch):
    matrix = np.random.default_rng(0).normal(size=(24, 600))
    matrix[::5, ::7], matrix[:, 300] = np.nan, 1
    names = [f"t{index}" for index in range(600)]
    write_trait_store(
        tmp_path / "store",
        matrix[::-1],
        pd.DataFrame({"person": IDS[::-1]}),
        pd.DataFrame({"name": names}),
    )
    whole = assemble(traits=pd.DataFrame(matrix, index=IDS, columns=names))
    widths, read = [], TraitStore.read
    monkeypatch.setattr("daskgwas.stores.traits._READ_VALUES", 24 * 100)
    monkeypatch.setattr(TraitStore, "read", lambda s, r, c: widths.append(len(c)) or read(s, r, c))
    tiled = assemble(traits=tmp_path / "store")
    assert max(widths) <= 100
    assert tiled.fingerprint == whole.fingerprint
    assert len(said(tiled)) < 1500
