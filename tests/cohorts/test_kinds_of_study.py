from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskgwas
from daskgwas.simulation.traits import connectomes, region_table
from daskgwas.stores.result import ResultStore
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

pytestmark = pytest.mark.xdist_group("cohorts")
FEW_DRAWS = {"max_draws": 1000, "refine": 0, "workers": 1}


def test_the_order_of_a_site_s_regions_changes_nothing(sites, tmp_path):
    regions, upper = region_table(8), np.triu_indices(8, 1)

    def store(name, site, order):
        edges = connectomes(
            np.random.default_rng(len(site.traits)), regions, site.covariates["age"].to_numpy()
        )
        matrices = np.zeros((len(edges), 8, 8))
        matrices[:, *upper] = matrices[:, *upper[::-1]] = edges
        own = regions.iloc[order].reset_index(drop=True)
        people = site.traits.index.to_frame(name="person")
        values = matrices[:, order][:, :, order][:, *upper]
        write_trait_store(
            tmp_path / f"{name}.edges", values, people, edge_table(own, "correlation"), own
        )
        inputs = site.files(tmp_path / name) | {"traits": tmp_path / f"{name}.edges"}
        daskgwas.export(
            daskgwas.scan(**inputs, **FEW_DRAWS), tmp_path / f"{name}.scores", format="scores"
        )
        return tmp_path / f"{name}.scores"

    first = store("first", sites[1], np.arange(8))
    one, other = (
        daskgwas.meta([store(name, sites[2], order), first], test="omnibus", **FEW_DRAWS)
        for name, order in (
            ("sorted", np.arange(8)),
            ("shuffled", np.array([3, 7, 0, 5, 1, 6, 4, 2])),
        )
    )
    np.testing.assert_allclose(one["omnibus_p"], other["omnibus_p"], atol=0.002)
    ours, theirs = (
        daskgwas.explain(each, "snp1", permutations=100).matrix for each in (one, other)
    )
    pd.testing.assert_frame_equal(ours, theirs.loc[ours.index, ours.columns], atol=1e-4)


def test_scores_and_replication_follow_the_mixed_model_and_the_components(sites, stores, tmp_path):
    """The second cohort is 120 pairs of identical twins, who are alike in their traits too."""
    rng, site = np.random.default_rng(5), sites[1]
    calls = rng.permuted(site.calls[:, :120], axis=1).repeat(2, axis=1)
    shared = 3 * rng.normal(size=(120, 6)).repeat(2, axis=0)
    traits = pd.DataFrame(
        shared + rng.normal(size=(240, 6)), site.traits.index, site.traits.columns
    )
    twins, ids = replace(site, calls=calls, traits=traits), site.traits.index
    kinship = pd.DataFrame({"ID1": ids[::2], "ID2": ids[1::2], "Kinship": 0.5})
    options = {"mixed_model": True, "kinship": kinship, "pcs": 2, "allow_relatives": False}

    daskgwas.meta(
        twins.scores(tmp_path, test="manova", **options), tmp_path / "meta", test="manova"
    )
    scan, meta = (
        ResultStore(tmp_path / name).column("manova_neglog10p") for name in ("result", "meta")
    )
    np.testing.assert_allclose(meta, scan, atol=1e-3)
    ours, theirs = (daskgwas.effects(tmp_path / name)["beta"].values for name in ("meta", "result"))
    assert stats.linregress(theirs.ravel(), ours.ravel()).slope == pytest.approx(1, abs=0.1)

    discovery, inputs = stores[0].with_name("result"), twins.files(tmp_path) | options
    table = daskgwas.replicate(discovery, **inputs, variants=site.variants["id"], workers=1)
    # Taking the twins for strangers would make it 1.9.
    assert table["replication_t"].var() == pytest.approx(1, abs=0.2)


def test_tables_in_memory_on_a_client_with_nothing_to_replicate(sites, tmp_path, caplog):
    from distributed import Client

    names = sites[0].variants["id"].to_numpy()[::-1][:40]
    inputs = [
        (pd.DataFrame(s.calls[::-1][:40].T, s.traits.index, names), s.traits) for s in sites[:2]
    ]
    scans = [daskgwas.scan(*each, test="minp", workers=1) for each in inputs]
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
        for number, scan in enumerate(scans):
            daskgwas.export(scan, tmp_path / f"{number}", format="scores", client=client)
        meta = daskgwas.meta(
            [tmp_path / "0", tmp_path / "1"], max_draws=1000, refine=0, client=client
        )
    assert list(meta["variant_id"].values) == list(names) and (meta["n_sites"] == 2).all()
    table = daskgwas.replicate(scans[0], *inputs[1], out=tmp_path / "r.tsv", workers=1)
    assert table.empty and "replication_p" in table and "nothing is tested" in caplog.text
