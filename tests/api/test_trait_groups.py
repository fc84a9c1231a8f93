"""--trait-groups: each group's outcome is that of a scan of its traits alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import chi2

import daskgwas
from daskgwas.errors import InputError
from daskgwas.methods.resampling import base
from daskgwas.simulation import traits as simulated
from daskgwas.stores import study as study_store
from daskgwas.stores.layout import DamagedStore
from daskgwas.stores.result import ResultStore
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

N = 100
FIXED_DRAWS = {"min_draws": 2000, "max_draws": 2000, "refine": 0}
RUN = {"workers": 1, "allow_relatives": True}
GROUPS = {"left": [0, 1, 2, 3], "scattered": [1, 5, 66, 69], "one": [7]}
TABLE = pd.DataFrame(
    [(f"trait{trait}", group) for group, traits in GROUPS.items() for trait in traits],
    columns=["trait", "group"],
)


def table_study(n_variants=20, n_traits=70):
    """One site is noisier in the first four traits alone, so they need weights of their own."""
    rng = np.random.default_rng(0)
    index = pd.Index(simulated.sample_ids(N), name="IID")
    covariates = pd.DataFrame({"age": rng.normal(60, 9, N), "site": np.arange(N) % 2}, index)
    values = rng.standard_t(6, (N, n_traits)) + rng.normal(size=(N, 1))
    values[:, :4] *= 1 + 2 * covariates[["site"]].to_numpy()
    calls = rng.binomial(2, rng.uniform(0.3, 0.5, n_variants), (N, n_variants)).astype(float)
    calls[:, 1] = 2 * covariates["site"]
    calls[:, 2] = 0
    return {
        "genotypes": pd.DataFrame(calls, index).add_prefix("snp"),
        "traits": pd.DataFrame(values, index).add_prefix("trait"),
        "covariates": covariates,
        **RUN,
    }


def assert_alike(group, alone):
    assert list(group.data_vars) == list(alone.data_vars)
    for name, expected in alone.data_vars.items():
        found = group[name].sel({axis: expected[axis] for axis in expected.coords})
        if expected.dtype.kind == "f":
            # The candidates are kept in half precision.
            rtol = 1e-3 if "candidates" in name else 1e-5
            np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(found, expected, err_msg=name)


def compare_with_scans_alone(study, out, groups=GROUPS, **options):
    daskgwas.scan(**study, out=out, trait_groups=TABLE, **options)
    for name in groups:
        columns = [f"trait{trait}" for trait in GROUPS[name]]
        alone = daskgwas.scan(**study, trait_columns=columns, **options)
        group = daskgwas.open_result(out, group=name)
        assert_alike(group, alone)
        for test, expected in alone.attrs["summary"]["tests"].items():
            found = group.attrs["summary"]["tests"][test]
            assert found["lambda"] == pytest.approx(expected["lambda"], rel=0.01)
            assert found["top_rows"][0] == expected["top_rows"][0]


def test_each_group_has_the_outcome_of_its_own_scan(tmp_path, monkeypatch):
    monkeypatch.setattr(study_store, "_TILE_VALUES", 1)
    monkeypatch.setattr(base, "_MOST_IN_A_BAND", 2)
    tests = ["pom-aspu", "omnibus", "mostest", "mdmr", "manova", "pom-score"]
    compare_with_scans_alone(table_study(), tmp_path / "out", test=tests, **FIXED_DRAWS)


@pytest.mark.parametrize("null", [{"no_pooling": True}, {"null": "paper-permutation"}])
def test_so_it_has_with_each_variants_own_draws(tmp_path, null):
    compare_with_scans_alone(table_study(6), tmp_path / "out", ["scattered"], **FIXED_DRAWS, **null)


def test_so_it_has_among_relatives(tmp_path):
    study = table_study() | {"allow_relatives": False}
    ids = study["traits"].index
    kinship = pd.DataFrame({"IID1": ids[:40:2], "IID2": ids[1:40:2], "KINSHIP": 0.25})
    options = {"mixed_model": True, "kinship": kinship, "test": ["omnibus", "manova"]}
    compare_with_scans_alone(study, tmp_path / "out", ["left"], **options, **FIXED_DRAWS)


@pytest.fixture(scope="module")
def connectomes(tmp_path_factory):
    """The first variant moves the edges within one network."""
    folder, rng = tmp_path_factory.mktemp("groups"), np.random.default_rng(1)
    regions = simulated.region_table(12).assign(network=np.repeat(["A", "B", "C"], 4))
    people = simulated.covariates(rng, N)
    calls = rng.binomial(2, 0.45, (N, 3000)).astype(float)
    edges = simulated.connectomes(rng, regions, people["age"].to_numpy())
    edges = simulated.plant(edges, calls[:, 0], simulated.edges_within(regions, "B"), 0.6)
    observations = people.index.to_frame(name="person")
    write_trait_store(
        folder / "edges", edges, observations, edge_table(regions, "correlation"), regions
    )
    genotypes = pd.DataFrame(calls, people.index).add_prefix("snp")
    return {"genotypes": genotypes, "traits": folder / "edges", "covariates": people, **RUN}


@pytest.fixture(scope="module")
def by_network(connectomes, tmp_path_factory):
    out = tmp_path_factory.mktemp("groups") / "result.zarr"
    daskgwas.scan(**connectomes, out=out, trait_groups="network-pairs")
    return out


def test_an_effect_is_found_in_its_network_only_and_every_group_holds_its_level(by_network):
    names = list(ResultStore(by_network).study.trait_groups)
    assert names == ["A", "B", "C", "A--B", "A--C", "B--C"]
    for name in names:
        group = daskgwas.open_result(by_network, group=name)
        p = group["pom_aspu_p"].values
        assert p[0] < 1e-9 if name == "B" else p[0] > 0.001
        assert (group["pom_aspu_null"][0] == "own-tail") == (name == "B")
        assert chi2.isf(np.median(p), 1) / chi2.median(1) == pytest.approx(1, abs=0.15)
        assert np.mean(p < 0.01) == pytest.approx(0.01, abs=0.006)
        allowed = np.select([p >= 1e-3, p >= 1e-8], [0.05, 0.15], 0.3)
        assert (group["pom_aspu_log10_se"] <= allowed * (1 + 1e-6)).all()
        assert not group["pom_aspu_bound"].any()


def test_groups_change_nothing_of_the_whole(connectomes, by_network):
    xr.testing.assert_equal(daskgwas.open_result(by_network), daskgwas.scan(**connectomes))


def test_a_rerun_needs_the_same_groups(connectomes, by_network):
    daskgwas.scan(**connectomes, out=by_network, trait_groups="networks,network-pairs")
    for groups in ((), "networks"):
        with pytest.raises(InputError, match=r"differs in --trait-groups\."):
            daskgwas.scan(**connectomes, out=by_network, trait_groups=groups)


def test_a_group_is_named_in_any_case_and_a_pair_from_either_end(by_network):
    assert daskgwas.open_result(by_network, group="c--a").attrs["group"] == "A--C"
    with pytest.raises(InputError, match="there is no group 'D'"):
        daskgwas.open_result(by_network, group="D")
    with pytest.raises(InputError, match="takes one group"):
        daskgwas.open_result(by_network, group="A*")


def test_a_regions_group_holds_its_edges(connectomes, tmp_path):
    daskgwas.scan(**connectomes, out=tmp_path / "out", trait_groups="regions", test="minp")
    study = ResultStore(tmp_path / "out").study
    assert list(study.trait_groups) == list(study.regions["name"])
    for region, traits in study.trait_groups.items():
        assert len(traits) == 11
        assert all(region in name.split("--") for name in study.trait_table["name"][traits])
    (tmp_path / "out" / "groups" / "minp_neglog10p" / "c.0.0").unlink()
    with pytest.raises(DamagedStore):
        daskgwas.open_result(tmp_path / "out", group=region)["minp_p"].load()
    with pytest.raises(DamagedStore):
        daskgwas.scan(**connectomes, out=tmp_path / "out", trait_groups="regions", test="minp")


def test_a_table_takes_globs_and_says_what_it_cannot_find(tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text("Trait,Group\ntrait6?,sixties\nTRAIT1,1\ntrait1,1\ngone,lost\ntrait2,\n")
    report = str(daskgwas.check(**table_study(), trait_groups=path))
    words = " ".join(report.split())
    assert "2 groups of 1 to 10 traits: sixties, 1." in words
    assert "1 trait that the scan lacks: gone. That leaves out 1 group: lost." in words


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("network", "Did you mean 'networks'"),
        ("networks", "needs the edges of a store from import-connectomes"),
        (TABLE.rename(columns={"group": "set"}), "has no column 'group'"),
        (TABLE.assign(trait="absent"), "puts none of the scan's traits in a group"),
        ([TABLE, TABLE[1:]], "two different groups the name 'left'"),
        (pd.DataFrame({"trait": "trait1", "group": range(2001)}), "at most 2,000"),
    ],
)
def test_bad_groups_are_refused(groups, message, tmp_path):
    with pytest.raises(InputError, match=message):
        daskgwas.scan(**table_study(), out=tmp_path / "out", trait_groups=groups)
    assert not (tmp_path / "out").exists()
