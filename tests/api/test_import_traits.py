import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from daskgwas.stores.layout import create_store
from daskgwas.stores.traits import TraitStore
from tests.study.cohorts import IDS, assemble, saved, trait_frame, values


def run(*arguments):
    return CliRunner().invoke(main, ["import-traits", *map(str, arguments)])


def test_a_store_gives_the_cohort_of_its_tables(tmp_path):
    left = saved(tmp_path / "lh.csv", trait_frame().assign(dx=[1, 2, -9] * 8))
    right = saved(tmp_path / "rh.csv", trait_frame(names="de", seed=1)[:1:-1], sep=";", decimal=",")
    flags = ["--binary-traits", "dx", "--missing-values", "-9"]
    result = run(left, right, "--out", tmp_path / "store", *flags)
    assert result.exit_code == 0, result.output
    assert "6 traits for 24 observations of 24 people, with 12 missing values" in result.output
    direct = assemble(traits=[left, right], binary_traits="dx", missing_values="-9")
    assert assemble(traits=tmp_path / "store").fingerprint == direct.fingerprint


def test_visits_are_joined_and_kept(tmp_path):
    def table(names, first, second):
        early, late = trait_frame(names=names), trait_frame(names=names, seed=1)
        return pd.concat([early.assign(visit=first), late.assign(visit=second)], ignore_index=True)

    tables = [table("a", "ses-1", "ses-2"), table("b", 1, 2)[::-1]]
    store = daskgwas.import_traits(tables, out=tmp_path / "store")
    assert len(TraitStore(store).observations) == 48
    expected = trait_frame(names="a", seed=1)[["a", "a"]]
    np.testing.assert_array_equal(values(assemble(traits=store, session="2")), expected)
    with pytest.raises(daskgwas.InputError, match="has none"):
        daskgwas.import_traits([tables[0], trait_frame()], out=tmp_path / "other")


def test_ids_are_stored_after_the_rule(tmp_path):
    traits = trait_frame([f"sub-{name}" for name in IDS])
    store = daskgwas.import_traits(traits, out=tmp_path / "store", id_pattern="sub-(.*)")
    assert list(TraitStore(store).observations["person"]) == IDS


def test_a_store_survives_a_refused_or_faulty_import(tmp_path):
    good, out = saved(tmp_path / "good.csv", trait_frame()), tmp_path / "store"
    bad = saved(tmp_path / "bad.csv", trait_frame().assign(a=["1", "2", "3o"] * 8))
    assert run(good, "--out", out).exit_code == 0
    before = TraitStore(out).fingerprint
    for arguments, message in (([good], "--force"), ([bad, "--force"], "line 4: a is '3o'")):
        result = run(*arguments, "--out", out)
        assert result.exit_code == 2
        assert message in result.output
        assert TraitStore(out).fingerprint == before
    assert run(good, "--out", out, "--force", "--trait-columns", "b").exit_code == 0
    assert list(TraitStore(out).traits["name"]) == ["b"]
    assert run(good, "--out", good, "--force").exit_code == 2
    assert good.is_file()


def test_an_interrupted_import_of_connectomes_is_replaced_only_when_forced(tmp_path):
    table, out = saved(tmp_path / "good.csv", trait_frame()), tmp_path / "store"
    create_store(out, "traits", request="as import-connectomes leaves it during its survey")
    refused = run(table, "--out", out)
    assert refused.exit_code == 2 and "--force" in refused.output
    assert run(table, "--out", out, "--force").exit_code == 0
