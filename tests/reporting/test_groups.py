"""--group in the commands that read a result, and the report's part on the groups."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import daskgwas
from daskgwas.cli.main import main
from daskgwas.errors import InputError
from daskgwas.reporting.scan_summary import scan_summary
from daskgwas.simulation.example import PLANTED_NETWORK
from daskgwas.stores.result import ResultStore

OPTIONS = {"test": ["average", "omnibus"], "max_draws": 1000, "refine": 0, "workers": 1}


@pytest.fixture(scope="module")
def grouped(example, tmp_path_factory):
    out = tmp_path_factory.mktemp("grouped") / "result.zarr"
    daskgwas.scan(**example.inputs, **OPTIONS, out=out, trait_groups="networks")
    return out


@pytest.fixture(scope="module")
def alone(example, grouped):
    study = ResultStore(grouped).study
    names = study.trait_table["name"][study.trait_groups[PLANTED_NETWORK]]
    return daskgwas.scan(**example.inputs, **OPTIONS, trait_columns=list(names))


def test_an_export_is_that_of_the_group_alone(grouped, alone, tmp_path):
    command = ["export", str(grouped), str(tmp_path / "a.tsv"), "--group", PLANTED_NETWORK]
    assert CliRunner().invoke(main, command).exit_code == 0
    daskgwas.export(alone, tmp_path / "b.tsv")
    daskgwas.export(daskgwas.open_result(grouped, group=PLANTED_NETWORK), tmp_path / "c.tsv")
    found, expected = (pd.read_csv(tmp_path / f"{name}.tsv", sep="\t") for name in "ab")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)
    assert (tmp_path / "c.tsv").read_text() == (tmp_path / "a.tsv").read_text()


def test_so_are_its_loci_its_explanation_and_its_effects(example, grouped, alone):
    found = daskgwas.loci(grouped, group=PLANTED_NETWORK, z_scores=True)
    pd.testing.assert_frame_equal(found, daskgwas.loci(alone, z_scores=True), rtol=1e-3)
    lead = example.planted_variant
    found = daskgwas.explain(grouped, lead, group=PLANTED_NETWORK, permutations=100)
    expected = daskgwas.explain(alone, lead, permutations=100)
    for name in ("traits", "powers", "regions", "panel"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), rtol=1e-2)
    assert f"the group {PLANTED_NETWORK} alone" in repr(found)
    of_group = daskgwas.effects(daskgwas.open_result(grouped, group=PLANTED_NETWORK), lead)
    np.testing.assert_allclose(of_group["beta"], daskgwas.effects(alone, lead)["beta"])


def test_the_report_finds_the_locus_in_its_network_only(example, grouped, tmp_path):
    page = daskgwas.report(grouped, tmp_path / "all.html", top=0).read_text()
    n_groups = len(ResultStore(grouped).study.trait_groups)
    assert f"the threshold is p ≤ {5e-8 / n_groups:.2g} (Bonferroni)" in page
    assert f"<strong>1</strong> locus at p ≤ {5e-8 / n_groups:.2g} in some group" in page
    assert (tmp_path / "all_files" / "groups.png").exists()
    table = pd.read_csv(tmp_path / "all_files" / "groups.tsv", sep="\t")
    assert len(table) == n_groups
    hits = table[table["significant"]]
    assert hits[["variant_id", "group"]].to_numpy().tolist() == [
        [example.planted_variant, PLANTED_NETWORK]
    ]
    summary = scan_summary(ResultStore(grouped))
    assert f"1 has variants with p < {5e-8 / n_groups:.2g}: {PLANTED_NETWORK} (" in summary


def test_a_groups_report_says_which_it_is(grouped, tmp_path):
    page = daskgwas.report(grouped, tmp_path / "one.html", top=0, group="visual").read_text()
    assert "This is the group visual alone" in page
    assert "These traits form the group visual" in page
    assert 'id="groups"' not in page


def test_a_result_without_groups_says_how_to_get_them(alone):
    with pytest.raises(InputError, match="Scan with --trait-groups"):
        daskgwas.loci(alone, group="visual")


def test_a_groups_discovery_replicates_as_that_of_its_own_scan(example, grouped, alone):
    options = {**example.inputs, "variants": [example.planted_variant], "workers": 1}
    found = daskgwas.replicate(grouped, **options, group=PLANTED_NETWORK)
    pd.testing.assert_frame_equal(found, daskgwas.replicate(alone, **options), rtol=1e-3)
